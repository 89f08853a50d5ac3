"""A fit's k as the prior of a process to predict. It is a curve over pressure, whatever the fit's own prior was."""

from dataclasses import dataclass

import numpy as np

from jaxheat._experiment.description.description import Description, Prior
from jaxheat._experiment.description.prior import Entries, Sites
from jaxheat._runtime.model_form import Parameterisation


@dataclass(frozen=True)
class FittedCurve(Prior):
    pressures: np.ndarray

    name = "fitted"

    def entries(self, description: Description) -> Entries:
        return Entries(self.pressures)

    def sites(self, description: Description, form: Parameterisation) -> Sites:
        raise TypeError("A prediction takes k from the fit's draws, and samples none.")
