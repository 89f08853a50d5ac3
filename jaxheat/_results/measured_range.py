"""The temperatures at which a fit measured k, and how wrong k may be beyond them."""

from collections.abc import Iterator

import numpy as np

from jaxheat._experiment.description.temperature_law import Curve
from jaxheat._results.view import View

BEYOND_KELVIN = 5.0
_SLOPE = 1.5e-3  # 1/K: the sd of an ordinary food's slope in temperature


def measured_temperatures(fit: View) -> tuple[float, float]:
    found = np.concatenate(list(_fitted_temperatures(fit)))
    return float(found.min()), float(found.max())


def error_of_held_k(fit: View, reached: np.ndarray) -> float:
    """The sd of ln k for a food that reaches these temperatures, where the fit has no slope to carry there.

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
    """The food's own, at its probes and roughly at its surface. In an oven it stays far from the outside's."""
    fitted, k = fit.description, fit.summary["conductivity"][0]["mean"]
    values = fitted.central_values() | {
        name: fit.summary["parameters"][name]["mean"] for name, each in fitted.quantities().items() if each.inferred
    }
    for run in fitted.runs:
        assert run.readings is not None
        rows, columns = np.nonzero(fitted.fitted_rows(run))
        yield (probes := run.readings[rows, columns])
        drives = run.with_drives(lambda drive: drive.with_entries(values)).drives
        for name, face in run.faces.items():
            transfer = drives[face.transfer].before(run.elapsed[rows]) if face.transfer else np.inf
            layers = fitted.layers.get(name, ())
            resistance = 1 / np.maximum(transfer, 1e-30) + sum(
                values[w.thickness.name] / values[w.conductivity.name] for w in layers
            )
            share = 1 / (1 + 2 * k * resistance / fitted.half_widths(run).min())  # of the way out, in a parabola
            if face.outside:
                yield probes + share * (drives[face.outside].before(run.elapsed[rows]) - probes)
