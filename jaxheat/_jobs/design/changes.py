"""Changes to a plan, each with the band that it would give."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE
from jaxheat._experiment.description.geometry import Place
from jaxheat._jobs.design import variants
from jaxheat._jobs.design.band import integrated_out
from jaxheat._jobs.design.linear import Linear
from jaxheat._jobs.design.study import Edit, Study
from jaxheat._results.labels import display_unit, in_sentence
from jaxheat._results.overruled import cause_of
from jaxheat._runtime.quantity import Quantity

_PEAK_SHARES, _SAME_PEAK = (0.25, 0.5, 0.75, 1.0), 0.05  # of the highest pressure
_RAISE, _LEAST_RAISE, _VESSEL = 1.5, 1.15, 600e6  # most vessels stop there
_THINNER, _CALIBRATED = 0.7, 0.05  # the latter in K
_SAME_PLACE = 0.1  # of the half-width


class Change(NamedTuple):
    kind: str
    words: str
    spread: np.ndarray  # of ln k, at the plan's own entries


def start_study(description: Description) -> Study:
    if description.prior.depends_on_geometry:
        return Study(description, {}, None)
    edits: dict[str, Edit] = {"hold": variants.held_twice_as_long, "longer": variants.run_twice_as_long}
    edits |= {f"{each}": partial(variants.with_peak, pressure=each) for each in _peaks(description)}
    factor = _raise(description)
    return Study(description, edits, factor)


def best_changes(study: Study, longer: Linear | None) -> list[Change]:
    """The best of each kind, with the narrowest band first."""
    changes = [*_times(study, longer), *_probes(study), *_calibration(study), *_measurements(study)]
    if not study.frame.prior.depends_on_geometry:
        changes += [*_pressures(study), *_thinner(study)]
    best: dict[str, Change] = {}
    for change in sorted(changes, key=lambda each: each.spread.mean()):
        best.setdefault(change.kind, change)
    return list(best.values())


def _peaks(description: Description) -> list[float]:
    top = description.pressure_range[1]
    shares = _PEAK_SHARES if description.pressurised and description.pressure_varies else ()
    return [min(float(f"{share * top:.2g}"), top) if share < 1 else top for share in shares]


def _raise(description: Description) -> float | None:
    top = description.pressure_range[1]
    factor = min(float(f"{_RAISE * top:.2g}"), _VESSEL) / top
    return factor if factor > _LEAST_RAISE and any(run.pressure_changes for run in description.runs) else None


def _swapped(study: Study, number: int, part: np.ndarray) -> np.ndarray:
    return study.know([*study.parts[:number], part, *study.parts[number + 1 :]]).spread()


def _times(study: Study, longer: Linear | None) -> Iterator[Change]:
    held = study.variant("hold")
    for number, part in enumerate(study.by_run(held) if held else []):
        if stay := variants.hold(study.frame.runs[number]):
            seconds = stay.length
            words = f"hold run {number + 1} for {_plain(2 * seconds)} s instead of {_plain(seconds)} s"
            yield Change("longer_hold", words, _swapped(study, number, part))
    for number, part in enumerate(study.by_run(longer) if longer else []):
        old, new = study.frame.runs[number].duration, study.runs["longer"][number].duration
        if new > old:
            words = f"log run {number + 1} for {_plain(new, 4)} s instead of {_plain(old, 4)} s"
            yield Change("longer_run", words, _swapped(study, number, part))


def _pressures(study: Study) -> Iterator[Change]:
    peaks = np.array([variants.peak(run) for run in study.frame.runs])
    near = max(_SAME_PEAK * peaks.max(), TRANSDUCER_NOISE)
    for target in _peaks(study.frame):
        linear = study.variant(f"{target}")
        for number, part in enumerate(study.by_run(linear) if linear else []):
            if study.runs[f"{target}"][number] is study.frame.runs[number]:
                continue
            run, new = f"run {number + 1}", f"{_plain(target / 1e6)} MPa"
            # Some run must still reach the highest pressure, or the band would cover less.
            if abs(target - peaks[number]) > near and np.delete(peaks, number).max(initial=0) > peaks.max() - near:
                words = f"take {run} to {new} instead of {_plain(peaks[number] / 1e6)} MPa"
                yield Change("peak_pressure", words, _swapped(study, number, part))
            own = [each.name.startswith(f"run.{number + 1}.") for each in study.linear.nuisances]
            again = integrated_out(part, np.pad(np.array(own, bool), (0, part.shape[1] - len(own))))
            yield Change("added_run", f"add a run like {run}, at {new}", study.know([*study.parts, again]).spread())
    if factor := _raise(study.frame):
        words = f"go to {_plain(factor * peaks.max() / 1e6)} MPa instead of {_plain(peaks.max() / 1e6)} MPa"
        yield Change(
            "higher_pressure", words + ", with every run in proportion" * (len(peaks) > 1), study.spread_if_raised()
        )


def _probes(study: Study) -> Iterator[Change]:
    frame, sensors, first = study.frame, dict(enumerate(study.sensors)), study.sensors[0]
    axis = variants.thinnest_axis(frame)
    near = _SAME_PLACE * min(frame.half_widths(run)[axis] for run in frame.runs)
    places = {
        column: {number: run.positions[column] for number, run in enumerate(frame.runs) if column in run.positions}
        for column in range(len(frame.sensors))
    }
    # The spare probes lag as the first does, and a prior may depend on the innermost.
    movable = [c for c, each in sensors.items() if places[c] and _lag(each.lag) == _lag(first.lag)]
    if frame.prior.depends_on_geometry and movable:
        movable.remove(min(movable, key=lambda column: places[column][0][0].value))
    others = {c: study.by_run(study.linear, {i: each for i, each in sensors.items() if i != c}) for c in movable}
    for spare in range(len(sensors), len(frame.sensors)):
        place, offset = places[spare][0], frame.sensors[spare].offset.name
        where = _where(frame, axis, place[axis])
        added = study.by_run(study.linear, {spare: first})
        known = study.know([*study.parts, *added], {offset: first.offset.scale})
        yield Change("added_probe", f"add a probe like {first.name}, {where}", known.spread())
        for column in movable:
            old, sensor = places[column], sensors[column]
            if any(_apart(frame, frame.runs[number], each, place) > near for number, each in old.items()):
                moved = study.by_run(study.linear, {spare: sensor})
                known = study.know([*others[column], *(moved[n] for n in old)], {offset: sensor.offset.scale})
                yield Change("moved_probe", f"move {sensor.name} to {where}", known.spread())


def _apart(frame: Description, run: Run, one: Place, other: Place) -> float:
    """Along the axis that parts them most. A mirror image is the same place."""
    spans = frame.spans(run)
    at = [
        [s.from_centre(each) if s.axis.low else abs(s.from_centre(each)) for s, each in zip(spans, place, strict=True)]
        for place in (one, other)
    ]
    return float(np.abs(np.diff(at, axis=0)).max())


def _thinner(study: Study) -> Iterator[Change]:
    frame, axis = study.frame, variants.thinnest_axis(study.frame)
    if frame.sample.bore and frame.sample.axes[axis].curved:  # its probes could not keep their proportions
        return
    sizes = {run.sizes[axis].value for run in frame.runs}
    old = max(sizes)
    new = float(f"{_THINNER * old:.2g}")
    name = frame.sample.axes[axis].size.replace("size.", "edge ")
    words = f"make the sample's {name} {_plain(new * 1e3)} mm instead of {_plain(old * 1e3)} mm"
    linear = study.edited(partial(variants.thinner, axis=axis, factor=new / old))
    words += f", with the probes{' and smaller samples' * (len(sizes) > 1)} in proportion"
    yield Change("thinner_sample", words, study.know(study.by_run(linear)).spread())


def _calibration(study: Study) -> Iterator[Change]:
    probes = [each.offset for each in study.sensors]
    probes += [each.logged.offset for run in study.frame.runs for each in run.outsides.values() if each.logged]
    loose = {each.name for each in probes if each.scale > _CALIBRATED and not variants.is_spare_offset(each.name)}
    if loose:
        known = study.know(study.parts, dict.fromkeys(loose, _CALIBRATED))
        yield Change("calibrated_offset", f"calibrate every probe's offset to ± {_CALIBRATED} K", known.spread())


def _measurements(study: Study) -> Iterator[Change]:
    """Logs measure k/ρCpR². Where the ± of a size or a property sets the band, no better run can narrow it."""
    for each in study.linear.nuisances:
        if each.unknown or each.name.endswith(".k_ratio") or each.name.startswith(("spare/", "wall_heating")):
            continue
        if each.ordinary and (each.is_positive or cause_of(each.name) == "position"):
            unit = display_unit(each.kind.si, each)
            name = in_sentence(each.name, len(study.frame.runs))
            words = f"measure {name} to ± {_plain(each.sd * unit.factor / 2, 2)} {unit.symbol}"
            yield Change("measured_better", words, study.know(study.parts, {each.name: each.scale / 2}).spread())
        elif each.is_positive:
            known = study.know(study.parts, {each.name: each.restated(each.value, each.sd / 2).scale})
            yield Change("measured_better", f"halve the ± of `{each.name}`", known.spread())


def _where(frame: Description, axis: int, position: Quantity) -> str:
    axes = frame.sample.axes
    origin = "the axis" if axes[axis].curved == 1 else "the centre"
    along = {1: "", 2: (", at mid-height", ", along the axis")[axis % 2], 3: f", along edge {axis + 1}"}[len(axes)]
    side = "from" if axes[axis].low != "bottom" else "below" if position.value < 0 else "above"
    return f"{_plain(abs(position.value) * 1e3)} ± {_plain(position.sd * 1e3)} mm {side} {origin}{along}"


def _lag(lag: Quantity | None) -> tuple[float, float]:
    return (lag.value, lag.scale) if lag else (0.0, 0.0)


def _plain(value: float, figures: int = 3) -> str:
    return np.format_float_positional(value, figures, fractional=False, trim="-")
