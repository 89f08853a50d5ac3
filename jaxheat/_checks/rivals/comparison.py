"""Bayes factors of the rivals over the user's description, by Laplace's approximation to each one's evidence.

Every rival is first screened to first order, reusing the Jacobian of the user's best fit. The promising ones are then
fitted by Gauss–Newton, within a budget of solver work.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._checks.rivals.family import OtherBodyFamily, RivalFamily
from jaxheat._checks.rivals.other_body import OtherBodySolver
from jaxheat._checks.rivals.posterior import RivalPosterior, WorkCounter, with_exact_values
from jaxheat._experiment.description.description import LEAST_MODEL_ERROR
from jaxheat._experiment.description.material_kind import plausible_range
from jaxheat._inference import gauss_newton
from jaxheat._inference.best_fit import refit
from jaxheat._inference.gauss_newton import Linearised, levenberg_marquardt
from jaxheat._inference.misfit import SlowMisfit, slow_misfit
from jaxheat._inference.posterior import Posterior
from jaxheat._inference.prepare import PreparedPosterior
from jaxheat._inference.sampling.threads import map_in_threads
from jaxheat._results.overruled import typed_quantities
from jaxheat._results.rivals import STANDS_OUT, TIE, Alternative

_PROMISING = 1.0  # the first-order log Bayes factor above which a rival is fitted
_MOST_STARTS = 3  # for each family
_TRIAL_STEPS = 2  # of Gauss–Newton, to see whether a rival beats the user's description
_MOST_STEPS = 20  # once it does
_WORK_BUDGET = 1.5e8  # for all the fits, in the units of `programs.work`. It doubles if the description is suspect
_CHEAP_WORK = 1e5  # of one solve. Another body that costs less is always fitted
_SUSPECT_STRAIN = 3.0  # see `_tolerance_strain`
_SLIGHT_MISFIT = 0.3  # over the readings' scatter
_SOLVER_ERROR = 1.5e-4  # over the curves' spans


class Candidate(NamedTuple):
    """A posterior linearised at one point, with its Laplace evidence."""

    posterior: Posterior
    at: Linearised
    log_evidence: float  # up to a constant that all candidates share

    @classmethod
    def of(cls, posterior: Posterior, at: Linearised) -> "Candidate":
        return cls(posterior, at, at.laplace().log_mass if at.is_finite else -np.inf)

    def log_k(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and sd of ln k at each entry, under Laplace's approximation."""
        posterior, point, at = self.posterior, self.at.point, self.at
        if 0 < posterior.model_error < LEAST_MODEL_ERROR:  # a fit never assumes less
            at = posterior.with_model_error(LEAST_MODEL_ERROR).linearise(point)
        laplace = at.laplace()
        stencil = gauss_newton.stencil(point, posterior.spread, np.eye(len(point))[posterior.free])
        log_k = np.log(posterior.constrain(stencil)["conductivity"])
        slopes = gauss_newton.slopes(log_k).T
        return log_k[0] + slopes @ laplace.step, np.linalg.norm(slopes @ laplace.factor, axis=1)


class ModelComparison:
    """Compares families of rivals with the baseline, which is the user's description at its best fit."""

    def __init__(self, prepared: PreparedPosterior) -> None:
        self._prepared, self._spent = prepared, WorkCounter()
        fit = prepared.fits[0]
        if prepared.map_estimate.model_error:  # a rival may explain a misfit that the model error absorbs
            fit = refit(fit.posterior.with_model_error(_SOLVER_ERROR), fit.at.point) or fit
        self.baseline = Candidate.of(fit.posterior, fit.at)
        self._curves = fit.posterior.curves_at(fit.at.point)
        self._misfit = slow_misfit(fit.posterior.model, self._curves)
        self._has_misfit = self._misfit.over_scatter > _SLIGHT_MISFIT and self._misfit.share > _SOLVER_ERROR
        self._is_poor = self._has_misfit and prepared.map_estimate.model_error != LEAST_MODEL_ERROR
        self._is_suspect = self._has_misfit or _tolerance_strain(self.baseline) > _SUSPECT_STRAIN

    def alternatives(self, families: Sequence[RivalFamily]) -> Iterator[tuple[RivalFamily, Alternative]]:
        """Each family's best rival. The likeliest go first, and each may spend twice its even share of the budget."""
        solvers = map_in_threads(self._solver_for, families)
        screened = zip(families, map(self._screen, families, solvers), strict=True)
        ranked = sorted((pair for pair in screened if pair[1]), key=lambda pair: -pair[1][0].log_evidence)
        budget = 2 * _WORK_BUDGET if self._is_suspect else _WORK_BUDGET
        for rank, (family, starts) in enumerate(ranked):
            share = (budget - self._spent.work) * min(2 / (len(ranked) - rank), 1.0)
            fitted = self._fit(family, starts, self._spent.work + share)
            possible = [candidate for candidate in fitted or starts[:1] if not self._needs_impossible_k(candidate)]
            if possible:
                best = max(possible, key=lambda candidate: candidate.log_evidence)
                yield family, self._alternative(family, best, bool(fitted))

    def _solver_for(self, family: RivalFamily) -> OtherBodySolver | None:
        if not isinstance(family, OtherBodyFamily):
            return None
        posterior, point = self.baseline.posterior, self.baseline.at.point
        return OtherBodySolver(family, self._prepared, with_exact_values(posterior, posterior.constrain(point[None])))

    def _screen(self, family: RivalFamily, body: OtherBodySolver | None) -> list[Candidate]:
        """Every start of every rival, to first order, the best first. Only the added scores need new solves."""
        baseline, candidates = self.baseline.at, []
        for rival in family.rivals():
            posterior = RivalPosterior(self.baseline.posterior, rival, body, self._spent)
            added = np.eye(len(posterior.spread))[len(baseline.point) :]
            stencils = [
                gauss_newton.stencil(np.append(baseline.point, start), posterior.spread, added)
                for start in rival.starts
            ]
            by_stencil = (np.split(array, len(stencils)) for array in posterior.evaluate(np.vstack(stencils)))
            for points, priors, likelihoods, residuals in zip(stencils, *by_stencil, strict=True):
                jacobian = np.vstack([baseline.jacobian, gauss_newton.slopes(residuals)])
                slopes = np.append(baseline.prior_slopes, gauss_newton.slopes(priors))
                linearised = Linearised(points[0], priors[0] + likelihoods[0], residuals[0], jacobian, slopes)
                candidates.append(Candidate.of(posterior, linearised))
        return sorted(_finite(candidates), key=lambda candidate: -candidate.log_evidence)

    def _fit(self, family: RivalFamily, starts: Sequence[Candidate], work_limit: float) -> list[Candidate]:
        """The best fits from some of the `starts`, or none if first order will do.

        First order misjudges a large slip, and another body. It is enough for the rest, unless they stand out.
        """

        def affordable() -> bool:
            return self._spent.work < work_limit

        first, to_beat = starts[0].posterior, self.baseline.log_evidence
        assert isinstance(first, RivalPosterior)
        promising = starts[0].log_evidence > to_beat + _PROMISING
        if not (self._is_suspect or promising or (first.body and first.body.work < _CHEAP_WORK)):
            return []
        nearest = levenberg_marquardt(
            first, first.linearise(starts[0].at.point), 0 if self._is_poor else _TRIAL_STEPS, affordable
        )
        if not self._is_poor and (self._is_suspect or Candidate.of(first, nearest).log_evidence > to_beat):
            nearest = levenberg_marquardt(first, nearest, _MOST_STEPS, affordable)
        candidates = [Candidate.of(first, nearest)]

        # A poor fit's noise has absorbed its misfit, and a rival's best fit may be far from where it starts.
        if first.body and self._is_suspect:
            restarts = starts
        elif self._is_poor or family.needs_every_start:
            restarts = starts[:_MOST_STARTS]
        elif self._is_suspect and family.is_tolerance:
            restarts = starts[:1]
        else:
            restarts = []
        for posterior, at, _ in restarts:
            strict = posterior.with_model_error(_SOLVER_ERROR if posterior.model_error else 0.0)
            if affordable() and (fit := refit(strict, at.point, affordable)):
                candidates.append(Candidate.of(fit.posterior, fit.at))
        return _finite(candidates)

    def _needs_impossible_k(self, rival: Candidate) -> bool:
        """Whether the rival needs a k that the material cannot have, while the user's description does not."""
        description = self._prepared.description
        allowed, k_is_stated = plausible_range(description), not description.conductivity.atmospheric.unknown
        log_k, sd = rival.log_k()  # on a long ridge, its best fit may be just outside the range and much of it inside
        baseline_is_possible = not allowed.excludes(self.baseline.log_k()[0], 0.0).any()
        return bool(allowed.excludes(log_k, sd / 2).any() and baseline_is_possible and not k_is_stated)

    def _alternative(self, family: RivalFamily, rival: Candidate, is_fitted: bool) -> Alternative:
        posterior, point = rival.posterior, rival.at.point.copy()
        assert isinstance(posterior, RivalPosterior)
        if not is_fitted:  # one Gauss–Newton step stands in for the fit
            point[posterior.free] += rival.at.laplace().step * posterior.spread[posterior.free]
        values = posterior.constrain(point[None])
        text = posterior.rival.describe({name: batch[0] for name, batch in values.items()})
        log_bayes_factor = rival.log_evidence - self.baseline.log_evidence
        remaining, curves = self._misfit, []
        if log_bayes_factor > 0 and is_fitted:
            curves = posterior.curves(values)
            remaining = slow_misfit(posterior.model, curves)
        removed = np.sqrt(max(self._misfit.over_scatter**2 - remaining.over_scatter**2, 0.0))
        what_if = family.what_if and -TIE < log_bayes_factor < STANDS_OUT
        return Alternative(
            family.cause,
            log_bayes_factor,
            *rival.log_k(),
            text.subject if log_bayes_factor > 0 or what_if else family.about,
            text.change,
            family.deciding_measurement,
            self._share_explained(remaining),
            removed if self._has_misfit else 0.0,
            tuple(run[0] for run in curves),
            what_if,
        )

    def _share_explained(self, remaining: SlowMisfit) -> float | None:
        """The share of the baseline's squared misfit that a rival removes, or None if it need not remove any.

        A tolerance may hide a slip from the residuals. Without tolerances, a rival must have a misfit to explain.
        """
        misfit, exact = self._misfit.over_scatter, self._prepared.description.exact
        if self._has_misfit or (exact and misfit):
            return 1 - (remaining.over_scatter / misfit) ** 2
        return 0.0 if exact else None


def _finite(candidates: Sequence[Candidate]) -> list[Candidate]:
    return [candidate for candidate in candidates if np.isfinite(candidate.log_evidence)]


def _tolerance_strain(fit: Candidate) -> float:
    """Σ (z² + var z − 1) over the scores z of the values with tolerances. Its mean is 0 if the tolerances are right."""
    posterior, factor = fit.posterior, fit.at.laplace().factor
    coordinates = [posterior.scalars[quantity.name] for quantity in typed_quantities(posterior.description)]
    has_tolerance = np.isin(posterior.free, coordinates)
    return float(np.sum((fit.at.point[posterior.free] ** 2 - 1 + np.sum(factor**2, axis=1))[has_tolerance]))
