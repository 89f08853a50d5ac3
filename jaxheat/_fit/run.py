"""The main job: from an experiment to a result."""

from collections.abc import Callable

import jax
import numpy as np

from jaxheat._core.errors import InputError, check_seed, did_you_mean, whole_number
from jaxheat._core.log import log_warnings
from jaxheat._description.description import Description
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._fit.binding import binding_bounds
from jaxheat._fit.predictive import fitted_runs
from jaxheat._fit.prepare import Found, Prepared, check_fittable, prepare
from jaxheat._fit.result import Result, make_result
from jaxheat._fit.stopping import STEPS_PER_ESS, Draws, Progress, Request, sample
from jaxheat._kernels.devices import current_device
from jaxheat._kernels.threads import one_blas_thread
from jaxheat._model.averaging import averaged
from jaxheat._model.prior_draws import prior_conductivity
from jaxheat._model.resolution import ACCURACY
from jaxheat._results import warnings
from jaxheat._results.caution import Caution
from jaxheat._results.sampled import Sampled

_MOST_ESS = 1_000_000


def fit(
    experiment: Experiment,
    *,
    kernel: str = "auto",
    seed: int = 0,
    ess: int = 1000,
    max_steps: int | None = None,
) -> Result:
    """Sample the posterior until R-hat ≤ 1.01 and bulk ESS ≥ `ess` for every sampled quantity.

    `kernel` is "auto", "twalk" or "nuts". `max_steps` bounds the steps of all chains together, warm-up
    aside; a result that stops there has `summary["converged"]` false. Progress and warnings go to the
    "jaxheat" logger.
    """
    request = Request(kernel, seed, ess, max_steps)
    check_fit(experiment, request)
    return run_fit(describe(experiment), request._replace(seed=int(seed)), None, None, lambda *_: None)


@jax.enable_x64(True)
@one_blas_thread()
def run_fit(
    description: Description,
    request: Request,
    found: Found | None,
    progress: Progress | None,
    report: Callable[[Found, Progress | None], None],
) -> Result:
    """`report` hears after each unit of work what a later call would need to go on from there."""
    prepared = prepare(averaged(description), found)
    report(prepared.found, progress)
    draws = sample(prepared, request, progress, lambda each: report(prepared.found, each))
    rng = np.random.default_rng(request.seed)
    fitted, replicates = zip(*fitted_runs(description, prepared, draws.values, rng), strict=True)
    names = [name for name, each in description.quantities().items() if each.inferred]
    names += ["sigma2"] if prepared.model.field else []
    sampled = Sampled(
        draws.values["conductivity"],
        {name: draws.values[name] for name in names},
        draws.log_density,
        fitted,
        replicates,
        prior_conductivity(description, rng),
        tuple(None if run.block_ends is None else len(run.block_ends) for run in prepared.description.runs),
        draws.convergence,
        request.seed,
        current_device().device_kind,
    )
    cautions = [*binding_bounds(prepared, draws.values), *_numerical_warnings(prepared, draws)]
    result = make_result(description, sampled, cautions)
    log_warnings(result.summary["warnings"])
    return result


def check_fit(experiment: Experiment, request: Request) -> None:
    check_fittable(describe(experiment))
    check_request(request)


def check_request(request: Request) -> None:
    kernel, seed, ess, max_steps = request
    if kernel not in STEPS_PER_ESS:
        raise InputError(f"kernel: {kernel!r} is not a kernel. {did_you_mean(str(kernel), STEPS_PER_ESS)}")
    check_seed(seed)
    whole_number(ess, 1, _MOST_ESS, name="ess")
    if max_steps is not None:
        whole_number(max_steps, 1, 10**12, name="max_steps")


def _numerical_warnings(prepared: Prepared, draws: Draws) -> list[Caution]:
    found = (
        [warnings.coarse_resolution(prepared.found.numerical_error)]
        if prepared.found.numerical_error > ACCURACY
        else []
    )
    field = prepared.model.field
    if field is not None:
        sigma2 = draws.values["sigma2"].ravel()[:: max(draws.log_density.size // 2000, 1)]
        if draws.convergence.kernel == "twalk":
            if (chance := field.chance_of_inexact_draw(sigma2)) > 1e-4:
                found.append(warnings.inexact_auxiliary_draw(chance))
        elif (error := field.error_of_log_z0(sigma2)) > 0.05:
            found.append(warnings.inexact_normaliser(error))
    return found
