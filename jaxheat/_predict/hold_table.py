"""The hold that is needed from each of several initial temperatures, at each of several retort temperatures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from jaxheat._core.documents import Summary
from jaxheat._core.errors import InputError
from jaxheat._core.log import log
from jaxheat._description.description import Description
from jaxheat._description.hold import Hold, find_hold
from jaxheat._predict.hold_time import hold_time
from jaxheat._predict.least_treated import Ensemble, Least, choose_setting, least_treated
from jaxheat._predict.target import Target
from jaxheat._spec import rules

_NEAR_KELVIN = 5.0  # rows within this of the hold's level move with it, so a dip keeps its depth

Cell = tuple[float, float]  # the initial temperature, and the retort's


def read_cells(
    process: Description, initial: Sequence[str], retort: Sequence[str], target: Target | None
) -> list[Cell]:
    """None, unless either is given. The other is then the process's own."""
    if not (len(initial) or len(retort)):
        return []
    (run,), hold = process.runs, find_hold(process.runs[0])
    if target is None:
        raise InputError('initial, retort: a table of holds needs a target. Add one, like an F value of "6 min".')
    if hold is None or hold.drive == "pressure":
        raise InputError(f"{process.source}: run.1.outside: a table of holds needs a typed retort schedule. Give one.")
    own = (run.initial_temperature.value, float(run.drives[hold.drive].before(hold.end)))
    return list(product(_kelvins("initial", initial) or own[:1], _kelvins("retort", retort) or own[1:]))


def hold_table(ensemble: Ensemble, stated: Least, target: Target, cells: Sequence[Cell]) -> Iterator[Summary]:
    setting, times = stated.setting, np.zeros(stated.curves.shape[1])
    for number, (initial, retort) in enumerate(cells, 1):
        log.info(f"Searching for hold {number} of {len(cells)}")
        changed = _at(ensemble, initial, retort)
        (run,) = changed.description.runs
        least = least_treated(changed, run, choose_setting(changed, run, times, setting), times)
        hold, setting = hold_time(changed, least, target)[0], least.setting
        yield {"initial_temperature_K": initial, "retort_K": retort, **{k: hold[k] for k in ("status", "needed_s")}}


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
