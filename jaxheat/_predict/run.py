"""A fit's draws, run through another process."""

import math
from itertools import pairwise
from numbers import Real
from os import PathLike

import jax
import numpy as np

from jaxheat._core.errors import InputError, check_seed, whole_number
from jaxheat._core.log import log, log_warnings
from jaxheat._core.scalar_priors import even_scores
from jaxheat._description.description import Run
from jaxheat._description.prior import RATIOS
from jaxheat._experiment.process import Process, Source, read_process
from jaxheat._fit.result import Result, as_result, open_result
from jaxheat._kernels.threads import one_blas_thread
from jaxheat._predict.hold_time import hold_time, log_log_reduction
from jaxheat._predict.least_treated import Ensemble, choose_setting, coarse_grid, least_treated
from jaxheat._predict.result import Prediction
from jaxheat._predict.treatment import just_after_jumps
from jaxheat._results.predicted import TAIL_DRAWS, History, Predicted
from jaxheat._results.prior_draws import draw_scalars
from jaxheat._results.view import View

_FEWEST_DRAWS, _MOST_DRAWS = 40, 100_000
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
) -> Prediction:
    """Temperatures and the kill at the least-treated point of `process`, from a fit's result or its folder.

    `process` is an experiment of one run: a file, a mapping of its sections, or an `Experiment`. With `target`, it
    also finds the hold that gives that log reduction with `probability`. It supports a process validation, and does
    not replace one. Progress and warnings go to the "jaxheat" logger.
    """
    check_seed(seed)
    draws = whole_number(draws, _FEWEST_DRAWS, _MOST_DRAWS, name="draws")
    fit = (open_result(result) if isinstance(result, str | PathLike) else as_result(result))._view
    posterior = {name: each.values.reshape(-1, *each.shape[2:]) for name, each in fit.draws().items()}
    planned = read_process(process, fit.description, posterior)
    _check_target(planned, target, probability, draws)

    log.info(f"Running {draws} draws through the process")
    ensemble = _ensemble(fit, posterior, planned, draws, np.random.default_rng(seed))
    (run,), kinetics = planned.description.runs, planned.description.inactivation
    times = _band_times(run, min(_MOST_TIMES, _BAND_VALUES // (draws * (len(run.positions) + 1))))
    room = 1.0 if target is None else _ROOM_FOR_HOLDS
    least = least_treated(ensemble, run, choose_setting(ensemble, run, times), times, room)
    hold, needed = None, None
    if target is not None:
        log.info("Searching for the hold")
        hold, needed = hold_time(ensemble, least, float(target), float(probability))
    sizes = {name: ensemble.of(name) for name in (*ensemble.exact, *ensemble.draws)}
    ends = [np.column_stack([each.start(sizes), each.half_width(sizes)]) for each in planned.description.spans(run)]
    predicted = Predicted(
        times,
        least.curves,
        least.log_f,
        log_log_reduction(ensemble, least.log_f) if kinetics else None,
        least.places,
        np.stack(ends, axis=1),
        coarse_grid(planned.description),
        least.coarse,
        hold,
        (History(run, times, least.curves.mean(axis=0), least.setting.error), *filter(None, [needed])),
        int(seed),
    )
    prediction = Prediction(fit, planned, predicted)
    log_warnings(prediction.summary["warnings"])
    return prediction


def _check_target(process: Process, target: object, probability: object, draws: int) -> None:
    if isinstance(probability, bool) or not isinstance(probability, Real) or not 0 < float(probability) < 1:
        raise InputError(f"probability: {probability!r} is not allowed. Give a number between 0 and 1, like 0.95.")
    if target is None:
        return
    if isinstance(target, bool) or not isinstance(target, Real) or not 0 < float(target) <= 1e6:
        raise InputError(f"target: {target!r} is not allowed. Give a positive log reduction, like 5.")
    if process.description.inactivation is None:
        raise InputError(
            f"{process.description.source}: inactivation: a target needs kinetics. "
            "Add [inactivation], with `d_value`, `at_temperature` and `z_temperature`."
        )
    if (fewest := math.ceil(TAIL_DRAWS / (1 - float(probability)) - 1e-6)) > draws:
        remedy = f"Give {fewest} or more, or" if fewest <= _MOST_DRAWS else "Give"
        raise InputError(
            f"draws: {draws} are too few to show a probability of {probability}. {remedy} a lower probability."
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
    draws |= draw_scalars(process.description, own, lambda: rng.permutation(even_scores(count)))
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
