"""The main job: from an experiment to a result. Read it from the top down."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxheat._checks.rivals.implausible import out_of_range
from jaxheat._checks.rivals.logs import slips_in_logs
from jaxheat._checks.rivals.run import doubt, weigh
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import RATIOS
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._experiment.priors.recorded import OwnPrior
from jaxheat._experiment.priors.user_defined import with_own_prior
from jaxheat._inference.prepare import Prepared, prepare
from jaxheat._inference.ridge.kernel import log_evidence
from jaxheat._inference.sampling.devices import current_device
from jaxheat._inference.sampling.driver import Listener, Outcome, sample
from jaxheat._inference.sampling.request import MAX_RHAT, Request
from jaxheat._inference.sampling.threads import one_blas_thread
from jaxheat._jobs.fit.checkpoint import Checkpoint, Saved
from jaxheat._jobs.fit.fittable import check_fittable
from jaxheat._jobs.fit.predictive import as_logged, fitted_runs
from jaxheat._jobs.fit.result import Result, make_result
from jaxheat._model.averaging import averaged
from jaxheat._results.report import folder as report_folder
from jaxheat._results.rivals import plainly_better
from jaxheat._results.sampled import Sampled
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import locked, spare
from jaxheat._runtime.log import log, log_warnings
from jaxheat._runtime.memory import release_freed_memory

Callback = Callable[[Mapping[str, float]], object]
_ROUGH_LOG_K = 0.05  # the sd that is allowed for, before there are draws


def fit(
    experiment: Experiment,
    *,
    kernel: str = "auto",
    seed: int = 0,
    ess: int = 1000,
    max_steps: int | None = None,
    chains: int | None = None,
    r_hat: float = MAX_RHAT,
    prior: OwnPrior | None = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    callback: Callback | None = None,
    alternatives: bool | None = None,
) -> Result:
    """Sample the posterior until R-hat ≤ `r_hat` and bulk ESS ≥ `ess` for every sampled quantity.

    `kernel` is "auto", "twalk" or "nuts". `max_steps` bounds the steps of all chains together, warm-up aside; a result
    that stops there has `summary["converged"]` false. Progress and warnings go to the "jaxheat" logger.

    `prior` replaces the file's prior on k. It is a function of no arguments that samples NumPyro sites, and returns
    `k(pressure, temperature)`, from Pa and K to W/(m K) on arrays.

    With `out`, the fit keeps a checkpoint in that folder and saves its result there. `resume` goes on from it.
    `callback` gets a mapping with `steps`, `ess` and `r_hat` after each round.

    Rival descriptions are then weighed on the same readings, unless `alternatives` is false or the fit that is
    resumed skipped them.
    """
    description, request = describe(experiment), Request(kernel, seed, ess, max_steps, chains, r_hat).checked()
    if resume and out is None:
        raise InputError("resume: this goes on from a checkpoint. Give its folder as `out`.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback: {callback!r} cannot be called. Give a function of one argument, like print.")
    with jax.enable_x64(True):
        description = with_own_prior(description, prior)
    check_fittable(description)
    if out is None:
        return run_fit(description, Saved(request, alternatives=alternatives is not False), lambda _: None, callback)
    spare(description.log_files, [Path(out, "conductivity.csv")])
    with locked(Path(out)):
        result = fit_in(Path(out), description, request._asdict(), resume, callback, alternatives)
        result.save(out)
    return result


def fit_in(
    folder: Path,
    description: Description,
    options: dict[str, Any],
    resume: bool,
    callback: Callback | None = None,
    alternatives: bool | None = None,
) -> Result:
    """With a checkpoint. Call it with the folder locked. A resumed fit keeps whatever `options` leave out."""
    report_folder.check(folder, report_folder.FIT)
    checkpoint = Checkpoint(folder, description)
    with checkpoint.kept(options, resume, alternatives) as saved:
        return run_fit(description, saved, checkpoint.note, callback)


@jax.enable_x64(True)
@one_blas_thread()
def run_fit(
    description: Description,
    saved: Saved,
    note: Callable[[Saved], None],
    callback: Callback | None,
) -> Result:
    """`note` hears after each unit of work what a later call would need to go on from there."""
    alternatives = saved.alternatives
    for slip in slips_in_logs(description):
        log.warning(f"before sampling: {slip}")
    prepared = prepare(averaged(description), saved.found)
    best = prepared.searched.constrain(prepared.modes[0].point[None])
    log_k = np.log(best["conductivity"][0])
    if why := out_of_range(description, log_k, _ROUGH_LOG_K):
        log.warning(f"before sampling: the best fit is implausible. {why}")
    note(saved := saved._replace(found=prepared.found))
    release_freed_memory()
    standings = weigh(prepared) if alternatives else None
    release_freed_memory()
    if better := plainly_better(standings.alternatives if standings else ()):
        log.warning(f"before sampling: {better.subject} fits far better than the description as given.")
    listener = Listener(lambda progress: note(saved._replace(progress=progress)), callback or (lambda _: None))
    outcome = sample(prepared, saved.request, saved.progress, listener)
    sampled = _sampled(description, prepared, outcome, saved.request.seed)
    rivals = doubt(description, sampled.conductivity, standings, alternatives)
    shown = next((each.curves for each in rivals.weighed or () if not each.what_if), ())
    curves = tuple(
        as_logged([each[: len(seen.times)]], seen, run, len(description.sensors))[0]
        for each, seen, run in zip(shown, prepared.description.runs, description.runs, strict=False)
    )
    options = saved.request._asdict() | {"alternatives": alternatives}
    result = make_result(description, sampled._replace(rivals=rivals, rival_curves=curves, options=options))
    log_warnings(result.summary["warnings"])
    release_freed_memory()
    return result


def _evidence(prepared: Prepared, outcome: Outcome, seed: int) -> tuple[float, float] | None:
    if outcome.log_evidence or not outcome.convergence.converged:
        return outcome.log_evidence
    return log_evidence(prepared, np.random.default_rng([seed, 0]))


def _sampled(description: Description, prepared: Prepared, outcome: Outcome, seed: int) -> Sampled:
    values, prior = outcome.values, description.prior
    fitted, replicates = zip(
        *fitted_runs(description, prepared.searched, values, np.random.default_rng(seed)), strict=True
    )
    others = {name: values[name] for name in (RATIOS, *prior.other_sites()) if name in values}
    return Sampled(
        values["conductivity"],
        {name: each for name, each in values.items() if name != "conductivity" and name not in others},
        outcome.log_density,
        fitted,
        replicates,
        prepared.prior_draws["conductivity"],
        tuple(None if run.block_ends is None else len(run.block_ends) for run in prepared.description.runs),
        outcome.convergence,
        seed,
        current_device().device_kind,
        others,
        {name: prepared.prior_draws[name] for name in prior.parameters()},
        prepared.found.numerical_error,
        tuple(
            prior.binding_bounds(
                prepared.description, values, lambda some: np.asarray(prepared.searched.score_values(some).residuals)
            )
        ),
        tuple(prior.approximations(prepared.description, values, outcome.exchanged)),
        model_error=prepared.found.model_error,
        log_evidence=_evidence(prepared, outcome, seed),
    )
