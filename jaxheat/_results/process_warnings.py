"""A prediction's warnings: first the fit's own, then where the process goes beyond what was measured."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from jaxheat._core.units import ATMOSPHERE
from jaxheat._description import water
from jaxheat._description.description import Description
from jaxheat._description.hold import repaced
from jaxheat._description.ranges import beyond_water_table
from jaxheat._experiment.process import Process
from jaxheat._results.caution import Caution
from jaxheat._results.doubts import from_stored_draws
from jaxheat._results.model_warnings import BEYOND_KELVIN, BEYOND_PASCALS, BEYOND_SHARE, MELTING_KELVIN
from jaxheat._results.predicted import TAIL_DRAWS, Predicted
from jaxheat._results.prediction_text import hold_sentence
from jaxheat._results.view import View

_FIRST = ("not_converged", "not_identified", "misfit")
_SAME_CAPACITY, _MOST_ERROR, _FEWEST_IN_TAIL = 0.01, 0.01, 2.0


def process_warnings(fit: View, process: Process, found: Predicted) -> Iterator[Caution]:
    carried = [*(Caution(each["code"], each["message"]) for each in fit.summary["warnings"]), *from_stored_draws(fit)]
    for code, message in sorted(carried, key=lambda each: each.code not in _FIRST):
        yield Caution(code, f"From the fit: {message}")
    yield from _hold(fit, found)
    yield from _beyond_pressures(fit, process)
    yield from _beyond_temperatures(fit, process.description, found)
    yield from islice(_phase_change(process.description, found), 1)
    yield from _own_capacity(fit, process)
    if (error := max(each.numerical_error for each in found.histories)) > _MOST_ERROR:
        yield Caution(
            "resolution",
            f"The solver's own error is about {100 * error:.2g} % of the F value or of the temperature span. "
            "Raise or remove what [numerics] states; if it states nothing, give `modes` and `steps`.",
        )


def _hold(fit: View, found: Predicted) -> Iterator[Caution]:
    if (hold := found.hold) is None:
        return
    if hold["status"] != "reached":
        yield Caution(hold["status"], hold_sentence(hold))
    if kelvin := repaced(found.histories[0].run, found.histories[-1].run):
        yield Caution(
            "unsettled_outside",
            f"To change the hold, a change of {kelvin:.2g} K in `outside` had to change its pace too. Type `outside` "
            f"as it would be in a hold of {hold['needed_s']:g} s, and predict again.",
        )
    stored = fit.tree["posterior"].sizes["chain"] * fit.tree["posterior"].sizes["draw"]
    if stored * (1 - hold["probability"]) < _FEWEST_IN_TAIL:
        yield Caution(
            "few_draws",
            f"The fit's {stored} draws cannot show a probability of {hold['probability']}, however often they are "
            f"run. Fit again with --ess {TAIL_DRAWS / (1 - hold['probability']):.0f}, or give a lower probability.",
        )


def _beyond_pressures(fit: View, process: Process) -> Iterator[Caution]:
    sample, (lowest, highest) = process.description.sample, process.description.pressure_range
    slack, reached = max(BEYOND_SHARE * highest, BEYOND_PASCALS), f"the process {_span(lowest, highest)}"

    def beyond(first: float, last: float) -> bool:
        return highest > last + slack or lowest < first - slack

    if beyond(*fit.description.pressure_range):
        held = (
            " and the ratio of compression heating to water's are" if "heating_factor.0" in process.borrowed else " is"
        )
        yield Caution(
            "extrapolation",
            f"The fit covers {_span(*fit.description.pressure_range)}, and {reached}. Beyond the fit, k"
            f"{held} held at the nearest fitted value, and the intervals leave that error out. Water's k rises by "
            "more than a quarter up to 600 MPa. Fit a run at the process's pressure.",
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


def _fitted_temperatures(fit: View) -> Iterator[np.ndarray]:
    """The food's own, at its probes and roughly at its surface. In an oven it stays far from the outside's."""
    fitted, k = fit.description, fit.summary["conductivity"][0]["mean"]
    values = fitted.central_values() | {
        name: fit.summary["parameters"][name]["mean"] for name, each in fitted.quantities().items() if each.inferred
    }
    wall = {key: values[each.name] for key, each in fitted.wall.stated.items()} if fitted.wall else None
    for run in fitted.runs:
        assert run.readings is not None
        resistance = 1 / values[run.heat_transfer.name] if run.heat_transfer else 0.0
        resistance += wall["thickness"] / wall["conductivity"] if wall else 0.0
        share = 1 / (1 + 2 * k * resistance / fitted.reaches(run).min())  # of the way out, in a parabolic profile
        rows, columns = np.nonzero(fitted.fitted_rows(run))
        probes = run.readings[rows, columns]
        typed = [values[each.name] for each in run.outside.entries]
        outside = (replace(run.outside, values=np.array(typed)) if typed else run.outside).before(run.times[rows])
        yield np.concatenate([probes, probes + share * (outside - probes)])


def _beyond_temperatures(fit: View, description: Description, found: Predicted) -> Iterator[Caution]:
    known = np.concatenate(list(_fitted_temperatures(fit))) - 273.15
    reached = np.concatenate([each.temperatures for each in found.histories]) - 273.15
    if reached.min() < known.min() - BEYOND_KELVIN or reached.max() > known.max() + BEYOND_KELVIN:
        holds = ", with the stated or the needed hold" * (len(found.histories) > 1)
        slope, how = fit.description.conductivity.slope, "k follows the fit's temperature slope beyond that"
        if not fit.description.conductivity.follows_temperature:
            how = "k is held, since the fit has no `temperature_slope`, and the intervals leave that error out"
        elif slope and not slope.gamma.inferred:
            how += ", and the intervals take that slope as exact"
        yield Caution(
            "extrapolation",
            f"The fit covers {known.min():.0f} to {known.max():.0f} °C, and the food goes from {reached.min():.0f} to "
            f"{reached.max():.0f} °C in this process{holds}. {how}. "
            "Fit a run at the process's temperatures.",
        )
    if description.sample.material and (
        cause := beyond_water_table(description, description.runs[0], pascals=BEYOND_PASCALS)
    ):
        yield Caution("extrapolation", f"The process {cause}. Its edge was held. Give the properties as tables.")


def _phase_change(description: Description, found: Predicted) -> Iterator[Caution]:
    """By the predicted temperatures, since a release can cool the food below both its start and its outside."""
    unfrozen = description.sample.material or description.sample.composition
    for (run, times, temperatures, _), which in zip(
        found.histories, ("The", "With the needed hold, the"), strict=False
    ):
        pressures = run.pressure.before(times)
        above = temperatures - water.melting_point(pressures)[:, None]
        if above.min() < -MELTING_KELVIN and (unfrozen or above.max() > MELTING_KELVIN):
            worst = above.min(axis=1).argmin()
            coldest = temperatures[worst].min() - 273.15
            yield Caution(
                "phase_change",
                f"{which} process goes beyond water's melting line: after {times[worst]:.0f} s the food is at "
                f"{coldest:.1f} °C and {max(pressures[worst], 0) / 1e6:.0f} MPa, where ice melts at "
                f"{coldest - above.min():.1f} °C. Latent heat is not modelled, so the prediction is wrong if any of "
                "the food freezes or thaws. Run warmer.",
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
        f"{max(each, ATMOSPHERE) / 1e6:.{0 if each > BEYOND_PASCALS else 1}f}" for each in (lowest, highest)
    )
    return f"{' to '.join(ends)} MPa"
