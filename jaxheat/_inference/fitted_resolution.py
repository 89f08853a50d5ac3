"""Each run's resolution, judged by how far the solver's error would move the fit."""

import math
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from jaxheat._inference.best_fit import BestFit
from jaxheat._inference.modes import laplace_mode
from jaxheat._inference.sampling.threads import map_in_threads
from jaxheat._model.discretise import Resolution
from jaxheat._model.likelihood import MODEL_ERROR, ObservedProbe, whitened
from jaxheat._model.resolution import (
    ResolutionChoice,
    choose_resolution,
    fitted_scenarios,
    is_corrected,
    solve_scenario,
)
from jaxheat._model.trials import Scenario

_SCENARIOS = 4  # draws about the best fit that the resolution must suit, besides the modes
_ALIKE = 0.25  # runs whose durations differ by less than this share start from the same resolution


def fit_resolutions(
    fits: Sequence[BestFit], rough: Sequence[Resolution], earlier: Sequence[ResolutionChoice]
) -> tuple[list[ResolutionChoice], list[Resolution], float, dict[str, float]]:
    """Choose each run's resolution for these fits, starting from any `earlier` choices.

    Returns the choices; the `rough` resolutions, corrected to match them at the best fit; how far that correction moves
    the fit, in posterior sds; and the best fit's values.
    """
    posterior, linearised, _ = fits[0]
    description, runs = posterior.description, posterior.description.runs
    near = laplace_mode(fits[0]).draw(np.random.default_rng(0), _SCENARIOS)
    draws = posterior.constrain(np.vstack([[fit.at.point for fit in fits], near]))
    noise = {name: draws[name][0] for name in posterior.noise} | {MODEL_ERROR: posterior.model_error}
    # How many sds the fit moves when a residual moves by 1. With tolerances, a tight direction may move by several
    # of its own before any quantity's interval notices, so there each quantity counts and not each direction.
    factor, by_quantity = linearised.laplace().factor, bool(description.model_error)
    influence = (factor.T @ linearised.jacobian)[:, -len(posterior.residual_runs) :]
    if by_quantity:
        influence = factor / np.linalg.norm(factor, axis=1, keepdims=True) @ influence

    def scenarios(number: int) -> list[Scenario]:
        probes, exact = jax.device_get((posterior.model.runs[number].probes, posterior.model.exact))
        values = {name: np.float64(value) for name, value in (exact | noise).items()}
        bias = partial(
            _bias, probes, values, influence[:, posterior.residual_runs == number], np.inf if by_quantity else 2
        )
        return [scenario._replace(bias=bias) for scenario in fitted_scenarios(description, runs[number], draws)]

    def choose(number: int, start: ResolutionChoice | None) -> tuple[ResolutionChoice, Resolution, float]:
        run, first, run_scenarios = runs[number], rough[number], scenarios(number)
        best = run_scenarios[0]
        choice = choose_resolution(description, run, run_scenarios, earlier[number] if earlier else start)
        before, after = (
            solve_scenario(description, run, resolution, best) for resolution in (first, choice.resolution)
        )
        correction = after - before + (0 if first.correction is None else first.correction)
        # A corrected choice is itself rough, and is the least that keeps the posterior's shape.
        corrected = choice.resolution if is_corrected(description) else first._replace(correction=correction)
        return choice, corrected, best.bias(after - before) if best.bias else 0.0

    # Runs as long as the first start from its choice. They are padded to its sizes anyway.
    first_run = choose(0, None)
    starts = [first_run[0] if math.isclose(run.duration, runs[0].duration, rel_tol=_ALIKE) else None for run in runs]
    other_runs = map_in_threads(lambda number: choose(number, starts[number]), range(1, len(runs)))
    choices, corrected, shifts = zip(first_run, *other_runs, strict=True)
    best = {
        name: float(draws[name][0]) if name in draws else quantity.value
        for name, quantity in description.quantities().items()
    }
    return list(choices), list(corrected), float(np.linalg.norm(shifts)), best


def _bias(
    probes: Sequence[ObservedProbe], values: dict, influence: np.ndarray, order: float, errors: np.ndarray
) -> float:
    """max(‖influence @ w‖, w·w/√(2n)), for the n whitened values w of `errors` [row, probe].

    The first is how far they move the best fit, and the second how far they inflate the noise, in posterior sds.
    """
    white = np.concatenate(
        [whitened(probe, values, column[None])[0] for probe, column in zip(probes, errors.T, strict=True)]
    )
    return float(max(np.linalg.norm(influence @ white, order), white @ white / np.sqrt(2 * len(white))))
