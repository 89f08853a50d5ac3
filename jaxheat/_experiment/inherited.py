"""What a process takes from a fit beside the food's properties: its h, and the spread between its specimens."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxheat._core.arrays import Draws
from jaxheat._core.documents import Document
from jaxheat._core.errors import InputError, did_you_mean
from jaxheat._core.quantity import Quantity
from jaxheat._core.scalar_priors import LogNormal
from jaxheat._core.units import NUMBER
from jaxheat._description.description import Description, Run
from jaxheat._description.geometry import FACES
from jaxheat._description.logged_hold import any_hold
from jaxheat._description.plateaus import LAST_SHARE, hottest_plateau
from jaxheat._description.replicates import BETWEEN_RUNS, Specimen
from jaxheat._spec.section import written

TRANSFER = "heat_transfer"


def lent_transfer(process: Document, fit: Description, draws: Draws) -> Any:
    """The fit's `heat_transfer` as a process would type it, if the process states none and the fit has only one."""
    tables = [process.get("surface", {}), *process["run"], *fit.document["run"]]
    if not all(isinstance(each, Mapping) for each in tables) or any(k in e for e in tables for k in (TRANSFER, *FACES)):
        return None
    stated, drive = fit.document["surface"].get(TRANSFER), fit.runs[0].drives.get(TRANSFER)
    if fit.document["surface"].keys() != {TRANSFER} or drive is None:
        return stated if fit.document["surface"].keys() == {TRANSFER} else None
    rows = [_at_posterior(each, draws) for each in dict.fromkeys(drive.entries)]
    if len(rows) == 1:
        return rows[0]
    return [["0 s", rows[0]], ["1 s", rows[1]]] if len(rows) == 2 and all(map(_changes_at_cooling, fit.runs)) else None


def with_change_at_cooling(run: Run) -> Run:
    """A lent change of h comes at the end of the process's own hold."""
    if (drive := run.drives.get(TRANSFER)) is None or len(drive.times) == 1:
        return run
    end = hold.end if (hold := any_hold(run)) else run.duration
    return replace(run, drives={**run.drives, TRANSFER: replace(drive, times=np.full(2, end))})


def new_specimen(process: Description, fit: Description, group: object) -> tuple[Specimen, Quantity | None]:
    """One that was not measured, and the spread that it is drawn with: the fit's, or else the process's own."""
    groups, asked = fit.groups, process.runs[0].specimen.group if group is None else str(group).strip()
    if asked is not None and asked not in groups:
        remedy = f"{did_you_mean(asked, groups)}" if groups else "It has no groups, so leave this out."
        raise InputError(f'group: the fit has no group "{asked}". {remedy}')
    name = asked or next(iter(groups), None)
    spread = fit.conductivity.between_runs or process.conductivity.between_runs
    own = spread and Quantity("k_ratio", NUMBER, 1.0, spread.value, LogNormal(0.0, spread.value), spread=BETWEEN_RUNS)
    return Specimen(name, groups[name] if name else None, own), spread


def _changes_at_cooling(run: Run) -> bool:
    (outside,), change = run.outsides.values(), run.drives[TRANSFER].times[0]
    return bool(abs(change - hottest_plateau(outside, run.duration).end) <= LAST_SHARE * run.duration)


def _at_posterior(quantity: Quantity, draws: Draws) -> str:
    if (values := draws.get(quantity.name)) is not None:
        quantity = replace(quantity, value=float(np.median(values)), sd=float(0.1 * np.median(values)), unknown=False)
    return str(written(quantity))
