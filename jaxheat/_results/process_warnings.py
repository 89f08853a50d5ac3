"""A prediction's warnings: first the fit's own, then where the process goes beyond what was measured."""

from collections.abc import Iterator

import numpy as np

from jaxheat._experiment import water
from jaxheat._experiment.description import Description
from jaxheat._experiment.process import Process
from jaxheat._experiment.ranges import beyond_water_table, reach
from jaxheat._results.caution import Caution
from jaxheat._results.doubts import from_stored_draws
from jaxheat._results.predicted import Predicted
from jaxheat._results.prediction_text import hold_sentence
from jaxheat._results.view import View
from jaxheat._units import ATMOSPHERE

_FIRST = ("not_converged", "not_identified", "misfit")
_BEYOND_SHARE, _BEYOND_PASCALS, _BEYOND_KELVIN, _MELTING_KELVIN = 0.02, 5e6, 5.0, 1.0
_SAME_CAPACITY, _MOST_ERROR = 0.01, 0.01


def process_warnings(fit: View, process: Process, found: Predicted) -> Iterator[Caution]:
    carried = [*(Caution(each["code"], each["message"]) for each in fit.summary["warnings"]), *from_stored_draws(fit)]
    for code, message in sorted(carried, key=lambda each: each.code not in _FIRST):
        yield Caution(code, f"From the fit: {message}")
    if found.hold and found.hold["status"] != "reached":
        yield Caution(found.hold["status"], hold_sentence(found.hold))
    yield from _beyond_pressures(fit, process)
    yield from _beyond_temperatures(fit.description, process.description, found)
    yield from _phase_change(process.description, found)
    yield from _own_capacity(fit, process)
    if found.numerical_error > _MOST_ERROR:
        yield Caution(
            "resolution",
            f"The solver's own error is about {100 * found.numerical_error:.2g} % of the F value or of the "
            "temperature span. Raise or remove what [numerics] states; if it states nothing, give `modes` and `steps`.",
        )


def _beyond_pressures(fit: View, process: Process) -> Iterator[Caution]:
    sample, (lowest, highest) = process.description.sample, process.description.pressure_range
    slack, reached = max(_BEYOND_SHARE * highest, _BEYOND_PASCALS), f"the process {_span(lowest, highest)}"

    def beyond(first: float, last: float) -> bool:
        return highest > last + slack or lowest < first - slack

    if beyond(*fit.description.pressure_range):
        yield Caution(
            "extrapolation",
            f"The fit covers {_span(*fit.description.pressure_range)}, and {reached}. Beyond the fit, k"
            f"{' and the compression heating over water’s are' if 'heating_factor.0' in process.borrowed else ' is'} "
            "held at the nearest fitted value, and the intervals leave that error out. Water's k rises by more than a "
            "quarter up to 600 MPa. Fit a run at the process's pressure.",
        )
    if sample.heating_factor and sample.heating_factor.terms[0].name not in process.borrowed:
        yield Caution(
            "extrapolation",
            "The fit did not measure compression heating, so it has the wide prior of a water-like food. "
            "State `compression_heating`, or fit a pressure cycle.",
        )
    for table in sample.properties:
        if len(table.entries) > 1 and beyond(*table.pressures[[0, -1]]):
            yield Caution(
                "extrapolation",
                f"The table of `{table.name}` covers {_span(*table.pressures[[0, -1]])}, and {reached}. "
                "Its end values were held beyond it. Give the process a longer table.",
            )


def _beyond_temperatures(fitted: Description, description: Description, found: Predicted) -> Iterator[Caution]:
    known = np.concatenate([reach(fitted, run).temperatures for run in fitted.runs]) - 273.15
    reached = found.curves.mean(axis=0) - 273.15
    if reached.min() < known.min() - _BEYOND_KELVIN or reached.max() > known.max() + _BEYOND_KELVIN:
        how = (
            "k follows the fit's temperature slope beyond that"
            if fitted.conductivity.slope
            else "k is held, since the fit has no `temperature_slope`, and the intervals leave that error out"
        )
        yield Caution(
            "extrapolation",
            f"The fit covers {known.min():.0f} to {known.max():.0f} °C, and the food goes from {reached.min():.0f} to "
            f"{reached.max():.0f} °C in this process. {how}. Fit a run at the process's temperatures.",
        )
    if description.sample.material and (
        cause := beyond_water_table(description, description.runs[0], pascals=_BEYOND_PASCALS)
    ):
        yield Caution("extrapolation", f"The process {cause}. Its edge was held. Give the properties as tables.")


def _phase_change(description: Description, found: Predicted) -> Iterator[Caution]:
    """By the predicted temperatures, since a release can cool the food below both its start and its outside."""
    pressures = description.runs[0].pressure.before(found.times)
    temperatures = found.curves.mean(axis=0)
    above = temperatures - water.melting_point(pressures)[:, None]
    unfrozen = description.sample.material or description.sample.composition
    if above.min() < -_MELTING_KELVIN and (unfrozen or above.max() > _MELTING_KELVIN):
        worst = above.min(axis=1).argmin()
        coldest = temperatures[worst].min() - 273.15
        yield Caution(
            "phase_change",
            f"The process goes beyond water's melting line: after {found.times[worst]:.0f} s the food is at "
            f"{coldest:.1f} °C and {max(pressures[worst], 0) / 1e6:.0f} MPa, where ice melts at "
            f"{coldest - above.min():.1f} °C. Latent heat is not modelled, so the prediction is wrong if any of the "
            "food freezes or thaws. Run warmer.",
        )


def _own_capacity(fit: View, process: Process) -> Iterator[Caution]:
    """Logs measure k/ρCp. So the fit's k holds only together with the fit's ρCp."""
    sample, fitted, temperature = process.description.sample, fit.description.sample, fit.summary["at_temperature_K"]
    means = {name: each["mean"] for name, each in fit.summary["parameters"].items()}
    ratio = (sample.heat_capacity([ATMOSPHERE], temperature) / fitted.heat_capacity([ATMOSPHERE], temperature, means))[
        0
    ]
    uncertain = {name for name, each in process.quantities.items() if each.inferred} | set(means)
    parted = any(name.split(".")[0] in ("density", "specific_heat") for name in uncertain - process.borrowed)
    if parted or abs(ratio - 1) > _SAME_CAPACITY:
        effects = [f"makes it {100 * abs(1 / ratio - 1):.0f} % {'lower' if ratio > 1 else 'higher'} than was measured"]
        effects = effects * int(abs(ratio - 1) > _SAME_CAPACITY) + ["widens its interval"] * parted
        yield Caution(
            "own_heat_capacity",
            "Logs measure the diffusivity k/ρCp. The process pairs the fit's k with a density or specific heat of its "
            f"own, which {' and '.join(effects)}. For the food that was fitted, leave both out of the process.",
        )


def _span(lowest: float, highest: float) -> str:
    ends = dict.fromkeys(
        f"{max(each, ATMOSPHERE) / 1e6:.{0 if each > _BEYOND_PASCALS else 1}f}" for each in (lowest, highest)
    )
    return f"{' to '.join(ends)} MPa"
