"""A summary as conductivity.csv, and as a table for people."""

import math
from collections.abc import Collection, Sequence

from jaxheat._experiment.description.prior import Prior
from jaxheat._results.caution import DOUBTFUL, SOUND, UNUSABLE
from jaxheat._results.labels import HEATING
from jaxheat._results.rivals import STANDS_OUT, TIE
from jaxheat._runtime.display import PLAIN, DisplayUnit, DisplayUnits, for_console
from jaxheat._runtime.documents import Summary

_MOST_RIVALS = 4
_MEANINGS = {
    DOUBTFUL: "k may lie outside its interval: read the warnings.",
    UNUSABLE: "Do not rely on these numbers: read the warnings.",
}
_STRIDE = 6  # five of a curve's 25 entries, with both ends
STAT = ("mean", "sd", "q025", "q975")
SPECIMEN_HEADING = ("specimen", "group", "k", "sd", "95 % interval")
# In SI these would be a row of zeros or of digits. A terminal may show only ASCII.
_FOR_TERMINAL = {
    "K/Pa": HEATING,
    "K/s": DisplayUnit("mK/s", 1e3),
    "Pa": DisplayUnit("MPa", 1e-6),
    "1/K": DisplayUnit("1e-4/K", 1e4),
    "1/K2": DisplayUnit("1e-6/K2", 1e6),
}
_PLAIN = (1e-5, 1e7)  # beyond these, numbers get a power of ten
_PLACES = {"pressure_MPa": "pressure [MPa]", "time_s": "time [s]"}


def conductivity_csv(summary: Summary, verdict: str) -> str:
    entries = summary["conductivity"]
    places = [key for key in _PLACES if key in entries[0]]
    header = [_PLACES[key] for key in places] + [f"{key} [{summary['units']['conductivity']}]" for key in STAT]
    rows = [["" if entry[key] is None else repr(entry[key]) for key in (*places, *STAT)] for entry in entries]
    return "".join(",".join(row) + "\n" for row in [[*header, "verdict"], *([*row, verdict] for row in rows)])


def table(
    summary: Summary,
    prior: Prior,
    verdict: str,
    shown: DisplayUnits = PLAIN,
    temperatures: Collection[str] = (),
    ordinary: Collection[str] = (),
) -> str:
    """`temperatures` names the parameters that are such, and not differences. The `ordinary` ones are not listed."""
    entries, units = summary["conductivity"], summary["units"]
    parameters = {name: stat for name, stat in summary["parameters"].items() if name not in ordinary}
    places = [key for key in _PLACES if key in entries[0]]
    heading = [*(_PLACES[key] for key in places), "k", "sd", "95 % interval", "diffusivity [mm2/s]"]
    rows = [
        [*(f"{entry[key]:.1f}" for key in places), *cells(entry), " +- ".join(cells(diffusivity, 1e6)[:2])]
        for entry, diffusivity in zip(entries, summary["diffusivity"], strict=True)
    ]
    at = for_console(shown.temperature.text(summary["at_temperature_K"]))
    lines = [f"Thermal conductivity k{whose(summary)} in W/(m K), at {at}", "", *align([heading, *rows], 0)]
    if rows := specimen_rows(summary):
        lines += ["", specimen_caption(summary), "", *align([SPECIMEN_HEADING, *rows], 2)]
    if found := specimen_findings(summary):
        lines += ["", *found]
    for note in (*rising(summary), *notes(summary, prior), *what_ifs(summary)):
        lines += ["", note]
    if rows := temperature_rows(summary, shown):
        lines += ["", temperature_caption(summary), ""]
        lines += align(
            [[for_console(f"temperature [{shown.temperature.symbol}]"), "k", "sd", "95 % interval"], *rows], 0
        )
    if rows := heating_rows(summary):
        lines += ["", f"Compression heating in K/(100 MPa), at {at}", ""]
        lines += align([[_PLACES["pressure_MPa"], "mean", "sd", "95 % interval"], *rows], 0)
    if parameters:
        of_k = prior.parameters()
        rows = [
            [
                f"{name} {of_k[name].note}".strip() if name in of_k else name,
                *_in_plain_unit(
                    stat, shown.temperature if name in temperatures else _terminal_unit(name, units[name], shown)
                ),
            ]
            for name, stat in parameters.items()
            if not name.endswith(".k_ratio")
        ]
        lines += ["", *align([["also inferred", "unit", "mean", "sd", "95 % interval"], *rows], 2)]
    if ordinary:
        lines += ["", f"k's interval allows for {len(ordinary)} ordinary tolerances, which the report lists."]
    if better := fitting_better(summary):
        lines += ["", "Other descriptions that fit better, with their log Bayes factors", ""]
        lines += [f"{each['log_bayes_factor']:7.1f}  {each['cause']}: {each['finding']}" for each in better]
        lines += ["", "To try the first, put this in the experiment file:", "", better[0]["change"].rstrip()]
    return "\n".join([*lines, "", convergence(summary), *warning_codes(summary), verdict_line(summary, verdict)])


def answer(summary: Summary, shown: DisplayUnits = PLAIN) -> str:
    """k and its interval in one sentence: at the lowest and the highest pressure, if it has several."""
    entries, parts = summary["conductivity"], []
    for entry in [entries[0], entries[-1]][: len(entries)]:
        mean, _, interval = cells(entry)
        place = f" at {entry['pressure_MPa']:.{1 if entry['pressure_MPa'] < 1 else 4}g} MPa" * (len(entries) > 1)
        parts.append(
            f"{mean} W/(m K){place}, " + ("as stated" if interval == "exact" else f"with a 95 % interval of {interval}")
        )
    return f"At {shown.temperature.text(summary['at_temperature_K'])}, k{whose(summary)} is {'; and '.join(parts)}."


def verdict_line(summary: Summary, verdict: str) -> str:
    return f"Verdict: {verdict}. {verdict_meaning(summary, verdict)}"


def verdict_meaning(summary: Summary, verdict: str) -> str:
    if verdict != SOUND:
        return _MEANINGS[verdict]
    if summary.get("alternatives_weighed"):
        return "The interval can be used: no other description that was weighed gives cause to doubt it."
    return "But no other description was weighed, so a slip in this one may have gone unseen."


def fitting_better(summary: Summary) -> list[Summary]:
    """The first few rivals: those that fit far better, and one that a warning names."""
    named = {each.get("cause") for each in summary["warnings"]}
    fitted = (e for e in summary.get("alternatives", []) if not e.get("what_if") or e["cause"] == "implausible")
    better = [
        e
        for e in fitted
        if e["log_bayes_factor"] > (STANDS_OUT if e["cause"] in named else TIE) or e["cause"] == "implausible"
    ]
    return better[:_MOST_RIVALS]


def what_ifs(summary: Summary) -> list[str]:
    """Those that the readings do not rule out, and then the causes that could not be weighed."""
    assumed = (e for e in summary.get("alternatives", []) if e.get("what_if") and e["cause"] != "implausible")
    found = [f"What if: {each['finding']}" for each in assumed if each["log_bayes_factor"] >= -TIE]
    return found + [f"Not weighed: {each['reason']}" for each in summary.get("not_weighed", [])]


def rising(summary: Summary) -> list[str]:
    """One sentence, or none."""
    if (chance := summary.get("probability_k_rises")) is None:
        return []
    return [f"The probability that k rises from the lowest fitted pressure to the highest is {_chance(chance)}."]


def whose(summary: Summary) -> str:
    return f' of group "{name}"' if (name := summary.get("conductivity_of")) else ""


def specimen_caption(summary: Summary) -> str:
    entries = summary["conductivity"]
    return "k of each specimen, in W/(m K)" + f", at {entries[0]['pressure_MPa']:.4g} MPa" * (len(entries) > 1)


def specimen_rows(summary: Summary) -> list[list[str]]:
    """Each group, and then each run if they may differ within one."""
    runs = [each for each in summary.get("runs", []) if "probability_slowest" in each]
    rows = [["(whole group)", each["name"], *cells(each["conductivity"][0])] for each in summary.get("groups", [])]
    return rows + [[each["name"], each["group"] or "", *cells(each["conductivity"][0])] for each in runs]


def specimen_findings(summary: Summary) -> list[str]:
    found = []
    if spread := summary["parameters"].get("between_runs"):
        mean, _, interval = cells(spread, 100)
        found.append(f"k varies between specimens by an sd of {mean} %, with a 95 % interval of {interval} %.")
    if runs := [each for each in summary.get("runs", []) if "probability_slowest" in each]:
        slowest = max(runs, key=lambda each: each["probability_slowest"])
        chance = _chance(slowest["probability_slowest"])
        found += [
            f'The slowest specimen is "{slowest["name"]}": its k is the lowest with a probability of {chance}.'
        ] * (len(runs) > 1)
    for group in summary.get("groups", [])[1:]:
        mean, _, interval = cells(group["difference"][0])
        found.append(
            f'k of "{group["name"]}" less that of "{summary["conductivity_of"]}" is {mean} W/(m K), with a 95 % '
            f"interval of {interval}."
        )
    return found


def _chance(probability: float) -> str:
    return "over 0.99" if probability > 0.99 else "under 0.01" if probability < 0.01 else f"{probability:.2f}"


def _terminal_unit(name: str, si: str, shown: DisplayUnits) -> DisplayUnit:
    if name == "between_runs":
        return DisplayUnit("%", 100.0)
    return shown.length if si == "m" else _FOR_TERMINAL.get(si, DisplayUnit(si))


def _in_plain_unit(stat: dict[str, float | None], unit: DisplayUnit) -> list[str]:
    return [for_console(unit.symbol), *cells(stat, unit.factor, unit.zero)]


def warning_codes(summary: Summary) -> list[str]:
    """One line, or none."""
    codes = ", ".join(dict.fromkeys(each["code"] for each in summary["warnings"]))
    return [f"Warnings: {codes}."] if codes else []


def temperature_caption(summary: Summary) -> str:
    return "k over temperature, in W/(m K)" + ", at atmospheric pressure" * (len(summary["conductivity"]) > 1)


def temperature_rows(summary: Summary, shown: DisplayUnits) -> list[list[str]]:
    """A few temperatures, each with the `cells` of k, if its change with temperature was inferred."""
    entries = summary.get("conductivity_by_temperature", [])
    return [[f"{shown.temperature.show(each['temperature_K']):.1f}", *cells(each)] for each in entries[::_STRIDE]]


def heating_rows(summary: Summary) -> list[list[str]]:
    """A few pressures, each with the `cells` of an inferred compression heating. Most results have none."""
    entries = summary.get("compression_heating", [])
    return [[f"{each['pressure_MPa']:.1f}", *cells(each, HEATING.factor)] for each in entries[::_STRIDE]]


def notes(summary: Summary, prior: Prior) -> list[str]:
    """What k's interval rests on."""
    return [each for each in (prior.caveat, _exactness(summary), _averaging(summary)) if each]


def _exactness(summary: Summary) -> str:
    inferred = {name.split(".")[0] for name in summary["parameters"]}
    exact = " and ".join(name.replace("_", " ") for name in ("density", "specific_heat") if name not in inferred)
    return f"k's interval treats the {exact} as exact. Any error there passes into k." if exact else ""


def _averaging(summary: Summary) -> str:
    return " ".join(
        f"The {each['rows']:,} rows of run {each['run']} were fitted as {each['blocks']:,} block averages."
        for each in summary.get("block_averages", [])
    )


def convergence(summary: Summary) -> str:
    outcome = "Converged" if summary["converged"] else "NOT CONVERGED"
    ess, rhat = (math.nan if summary[key] is None else summary[key] for key in ("min_ess", "max_rhat"))
    return f"{outcome}: least ESS {ess:.0f}, largest R-hat {rhat:.3f}, kernel {summary['kernel']}."


def cells(stat: dict[str, float | None], factor: float = 1.0, zero: float = 0.0) -> list[str]:
    """The mean, the sd and the interval, rounded to two figures of the sd."""
    mean, sd, low, high = (math.nan if (value := stat[key]) is None else value * factor for key in STAT)
    mean, low, high = mean + zero, low + zero, high + zero
    if not 0 < sd < math.inf:
        return [f"{mean:.4g}", "0", "exact"] if sd == 0 else [f"{mean:.4g}", "undefined", "undefined"]
    figures, power = 1 - math.floor(math.log10(sd)), 0
    if not _PLAIN[0] < (largest := max(abs(low), abs(high), sd)) < _PLAIN[1]:  # such as a user's slope per pascal
        power = math.floor(math.log10(largest))
    shown = [
        f"{each / 10**power:.{max(figures + power, 0)}f}{f'e{power}' * bool(power)}" for each in (mean, sd, low, high)
    ]
    return [*shown[:2], f"{shown[2]} to {shown[3]}"]


def align(rows: Sequence[Sequence[str]], text_columns: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(w) if i < text_columns else cell.rjust(w)
            for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
