"""The temperatures at which a fit measured k, and how wrong k may be beyond them."""

from collections.abc import Iterator

import numpy as np

from jaxheat._experiment.description.temperature_law import Curve
from jaxheat._results.view import View

BEYOND_KELVIN = 5.0  # how far outside the measured temperatures k may be used without a doubt
_SLOPE = 1.5e-3  # 1/K: the sd of an ordinary food's slope in temperature


def measured_temperatures(fit: View) -> tuple[float, float]:
    """The lowest and the highest temperature of the food in the fitted runs, in kelvin."""
    temperatures = np.concatenate(list(_fitted_temperatures(fit)))
    return float(temperatures.min()), float(temperatures.max())


def extrapolation_sd(fit: View, reached: np.ndarray) -> float:
    """The sd of the error in ln k from holding k constant, beyond the fit's temperatures, up to those `reached`.

    The cold side counts half, since little is killed there.
    """
    conductivity = fit.description.conductivity
    if conductivity.temperatures is not None:
        lowest, highest = conductivity.temperatures[[0, -1]]
    elif isinstance(conductivity.slope, Curve):
        lowest, highest = conductivity.slope.lowest, conductivity.slope.highest
    elif conductivity.follows_temperature:
        return 0.0
    else:
        lowest, highest = measured_temperatures(fit)
    above, below = reached.max() - highest, lowest - reached.min()
    return float(_SLOPE * max(above, below / 2)) if max(above, below) > BEYOND_KELVIN else 0.0


def _fitted_temperatures(fit: View) -> Iterator[np.ndarray]:
    """The food's temperatures at its probes, and roughly at its surface, which in an oven is far below the air's."""
    description, k = fit.description, fit.summary["conductivity"][0]["mean"]
    values = description.central_values() | {
        name: fit.summary["parameters"][name]["mean"]
        for name, quantity in description.quantities().items()
        if quantity.inferred
    }
    for run in description.runs:
        assert run.readings is not None
        rows, columns = np.nonzero(description.fitted_rows(run))
        probes = run.readings[rows, columns]
        yield probes
        drives = run.with_drives(lambda drive: drive.with_entries(values)).drives
        for name, face in run.faces.items():
            transfer = drives[face.transfer].before(run.elapsed[rows]) if face.transfer else np.inf
            layers = description.layers.get(name, ())
            resistance = 1 / np.maximum(transfer, 1e-30) + sum(
                values[wall.thickness.name] / values[wall.conductivity.name] for wall in layers
            )
            # With a parabolic profile, the surface lies Bi / (Bi + 2) of the way from the centre to the outside.
            fraction = 1 / (1 + 2 * k * resistance / description.half_widths(run).min())
            if face.outside:
                yield probes + fraction * (drives[face.outside].before(run.elapsed[rows]) - probes)
