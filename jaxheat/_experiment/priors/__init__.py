"""The priors on k that a file can name. The first is the default."""

from jaxheat._experiment.description.description import Prior
from jaxheat._experiment.priors.constant import Constant
from jaxheat._experiment.priors.paper import Paper
from jaxheat._experiment.priors.smooth import Smooth

PRIORS: dict[str, Prior] = {prior.name: prior for prior in (Smooth(), Constant(), Paper())}
