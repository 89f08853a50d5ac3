"""A prediction's summary, as sentences and tables for people."""

import numpy as np

from jaxheat._core.documents import Summary
from jaxheat._results import text
from jaxheat._results.caution import DOUBTFUL, SOUND, UNUSABLE
from jaxheat._results.hold_text import hold_sentence, percent
from jaxheat._results.tables import TextTable

PLACES = {"least_treated": "least-treated point", "centre": "centre", "surface": "surface"}
NO_KINETICS = "The process has no [inactivation], so only temperatures are predicted."
_CONSEQUENCES = {
    SOUND: "",
    DOUBTFUL: ", so this prediction may be wrong by more than its intervals",
    UNUSABLE: ", so do not rely on this prediction",
}
_WHERE = {"centre": "at the centre", "surface": "on the surface", "between": "between the centre and the surface"}


def prediction_text(summary: Summary) -> str:
    """The fit's verdict and the warnings come first, so that they are not missed."""
    tables = (each.as_text() for each in (kill_table(summary), peak_table(summary)) if each.rows)
    parts = ["\n".join([fit_verdict(summary), *text.warning_codes(summary)]), *tables]
    return "\n\n".join([*parts, "\n".join([*sentences(summary), summary["scope"]])]).replace("°C", "degC")


def fit_verdict(summary: Summary) -> str:
    return f"The fit's verdict is {summary['verdict']}{_CONSEQUENCES[summary['verdict']]}."


def sentences(summary: Summary) -> list[str]:
    if summary["least_treated"] is None:
        return [NO_KINETICS]
    shares = sorted(summary["least_treated"]["share_of_draws"].items(), key=lambda each: -each[1])
    where = ", and ".join(f"{_WHERE[name]} in {percent(share)} of the draws" for name, share in shares if share)
    return [f"The least-treated point is {where}.", *([hold_sentence(summary["hold"])] if summary["hold"] else [])]


def kill_table(summary: Summary) -> TextTable:
    rows = []
    if least := summary["least_treated"]:
        rows = [["Log reduction", *cells(summary["log_reduction"])], ["F value [s]", *cells(summary["f_value"])]]
        for name, each in least["position"].items():
            words = {"position": "Distance from the centre", "height": "Height above the mid-plane"}
            words["position"] = "Distance from the axis" if "height" in least["position"] else words["position"]
            label = words.get(name, f"Distance from the centre along edge {name[-1]}")
            mean, sd, low, high = (f"{1e3 * each[key]:.2f}" for key in text.STAT)
            rows.append([f"{label} [mm]", mean, sd, f"{low} to {high}"])
    return TextTable("At each draw's least-treated point", ["Quantity", "Mean", "sd", "95 % interval"], rows)


def bands(summary: Summary) -> dict[str, dict[str, list[float]]]:
    temperatures = summary["temperatures"]
    named = {words: temperatures[key] for key, words in PLACES.items() if temperatures[key]}
    return named | {f"sensor {name}": each for name, each in temperatures["sensors"].items()}


def peak_table(summary: Summary) -> TextTable:
    rows = []
    for name, band in bands(summary).items():
        peak = int(np.argmax(band["mean"]))
        mean, low, high = (f"{band[key][peak] - 273.15:.2f}" for key in ("mean", "q025", "q975"))
        rows.append([name, f"{summary['temperatures']['time_s'][peak]:.0f}", mean, f"{low} to {high}"])
    return TextTable("The highest temperatures, in °C", ["Place", "Time [s]", "Mean", "95 % interval"], rows)


def cells(stat: Summary) -> list[str]:
    """A kill may span many powers of ten, so each number keeps its own three figures."""
    mean, sd, low, high = (_figures(stat[key]) for key in text.STAT)
    return [mean, sd, f"{low} to {high}"]


def _figures(value: float) -> str:
    return f"{value:.0f}" if 99.95 <= value < 1e6 else f"{value:#.3g}"
