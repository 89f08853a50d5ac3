"""A fit's draws, run through another process."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike

import jax
import numpy as np

from jaxheat._core.errors import check_seed, whole_number
from jaxheat._core.log import log, log_warnings
from jaxheat._core.scalar_priors import even_scores
from jaxheat._core.units import TIME
from jaxheat._description.description import Run
from jaxheat._description.inactivation import F0
from jaxheat._description.prior import RATIOS
from jaxheat._experiment.process import Process, Source, read_process
from jaxheat._experiment.record import typed_unit
from jaxheat._fit.result import Result, as_result, open_result
from jaxheat._kernels.threads import one_blas_thread
from jaxheat._predict.hold_table import hold_table, read_cells
from jaxheat._predict.hold_time import hold_time
from jaxheat._predict.least_treated import Ensemble, choose_setting, coarse_grid, least_treated
from jaxheat._predict.result import Prediction
from jaxheat._predict.target import MOST_DRAWS, log_log_reduction, read_target
from jaxheat._predict.treatment import just_after_jumps
from jaxheat._results.predicted import History, Predicted
from jaxheat._results.prior_draws import draw_scalars
from jaxheat._results.specimens import scaled
from jaxheat._results.view import View

_FEWEST_DRAWS = 40
_FEWEST_TIMES, _MOST_TIMES, _MOST_CORNERS, _BAND_VALUES = 120, 1000, 64, 20_000_000
_ROOM_FOR_HOLDS = 1.3
_NO_KINETICS = {"inactivation.at_temperature": 300.0, "inactivation.z_temperature": 10.0}  # solved, and not reported


@jax.enable_x64(True)
@one_blas_thread()
def predict(
    result: Result | str | PathLike[str],
    process: Source,
    *,
    target: float | None = None,
    probability: float = 0.95,
    draws: int = 1000,
    seed: int = 0,
    f_value: str | None = None,
    group: str | None = None,
    initial: Sequence[str] = (),
    retort: Sequence[str] = (),
) -> Prediction:
    """Temperatures and the kill at the least-treated point of `process`, from a fit's result or its folder.

    `process` is an experiment of one run: a file, a mapping of its sections, or an `Experiment`. With `target`, a log
    reduction, or `f_value`, like "6 min", it also finds the hold that reaches that with `probability`. `initial` and
    `retort` are temperatures, like ["40 °C", "60 °C"], for a table of such holds.

    It is for a new specimen of `group`. It supports a process validation, and does not replace one. Progress and
    warnings go to the "jaxheat" logger.
    """
    check_seed(seed)
    draws = whole_number(draws, _FEWEST_DRAWS, MOST_DRAWS, name="draws")
    fit = (open_result(result) if isinstance(result, str | PathLike) else as_result(result))._view
    posterior = {name: each.values.reshape(-1, *each.shape[2:]) for name, each in fit.draws().items()}
    planned = read_process(process, fit.description, posterior, group)
    aim = read_target(planned.description, target, f_value, probability, draws)
    planned = planned if f_value is None else _for_f_value(planned, f_value)
    cells = read_cells(planned.description, initial, retort, aim)

    log.info(f"Running {draws} draws through the process")
    ensemble = _ensemble(fit, posterior, planned, draws, np.random.default_rng(seed))
    (run,), kinetics = planned.description.runs, planned.description.inactivation
    times = _band_times(run, min(_MOST_TIMES, _BAND_VALUES // (draws * (len(run.positions) + 1))))
    room = 1.0 if aim is None else _ROOM_FOR_HOLDS
    least = least_treated(ensemble, run, choose_setting(ensemble, run, times), times, room)
    hold, needed = None, None
    if aim:
        log.info("Searching for the hold")
        hold, needed = hold_time(ensemble, least, aim)
    sizes = {name: ensemble.of(name) for name in (*ensemble.exact, *ensemble.draws)}
    ends = [np.column_stack([each.start(sizes), each.half_width(sizes)]) for each in planned.description.spans(run)]
    predicted = Predicted(
        times,
        least.curves,
        least.log_f,
        log_log_reduction(ensemble, least.log_f) if kinetics and kinetics.d_value else None,
        least.places,
        np.stack(ends, axis=1),
        coarse_grid(planned.description),
        least.coarse,
        hold,
        (History(run, times, least.curves.mean(axis=0), least.setting.error), *filter(None, [needed])),
        int(seed),
        float(probability),
        least.running,
        least.cook,
        tuple(hold_table(ensemble, least, aim, cells)) if aim else (),
    )
    options: dict[str, object] = {
        "target": target,
        "f_value": f_value,
        "probability": aim and probability,
        "group": group,
    }
    options |= {"initial": list(initial), "retort": list(retort), "draws": draws, "seed": seed}
    prediction = Prediction(fit, planned, predicted, options)
    log_warnings(prediction.summary["warnings"])
    return prediction


def _for_f_value(process: Process, f_value: str) -> Process:
    """It is F0 unless the process says otherwise, and times are shown in the target's unit."""
    description, record = process.description, process.description.record
    units = record.units._replace(time=typed_unit(f_value, TIME) or record.units.time)
    kinetics = description.inactivation or F0
    return process._replace(
        description=replace(description, inactivation=kinetics, record=replace(record, units=units))
    )


def _ensemble(
    fit: View, posterior: dict[str, np.ndarray], process: Process, count: int, rng: np.random.Generator
) -> Ensemble:
    """What is borrowed keeps its place in the fit's draws. The process's own quantities are independent of them."""
    total = len(posterior["conductivity"])
    picked = ((np.arange(count) + rng.random()) * total / count).astype(int)
    draws = {
        name: each[picked] for name, each in posterior.items() if name in ("conductivity", RATIOS, *process.borrowed)
    }
    own = {name: each for name, each in process.quantities.items() if name not in draws}
    # One draw from each of `count` equally likely slices of each prior, shuffled.
    draws = draw_scalars(process.description, own, lambda: rng.permutation(even_scores(count)), draws)
    draws["conductivity"] = scaled(draws["conductivity"], process.description.runs[0].specimen.ratios, draws)
    exact = _NO_KINETICS | process.places | {name: each.value for name, each in own.items() if not each.inferred}
    # Two rows that say "121 ± 1 °C" are one level. Drawn apart, their errors would partly cancel.
    for drive in process.description.runs[0].drives.values():
        for before, row in pairwise(drive.entries):
            if row.inferred and math.isclose(row.value, before.value) and math.isclose(row.sd, before.sd):
                draws[row.name] = draws[before.name]
    return Ensemble(process.description, draws, exact, fit.pressures * 1e6)


def _band_times(run: Run, most: int) -> np.ndarray:
    """The run's own times, thinned or filled in, with the corners of a typed schedule."""
    own = run.times[:: len(run.times) // max(most, _FEWEST_TIMES) + 1]
    parts = [own, run.times[-1:], just_after_jumps(run)]
    parts += [drive.times for drive in run.drives.values() if drive.entries and len(drive.times) <= _MOST_CORNERS]
    parts += [np.linspace(0, run.duration, _FEWEST_TIMES + 1)] * (len(run.times) < _FEWEST_TIMES // 2)
    return np.unique(np.concatenate(parts).clip(0, run.duration))
