"""A design's summary as tables and as text."""

import textwrap

from jaxheat._results import text
from jaxheat._results.tables import TextTable
from jaxheat._runtime.display import CELSIUS
from jaxheat._runtime.documents import Summary


def band_change(narrowing: float) -> str:
    if abs(narrowing) < 0.005:
        return "about as wide"
    if narrowing <= -1:
        return f"{1 - narrowing:.1f} times as wide"
    return f"{min(100 * narrowing, 99):.0f} % narrower" if narrowing > 0 else f"{-100 * narrowing:.0f} % wider"


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.0995 or not share else f"{100 * share:#.2g} %"


def band_table(summary: Summary) -> TextTable:
    rows = [
        [f"{entry['pressure_MPa']:.1f}", *text.cells(entry | {"mean": entry["assumed"]}), percent(relative_sd(entry))]
        for entry in summary["conductivity"]
    ]
    caption = f"The expected band on k in W/(m K), at {CELSIUS.show(summary['at_temperature_K']):.1f} °C"
    return TextTable(caption, ["Pressure [MPa]", "Assumed k", "sd", "95 % interval", "sd/k"], rows, 0)


def changes_table(summary: Summary) -> TextTable:
    rows = [[sentence(change["change"]), band_change(change["narrowing"])] for change in summary["changes"]]
    return TextTable("The best change of each kind, made alone", ["Change", "Band"], rows)


def directions(summary: Summary) -> str:
    count = summary["informed_directions"]
    noun = "direction" if count == 1 else "directions"
    return f"The readings would inform {count} {noun} of k more than the prior does."


def relative_sd(entry: dict[str, float]) -> float:
    return entry["sd"] / entry["assumed"]


def sentence(words: str) -> str:
    return words[:1].upper() + words[1:]


def as_text(summary: Summary) -> str:
    changes = [f"{change['change']}: band {band_change(change['narrowing'])}" for change in summary["changes"]]
    parts = [*text.warning_codes(summary), band_table(summary).as_text(), directions(summary)]
    for heading, items in ((changes_table(summary).caption, changes), ("Assumed", summary["assumptions"])):
        bullets = [textwrap.fill(f"- {item}", 110, subsequent_indent="  ") for item in items]
        if items:
            parts.append("\n".join([f"{heading}:", *bullets]))
    return "\n\n".join(parts)
