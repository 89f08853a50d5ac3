"""The hold that is needed from each of several initial temperatures, at each of several retort temperatures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.hold import Hold, find_hold
from jaxheat._experiment.schema import rules
from jaxheat._jobs.predict.ensemble import Ensemble
from jaxheat._jobs.predict.hold_time import hold_time, length_of
from jaxheat._jobs.predict.least_treated import Least, choose_setting, least_treated
from jaxheat._jobs.predict.target import Target
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log

_NEAR_KELVIN = 5.0  # rows within this of the hold's level move with it, so a dip keeps its depth
_MOST_CELLS = 64

Cell = tuple[float, float]  # the initial temperature, and the retort's


def read_axes(initial: Sequence[str], retort: Sequence[str]) -> tuple[list[float], list[float]]:
    axes = _kelvins("initial", initial), _kelvins("retort", retort)
    if (count := max(len(axes[0]), 1) * max(len(axes[1]), 1)) > _MOST_CELLS:
        raise InputError(
            f"initial, retort: this table would have {count:,} holds, and the limit is {_MOST_CELLS}, since each takes "
            "a search of its own. Give fewer temperatures."
        )
    return axes


def read_cells(process: Description, initial: list[float], retort: list[float], target: Target | None) -> list[Cell]:
    """None, unless either is given. The other is then the process's own."""
    if not (initial or retort):
        return []
    (run,), hold = process.runs, find_hold(process.runs[0])
    if target is None:
        raise InputError('initial, retort: a table of holds needs a target. Add one, like an F value of "6 min".')
    if hold is None or hold.drive == "pressure":
        raise InputError(f"{process.source}: run.1.outside: a table of holds needs a typed retort schedule. Give one.")
    own = (run.initial_temperature.value, float(run.drives[hold.drive].before(hold.end)))
    return list(product(initial or own[:1], retort or own[1:]))


def hold_table(
    ensembles: Sequence[Ensemble], stated: Least, target: Target, cells: Sequence[Cell]
) -> Iterator[Summary]:
    """Each cell has the longest hold that any of the `ensembles` needs."""
    setting, times = stated.setting, np.zeros(stated.curves.shape[1])
    for number, cell in enumerate(cells, 1):
        log.info(f"Searching for hold {number} of {len(cells)}")
        holds = []
        for changed in (_at(ensemble, *cell) for ensemble in ensembles):
            (run,) = changed.description.runs
            least = least_treated(changed, run, choose_setting(changed, run, times, setting), times)
            holds.append(hold_time(changed, least, target)[0])
            setting = least.setting
        yield table_entry(cell, max(holds, key=length_of))


def table_entry(cell: Cell, hold: Summary) -> Summary:
    return {"initial_temperature_K": cell[0], "retort_K": cell[1], **{k: hold[k] for k in ("status", "needed_s")}}


def _kelvins(name: str, texts: Sequence[str]) -> list[float]:
    try:
        return [rules.TEMPERATURE.exact(each).value for each in ([texts] if isinstance(texts, str) else texts)]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _at(ensemble: Ensemble, initial: float, retort: float) -> Ensemble:
    """Each value keeps its ±."""
    (run,) = ensemble.description.runs
    hold: Hold = find_hold(run)  # type: ignore[assignment]
    drive, start = run.drives[hold.drive], run.initial_temperature
    level = float(drive.before(hold.end))
    shifts = {
        each.name: retort - level if each.value > level - _NEAR_KELVIN else min(retort - each.value, 0.0)
        for each in drive.entries
    }
    drive = drive.with_entries({each.name: each.value + shifts[each.name] for each in drive.entries})
    shifts[start.name] = initial - start.value
    run = replace(run, initial_temperature=replace(start, value=initial), drives={**run.drives, hold.drive: drive})
    return ensemble._replace(
        description=replace(ensemble.description, runs=(run,)),
        draws={name: each + shifts.get(name, 0.0) for name, each in ensemble.draws.items()},
        exact={name: each + shifts.get(name, 0.0) for name, each in ensemble.exact.items()},
    )
