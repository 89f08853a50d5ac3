"""A heat penetration study as JSON's entries, as a table and as sentences."""

from collections.abc import Iterator, Sequence

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.inactivation import F0
from jaxheat._jobs.penetration.curve import IDLE_SHARE, Phase, ProbeCurve, one_outside
from jaxheat._jobs.penetration.straight import STRICT, crossing
from jaxheat._results.hold_text import duration
from jaxheat._results.spreadsheet import as_csv
from jaxheat._results.tables import TextTable
from jaxheat._runtime.display import DisplayUnits, for_console
from jaxheat._runtime.documents import Summary

_FACTORS = ("f_h_s", "j_h", "f_c_s", "j_c", "f_value_s")


def curve_entry(description: Description, curve: ProbeCurve) -> Summary:
    """One probe's entry in penetration.json."""
    heating, cooling = curve.heating, curve.cooling
    broken = heating if heating and len(heating.lines) > 1 else None
    return {
        "run": curve.run,
        "sensor": curve.sensor,
        "f_h_s": heating and heating.f,
        "j_h": heating and heating.j,
        "f_c_s": cooling and cooling.f,
        "j_c": cooling and cooling.j,
        "f_value_s": curve.f_value,
        "steam_on_s": curve.steam_on,
        "come_up_s": curve.come_up,
        "retort_K": heating and heating.outside,
        "initial_K": heating and heating.initial,
        "straight_heating_s": _straight(heating),
        "straight_cooling_s": _straight(cooling),
        "broken": broken and {"f_2_s": broken.lines[1].f, "time_s": crossing(*broken.lines) - broken.zero},
        "notes": list(_notes(description, curve)),
    }


def table(entries: Sequence[Summary], units: DisplayUnits) -> TextTable:
    rows = [
        [str(run), sensor, *("none" if factor is None else f"{factor:#.4g}".rstrip(".") for factor in factors)]
        for run, sensor, *factors in _rows(entries, units)
    ]
    return TextTable("Heat penetration, from the readings alone", _heading(units), rows, 2)


def study_csv(entries: Sequence[Summary], units: DisplayUnits) -> str:
    rows = ([*row, " ".join(entry["notes"])] for row, entry in zip(_rows(entries, units), entries, strict=True))
    return as_csv([[*_heading(units), "notes"], *rows])


def method(description: Description, entries: Sequence[Summary]) -> list[str]:
    """Sentences on how j and F were computed."""
    kinetics = description.inactivation or F0
    time, temperature, _ = description.record.units
    come_ups = sorted({entry["come_up_s"] for entry in entries if entry["come_up_s"] is not None})
    sentences = []
    if come_ups:
        span = " to ".join(dict.fromkeys(duration(seconds, time) for seconds in (come_ups[0], come_ups[-1])))
        sentences.append(
            f"The come-up took {span}. j_h is counted from Ball's corrected zero, {100 * IDLE_SHARE:.0f} % of the way "
            "through it, and j_c from the end of the hold."
        )
    z = temperature.difference.text(kinetics.z_temperature.value, ".4g")
    reference = temperature.text(kinetics.at_temperature.value)
    return [*sentences, f"F is by the General Method over the whole log, at {reference} with z = {z}."]


def notes(entries: Sequence[Summary]) -> list[str]:
    """Each distinct note, with the probes that it concerns."""
    probes_by_note: dict[str, list[str]] = {}
    for entry in entries:
        for note in entry["notes"]:
            probes_by_note.setdefault(note, []).append(f'"{entry["sensor"]}" in run {entry["run"]}')
    sentences = []
    for note, probes in probes_by_note.items():
        subject = "Every probe" if len(probes) == len(entries) > 1 else ", ".join(probes)
        sentences.append(f"{subject}: {note}")
    return sentences


def study_text(description: Description, entries: Sequence[Summary]) -> str:
    parts = [table(entries, description.record.units).as_text(), "\n".join(method(description, entries))]
    return for_console("\n\n".join(parts))


def _heading(units: DisplayUnits) -> list[str]:
    return [
        "run",
        "sensor",
        *(heading.format(f" [{units.time.symbol}]") for heading in ("f_h{}", "j_h", "f_c{}", "j_c", "F{}")),
    ]


def _rows(entries: Sequence[Summary], units: DisplayUnits) -> list[list]:
    def shown(key: str, value: float | None) -> float | None:
        return units.time.show(value) if value is not None and key.endswith("_s") else value

    return [[entry["run"], entry["sensor"], *(shown(key, entry[key]) for key in _FACTORS)] for entry in entries]


def _straight(phase: Phase | None) -> list[float] | None:
    return [phase.lines[0].start, phase.lines[0].end] if phase and phase.lines else None


def _notes(description: Description, curve: ProbeCurve) -> Iterator[str]:
    time = description.record.units.time
    if len(curve.faulty):
        first, last = (duration(seconds, time) for seconds in curve.faulty[[0, -1]])
        yield (
            f"{len(curve.faulty)} of the readings from {first} to {last} jump, freeze or lie above the retort's, as "
            "when a probe is wet, stuck or open. They are left out, and F may be too low. Check the probe."
        )
    if curve.in_fluid:
        yield "The probe follows the outside, so it is wet or not in the food, and no kill is counted. Check it."
    elif not one_outside(description.runs[curve.run - 1]):
        yield "There is no f or j, since those need one known `outside`, no flux and a steady pressure."
    elif not (curve.heating or curve.cooling):
        yield "There is no f or j, since the outside is within 2 K of the first reading. Check `outside`."
    for name, f, phase in (("heating", "f_h", curve.heating), ("cooling", "f_c", curve.cooling)):
        if phase and not phase.lines:
            yield (
                f"The {name} curve has no straight part, so there is no {f}. Log the {name} for longer, at a steady "
                "outside temperature, and check `outside`."
            )
        elif phase and len(phase.lines) > 1:
            yield (
                f"The {name} curve is broken at about {duration(crossing(*phase.lines) - phase.zero, time)} after the "
                f"zero of its j. {f} is that of its first part, and the second's is "
                f"{duration(phase.lines[1].f, time)}. The food may flow or thicken, and then "
                "a fit of conduction does not hold."
            )
        elif phase and phase.lines[0].bend > STRICT:
            yield f"The {name} curve is still bending, so its f and j are rough. Log the {name} for longer."
    if curve.uncounted:
        yield (
            f"For {duration(curve.uncounted, time)} there are no sound readings. F counts only the least that the "
            "food can have had then, so it may be too low."
        )
