"""A process pairs the fit's k with another heat capacity."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.process.read import Process
from jaxheat._results.predicted import Predicted
from jaxheat._results.view import View
from jaxheat._runtime.units import ATMOSPHERE

_SAME_CAPACITY = 0.01  # the relative difference in ρCp that is ignored


class OwnHeatCapacity(Check):
    code, heading = "own_heat_capacity", "The heat capacity is not the fit's"

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterator[str]:
        """Logs measure k/ρCp. So the fit's k holds only together with the fit's ρCp."""
        sample, fitted = process.description.sample, fit.description.sample
        temperature = fit.summary["at_temperature_K"]
        means, ambient = fit.means, np.array([ATMOSPHERE])
        ratio = (sample.heat_capacity(ambient, temperature) / fitted.heat_capacity(ambient, temperature, means))[0]
        uncertain = {name for name, quantity in process.quantities.items() if quantity.inferred} | set(means)
        effects = []
        if abs(ratio - 1) > _SAME_CAPACITY:
            direction = "lower" if ratio > 1 else "higher"
            effects.append(f"makes it {100 * abs(1 / ratio - 1):.0f} % {direction} than was measured")
        if any(name.split(".")[0] in ("density", "specific_heat") for name in uncertain - process.borrowed):
            effects.append("widens its interval")
        if effects:
            yield (
                "Logs measure the diffusivity k/ρCp. The process pairs the fit's k with a density or specific heat "
                f"of its own, which {' and '.join(effects)}. For the food that was fitted, leave both out of the "
                "process."
            )
