"""A prediction's summary, as sentences and tables for people."""

from collections.abc import Iterator

import numpy as np

from jaxheat._experiment.description.inactivation import COOK_REFERENCE, COOK_Z
from jaxheat._results import text
from jaxheat._results.caution import DOUBTFUL, SOUND, UNUSABLE
from jaxheat._results.hold_text import duration, hold_answer, hold_details, percent
from jaxheat._results.tables import TextTable
from jaxheat._runtime.display import SECONDS, DisplayUnits, for_console
from jaxheat._runtime.documents import Summary

PLACES = {"least_treated": "least-treated point", "centre": "centre", "surface": "surface"}
NO_KINETICS = "The process has no [inactivation], so only temperatures are predicted."
_CONSEQUENCES = {
    SOUND: "",
    DOUBTFUL: ", so this prediction may be wrong by more than its intervals",
    UNUSABLE: ", so do not rely on this prediction",
}
_COOK_PLACES = {"centre": "centre", "mean": "mean over the volume", "surface": "surface"}
_LEAST_COOK = 30.0  # s: with a lower cook value at the surface, the process is not taken to cook
_WHERE = {"centre": "at the centre", "surface": "on the surface", "between": "between the centre and the surface"}


def prediction_text(summary: Summary, units: DisplayUnits) -> str:
    """The hold, the fit's verdict and the warnings come first, so that they are not missed."""
    paragraphs = ["\n".join([*opening_lines(summary, units), *text.warning_codes(summary)])]
    if summary["hold"]:
        paragraphs.append(hold_details(summary["hold"], units))
    tables = [make_table(summary, units) for make_table in (kill_table, peak_table, cook_table, holds_table)]
    paragraphs += [table.as_text() for table in tables if table.rows]
    paragraphs.append("\n".join([*sentences(summary, units), summary["scope"]]))
    return for_console("\n\n".join(paragraphs))


def opening_lines(summary: Summary, units: DisplayUnits) -> list[str]:
    """The hold, if there is a target, then the fit's verdict. A verdict that is not sound is on the first line."""
    if not summary["hold"]:
        return [fit_verdict_sentence(summary)]
    lines = [hold_answer(summary["hold"], units), fit_verdict_sentence(summary)]
    return lines if summary["verdict"] == SOUND else [" ".join(lines)]


def fit_verdict_sentence(summary: Summary) -> str:
    return f"The fit's verdict is {summary['verdict']}{_CONSEQUENCES[summary['verdict']]}."


def sentences(summary: Summary, units: DisplayUnits) -> list[str]:
    """Whom the prediction is for, where the least-treated point is, and the lower bound on its kill."""
    lines = [f'This is for a new specimen of group "{summary["group"]}".'] if summary["group"] else []
    if any(name.startswith("heat_transfer") for name in summary["from_fit"]):
        change = ", and changes at the end of the hold" if "heat_transfer.2" in summary["from_fit"] else ""
        lines.append(f"The heat transfer coefficient is the fit's{change}.")
    if summary["least_treated"] is None:
        return [*lines, NO_KINETICS]
    shares = sorted(summary["least_treated"]["share_of_draws"].items(), key=lambda item: -item[1])
    where = ", and ".join(f"{_WHERE[name]} in {percent(share)} of the draws" for name, share in shares if share)
    lines.append(f"The least-treated point is {where}.")
    if summary["at_least"]:
        lines += [bound_sentence(summary, units), *_allowances(summary)]
    return lines


def _allowances(summary: Summary) -> Iterator[str]:
    subject = "That bound and the hold allow" if summary["hold"] else "That bound allows"
    if spread := summary["at_least"]["assumed_spread"]:
        yield f"{subject} for other specimens, whose k is taken to differ by an sd of {percent(spread)}."
    if rival := (summary["hold"] or {}).get("rival") or summary["at_least"]["rival"]:
        yield f'{subject} for the k of the fit\'s rival "{rival}", which gives less kill.'


def bound_sentence(summary: Summary, units: DisplayUnits) -> str:
    least, reference, temperature = summary["at_least"], summary["reference"], units.temperature
    kill = f", and the log reduction at least {_figures(least['log_reduction'])}" if summary["log_reduction"] else ""
    return (
        f"With a probability of {percent(least['probability'])}, the F value there is at least "
        f"{_figures(units.time.show(least['f_value']))} {units.time.symbol} (at "
        f"{temperature.text(reference['at_temperature_K'])}, with z = "
        f"{temperature.difference.text(reference['z_temperature_K'], '.4g')}){kill}."
    )


def kill_table(summary: Summary, units: DisplayUnits) -> TextTable:
    time, _, length = units
    rows = []
    if least := summary["least_treated"]:
        rows = [["Log reduction", *cells(summary["log_reduction"])]] if summary["log_reduction"] else []
        rows.append([f"F value [{time.symbol}]", *cells(summary["f_value"], time.factor)])
        for name, stat in least["position"].items():
            words = {"position": "Distance from the centre", "height": "Height above the mid-plane"}
            words["position"] = "Distance from the axis" if "height" in least["position"] else words["position"]
            label = words.get(name, f"Distance from the centre along edge {name[-1]}")
            mean, sd, low, high = (f"{length.show(stat[key]):.2f}" for key in text.STAT)
            rows.append([f"{label} [{length.symbol}]", mean, sd, f"{low} to {high}"])
    return TextTable("At each draw's least-treated point", ["Quantity", "Mean", "sd", "95 % interval"], rows)


def cook_table(summary: Summary, units: DisplayUnits) -> TextTable:
    """The cook values. The table has no rows unless the process cooks."""
    time, temperature, _ = units
    cook, rows = summary["cook_value"], []
    if cook["surface"]["mean"] >= _LEAST_COOK:
        rows = [[place, *cells(cook[key], time.factor)] for key, place in _COOK_PLACES.items()]
    reference = f"{temperature.text(COOK_REFERENCE, '.0f')} with z = {temperature.difference.text(COOK_Z)}"
    return TextTable(f"The cook value in {time.symbol}, at {reference}", ["Place", "Mean", "sd", "95 % interval"], rows)


def holds_table(summary: Summary, units: DisplayUnits) -> TextTable:
    holds = {(cell["initial_temperature_K"], cell["retort_K"]): cell["needed_s"] for cell in summary["hold_table"]}
    initials, retorts = (list(dict.fromkeys(cell[axis] for cell in holds)) for axis in (0, 1))

    def shown(seconds: float | None) -> str:
        return "none" if seconds is None else duration(seconds, units.time, up=True)

    rows = [
        [units.temperature.text(initial), *(shown(holds[initial, retort]) for retort in retorts)]
        for initial in initials
    ]
    heading = ["Initial temperature", *(f"Retort at {units.temperature.text(retort)}" for retort in retorts)]
    return TextTable("The hold that is needed", heading, rows)


def bands(summary: Summary) -> dict[str, dict[str, list[float]]]:
    temperatures = summary["temperatures"]
    named = {words: temperatures[key] for key, words in PLACES.items() if temperatures[key]}
    return named | {f"sensor {name}": band for name, band in temperatures["sensors"].items()}


def peak_table(summary: Summary, units: DisplayUnits) -> TextTable:
    time, temperature, _ = units
    rows = []
    for name, band in bands(summary).items():
        peak = int(np.argmax(band["mean"]))
        mean, low, high = (f"{temperature.show(band[key][peak]):.2f}" for key in ("mean", "q025", "q975"))
        when = time.show(summary["temperatures"]["time_s"][peak])
        rows.append([name, f"{when:.{0 if time == SECONDS else 2}f}", mean, f"{low} to {high}"])
    heading = ["Place", f"Time [{time.symbol}]", "Mean", "95 % interval"]
    return TextTable(f"The highest temperatures, in {temperature.symbol}", heading, rows)


def cells(stat: Summary, factor: float = 1.0) -> list[str]:
    """The mean, the sd and the 95 % interval. A kill may span many powers of ten, so each keeps three figures."""
    mean, sd, low, high = (_figures(factor * stat[key]) for key in text.STAT)
    return [mean, sd, f"{low} to {high}"]


def _figures(value: float) -> str:
    return f"{value:.0f}" if 99.95 <= value < 1e6 else f"{value:#.3g}"
