"""What a process takes from a fit beside the food's properties: its h, and the spread between its specimens."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE
from jaxheat._experiment.description.geometry import FACES
from jaxheat._experiment.description.logged_hold import any_hold
from jaxheat._experiment.description.plateaus import LAST_SHARE, hottest_plateau
from jaxheat._experiment.description.replicates import BETWEEN_RUNS, Specimen
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.schema.section import as_plain_data
from jaxheat._runtime.arrays import Draws
from jaxheat._runtime.documents import Document
from jaxheat._runtime.errors import InputError, did_you_mean
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import LogNormal
from jaxheat._runtime.units import ATMOSPHERE, NUMBER

TRANSFER = "heat_transfer"
# Each kind of fluid, after the temperature in kelvin that it stays below.
_FLUIDS = ((375.15, "a bath up to 100 °C"), (423.15, "a retort"), (np.inf, "an oven or a fryer"))


def inherited_transfer(process: Document, fit: Description, draws: Draws) -> Any:
    """The fit's `heat_transfer` as a process would type it. None if the process states one, or the fit has several."""
    tables = [process.get("surface", {}), *process["run"], *fit.document["run"]]
    if not all(isinstance(table, Mapping) for table in tables):
        return None
    if any(key in table for table in tables for key in (TRANSFER, *FACES)):
        return None
    as_typed, drive = fit.document["surface"].get(TRANSFER), fit.runs[0].drives.get(TRANSFER)
    if fit.document["surface"].keys() != {TRANSFER}:
        return None
    if drive is None:  # a word, such as "perfect"
        return as_typed
    rows = [_at_posterior(h, draws) for h in dict.fromkeys(drive.entries)]
    if len(rows) == 1:
        return rows[0]
    return [["0 s", rows[0]], ["1 s", rows[1]]] if len(rows) == 2 and all(map(_changes_at_cooling, fit.runs)) else None


def refuse_other_fluid(source: str, run: Run, retorts: Sequence[float], fit: Description, draws: Draws) -> None:
    """Raise `InputError` if the process, or one of `retorts`, is in another fluid than the fit's h was measured in."""
    means = {name: float(values.mean()) for name, values in draws.items() if values.ndim == 1}
    fitted = {_fluid(fitted_run.with_drives(lambda drive: drive.with_entries(means))) for fitted_run in fit.runs}
    if unmeasured := {_fluid(run), *(_fluid(run, hottest) for hottest in retorts)} - fitted:
        raise InputError(
            f"{source}: surface.heat_transfer: the fit's h is that of {' or '.join(sorted(fitted))}, and does not hold "
            f'for {unmeasured.pop()}. State the process\'s own, like heat_transfer = "3000 W/(m2 K) ± 30 %".'
        )


def _fluid(run: Run, hottest: float | None = None) -> str:
    """The kind of fluid around a run, in words, judged from its pressure and its hottest outside."""
    if run.pressure.during(run.duration).max() > ATMOSPHERE + TRANSDUCER_NOISE:
        return "a pressure vessel"
    moments = np.linspace(0, run.duration, 201)
    hottest = hottest or max((np.quantile(outside.at(moments), 0.95) for outside in run.outsides.values()), default=0.0)
    return next(words for limit, words in _FLUIDS if hottest < limit)


def with_change_at_cooling(run: Run) -> Run:
    """The run with an inherited change of h moved to the end of its own hold."""
    if (drive := run.drives.get(TRANSFER)) is None or len(drive.times) == 1:
        return run
    end = hold.end if (hold := any_hold(run)) else run.duration
    return replace(run, drives={**run.drives, TRANSFER: replace(drive, times=np.full(2, end))})


def new_specimen(process: Description, fit: Description, group: object) -> tuple[Specimen, Quantity | None]:
    """A specimen that was not measured, and the sd of ln k that it is drawn with: the fit's, or else the process's."""
    groups, asked = fit.groups, process.runs[0].specimen.group if group is None else str(group).strip()
    if asked is not None and asked not in groups:
        remedy = f"{did_you_mean(asked, groups)}" if groups else "It has no groups, so leave this out."
        raise InputError(f'group: the fit has no group "{asked}". {remedy}')
    if asked is None and len(groups) > 1:
        raise InputError(
            f"group: the fit has the groups {', '.join(groups)}, whose k differ. Name the one to predict for, with "
            "--group or as the run's `group`."
        )
    name = asked or next(iter(groups), None)
    spread = fit.conductivity.between_runs or process.conductivity.between_runs
    ratio = spread and Quantity("k_ratio", NUMBER, 1.0, spread.value, LogNormal(0.0, spread.value), spread=BETWEEN_RUNS)
    return Specimen(name, groups[name] if name else None, ratio), spread


def _changes_at_cooling(run: Run) -> bool:
    """Whether the run's h changes about when its hold ends."""
    (outside,), change = run.outsides.values(), run.drives[TRANSFER].times[0]
    return bool(abs(change - hottest_plateau(outside, run.duration).end) <= LAST_SHARE * run.duration)


def _at_posterior(quantity: Quantity, draws: Draws) -> str:
    """The quantity as it would be typed. If it was inferred, that is its posterior median ± 10 %."""
    if (values := draws.get(quantity.name)) is not None:
        quantity = replace(quantity, value=float(np.median(values)), sd=float(0.1 * np.median(values)), unknown=False)
    return str(as_plain_data(quantity))
