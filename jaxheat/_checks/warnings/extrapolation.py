"""A run or a process goes beyond a table, or beyond what was measured."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.temperature_law import Curve
from jaxheat._experiment.description.temperature_ranges import beyond_water_table, seen_temperatures, visited_states
from jaxheat._experiment.process.read import Process
from jaxheat._results.measured_range import BEYOND_KELVIN, measured_temperatures
from jaxheat._results.predicted import Predicted
from jaxheat._results.view import View
from jaxheat._runtime.units import ATMOSPHERE

# A table may fall short of the pressures reached by the larger of these, without a warning.
_BEYOND_SHARE = 0.02  # of the highest pressure
_BEYOND_PASCALS = 5e6


class Extrapolation(Check):
    code, heading = "extrapolation", "Part of the result is extrapolated"

    def of_experiment(self, description: Description) -> Iterator[str]:
        lowest, highest = description.pressure_range
        margin = max(_BEYOND_SHARE * highest, _BEYOND_PASCALS)
        for table in description.sample.properties:
            first, last = table.pressures[[0, -1]]
            if len(table.entries) > 1 and (highest > last + margin or lowest < first - margin):
                yield (
                    f"The table of `{table.name}` covers {first / 1e6:.4g} to {last / 1e6:.4g} MPa, and the runs go "
                    f"from {max(lowest, 0) / 1e6:.0f} to {highest / 1e6:.0f} MPa. Its end values were held beyond it, "
                    "and any error in them passes into k. Extend the table."
                )
        for number, run in enumerate(description.runs, 1):
            if description.sample.material and (cause := beyond_water_table(description, run, 0.0, _BEYOND_PASCALS)):
                yield (
                    f"Run {number} {cause}. The values at its edge were used beyond it, and their error passes into k. "
                    "Give the properties as tables, or end the run earlier with `ignore_after`."
                )
        entries = description.entries
        if entries.times is None and len(entries.pressures) > 1 and lowest > 0.1 * highest + margin:
            yield (
                f"No run goes below {lowest / 1e6:.0f} MPa, so k there rests on the prior and on any stated "
                "`atmospheric`. Use k from that pressure up, or add a run at atmospheric pressure."
            )
        reached = np.concatenate([visited_states(description, run).temperatures for run in description.runs]) - 273.15
        yield from _beyond_temperature_tables(description, np.array(seen_temperatures(description)), "runs go")
        reference = description.conductivity.at_temperature - 273.15
        if not reached.min() - BEYOND_KELVIN <= reference <= reached.max() + BEYOND_KELVIN:
            relation = "extrapolated to" if description.conductivity.follows_temperature else "only labelled with"
            yield (
                f"The runs lie between {reached.min():.0f} and {reached.max():.0f} °C, and k is {relation} "
                f"{reference:.0f} °C. Set `at_temperature` within that range, or add a run near it."
            )

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterator[str]:
        yield from _beyond_pressures(fit, process)
        yield from _beyond_temperatures(fit, process.description, predicted)


def _beyond_temperature_tables(description: Description, reached: np.ndarray, subject: str) -> Iterator[str]:
    spans = {f"table of `{table.name}`": table.temperatures[[0, -1]] for table in description.sample.over_temperature}
    if subject == "runs go" and isinstance(curve := description.conductivity.slope, Curve):
        spans["`temperature_range`"] = np.array([curve.lowest, curve.highest])
    for name, (first, last) in spans.items():
        if reached.min() < first - BEYOND_KELVIN or reached.max() > last + BEYOND_KELVIN:
            yield (
                f"The {name} covers {first - 273.15:.0f} to {last - 273.15:.0f} °C, and the {subject} from "
                f"{reached.min() - 273.15:.0f} to {reached.max() - 273.15:.0f} °C. Its end values were held beyond it. "
                "Extend it."
            )


def _beyond_pressures(fit: View, process: Process) -> Iterator[str]:
    sample = process.description.sample
    lowest, highest = process.description.pressure_range
    margin = max(_BEYOND_SHARE * highest, _BEYOND_PASCALS)
    reached = f"the process {_in_mpa(lowest, highest)}"

    def beyond(first: float, last: float) -> bool:
        return highest > last + margin or lowest < first - margin

    if beyond(*fit.description.pressure_range):
        has_fitted_heating = "heating_factor.0" in process.borrowed
        heating = " Compression heating goes on in proportion to water's." if has_fitted_heating else ""
        yield (
            f"The fit covers {_in_mpa(*fit.description.pressure_range)}, and {reached}. Beyond the fit, k is taken to "
            f"rise with the pressure much as water's does, and the intervals allow for that guess.{heating} "
            "To narrow them, fit a run at the process's pressure."
        )
    if sample.heating_curve and sample.heating_curve.terms[0].name not in process.borrowed:
        yield (
            "The fit did not measure compression heating, so it has the wide prior of a water-like food. "
            "State `compression_heating`, or fit a pressure cycle."
        )
    for table in sample.properties:
        if len(table.entries) > 1 and beyond(*table.pressures[[0, -1]]):
            yield (
                f"The table of `{table.name}` covers {_in_mpa(*table.pressures[[0, -1]])}, and {reached}. "
                "Its end values were held beyond it. Give the process a longer table."
            )


def _beyond_temperatures(fit: View, description: Description, predicted: Predicted) -> Iterator[str]:
    measured = np.array(measured_temperatures(fit)) - 273.15
    reached = np.concatenate([history.temperatures for history in predicted.histories]) - 273.15
    if reached.min() < measured.min() - BEYOND_KELVIN or reached.max() > measured.max() + BEYOND_KELVIN:
        holds = ", with the stated or the needed hold" if len(predicted.histories) > 1 else ""
        slope = fit.description.conductivity.slope
        how = "k follows the fit's temperature slope beyond that"
        if (knots := fit.description.conductivity.temperatures) is not None:
            ends = f"{knots[0] - 273.15:.0f} to {knots[-1] - 273.15:.0f} °C"
            how = f"k follows your prior from {ends}, and is held beyond that"
        elif not fit.description.conductivity.follows_temperature:
            how = "k is held, since the fit has no `temperature_slope`"
        elif isinstance(slope, Curve):
            ends = f"{slope.lowest - 273.15:.0f} to {slope.highest - 273.15:.0f} °C"
            how = f"k follows its curve from {ends}, and is held beyond that"
        elif slope and not slope.gamma.inferred:
            how += ", and the intervals take that slope as exact"
        if predicted.extrapolation_sd:
            how += f". The intervals allow {100 * predicted.extrapolation_sd:.1f} % in k for that, as one sd"
        yield (
            f"The fit covers {measured.min():.0f} to {measured.max():.0f} °C, and the food goes from "
            f"{reached.min():.0f} to {reached.max():.0f} °C in this process{holds}. {how}. "
            "Fit a run at the process's temperatures."
        )
    yield from _beyond_temperature_tables(description, reached + 273.15, "process goes")
    if description.sample.material and (
        cause := beyond_water_table(description, description.runs[0], pascals=_BEYOND_PASCALS)
    ):
        yield f"The process {cause}. Its edge was held. Give the properties as tables."


def _in_mpa(lowest: float, highest: float) -> str:
    ends = dict.fromkeys(
        f"{max(pressure, ATMOSPHERE) / 1e6:.{0 if pressure > _BEYOND_PASCALS else 1}f}"
        for pressure in (lowest, highest)
    )
    return f"{' to '.join(ends)} MPa"
