"""The priors on k that a file can name. The first is the default."""

from jaxheat._conductivity.constant import Constant
from jaxheat._conductivity.paper.prior import Paper
from jaxheat._conductivity.smooth import Smooth
from jaxheat._description.prior import Prior

PRIORS: dict[str, Prior] = {each.name: each for each in (Smooth(), Constant(), Paper())}
