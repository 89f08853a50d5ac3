"""A prediction's summary, as sentences and tables for people."""

from typing import Any

import numpy as np

from jaxheat._results import text
from jaxheat._results.tables import Table

PLACES = {"least_treated": "least-treated point", "centre": "centre", "surface": "surface"}
NO_KINETICS = "The process has no [inactivation], so only temperatures are predicted."
_WHERE = {"centre": "at the centre", "surface": "on the surface", "between": "between the centre and the surface"}


def prediction_text(summary: dict[str, Any]) -> str:
    """Warnings come first, so that they are not missed."""
    tables = (each.as_text() for each in (kill_table(summary), peak_table(summary)) if each.rows)
    parts = [*text.warning_codes(summary), *tables]
    return "\n\n".join([*parts, "\n".join([*sentences(summary), summary["scope"]])]).replace("°C", "degC")


def sentences(summary: dict[str, Any]) -> list[str]:
    if summary["least_treated"] is None:
        return [NO_KINETICS]
    shares = sorted(summary["least_treated"]["share_of_draws"].items(), key=lambda each: -each[1])
    where = ", and ".join(f"{_WHERE[name]} in {_percent(share)} of the draws" for name, share in shares if share)
    return [f"The least-treated point is {where}.", *([hold_sentence(summary["hold"])] if summary["hold"] else [])]


def hold_sentence(hold: dict[str, Any]) -> str:
    aim = f"a log reduction of {hold['target']:g} with a probability of {_percent(hold['probability'])}"
    as_stated = f"reaches it in {_percent(hold['probability_as_stated'])} of the draws"
    if hold["status"] == "no_hold":
        return (
            f"The schedule has no hold to adjust for {aim}. As it stands, it {as_stated}. Type `pressure` and "
            "`outside` as values or tables, with a plateau at the peak pressure, or else at the hottest temperature."
        )
    at, start, needed = f"at {_level(hold, 'level')}", hold["start_s"], hold["needed_s"]
    stated = f"The stated hold of {hold['stated_s']:g} s, from {start:g} s to {hold['end_s']:g} s, {as_stated}."
    if hold["status"] == "unreachable":
        longest = hold["tried"][-1]
        found = (
            f"The target cannot be reached: no hold {at} of up to {longest['hold_s'] / 3600:.3g} h gives {aim}. "
            f"That hold gives {longest['log_reduction']:.3g}. Raise the temperature or the pressure."
        )
    else:
        opening = "Even a hold" if needed <= 1 else "A hold"
        found = f"{opening} of {needed:g} s, from {start:g} s to {start + needed:g} s, gives {aim}."
    parts = [found, stated]
    if hold["dip"] is not None:
        parts.append(f"It includes a dip to {_level(hold, 'dip')}.")
    if hold["pulses"] > 1:
        parts.append(f"It is that of pulse {hold['pulse']} of {hold['pulses']}, and no other pulse is changed.")
    return " ".join([*parts, f"Time is added or cut at its end, {at}."])


def _level(hold: dict[str, Any], key: str) -> str:
    return f"{hold[key] / 1e6:.4g} MPa" if hold["of"] == "pressure" else f"{hold[key] - 273.15:.1f} °C"


def kill_table(summary: dict[str, Any]) -> Table:
    rows = []
    if least := summary["least_treated"]:
        rows = [["Log reduction", *cells(summary["log_reduction"])], ["F value [s]", *cells(summary["f_value"])]]
        for name, each in least["position"].items():
            words = {"position": "Distance from the centre", "height": "Height above the mid-plane"}
            words["position"] = "Distance from the axis" if "height" in least["position"] else words["position"]
            label = words.get(name, f"Distance from the centre along edge {name[-1]}")
            mean, sd, low, high = (f"{1e3 * each[key]:.2f}" for key in text.STAT)
            rows.append([f"{label} [mm]", mean, sd, f"{low} to {high}"])
    return Table("At each draw's least-treated point", ["Quantity", "Mean", "sd", "95 % interval"], rows)


def bands(summary: dict[str, Any]) -> dict[str, dict[str, list[float]]]:
    temperatures = summary["temperatures"]
    named = {words: temperatures[key] for key, words in PLACES.items() if temperatures[key]}
    return named | {f"sensor {name}": each for name, each in temperatures["sensors"].items()}


def peak_table(summary: dict[str, Any]) -> Table:
    rows = []
    for name, band in bands(summary).items():
        peak = int(np.argmax(band["mean"]))
        mean, low, high = (f"{band[key][peak] - 273.15:.2f}" for key in ("mean", "q025", "q975"))
        rows.append([name, f"{summary['temperatures']['time_s'][peak]:.0f}", mean, f"{low} to {high}"])
    return Table("The highest temperatures, in °C", ["Place", "Time [s]", "Mean", "95 % interval"], rows)


def cells(stat: dict[str, Any]) -> list[str]:
    """A kill may span many powers of ten, so each number keeps its own three figures."""
    mean, sd, low, high = (_figures(stat[key]) for key in text.STAT)
    return [mean, sd, f"{low} to {high}"]


def _figures(value: float) -> str:
    return f"{value:.0f}" if 99.95 <= value < 1e6 else f"{value:#.3g}"


def _percent(share: float) -> str:
    return f"{round(100 * share, 3):g} %"
