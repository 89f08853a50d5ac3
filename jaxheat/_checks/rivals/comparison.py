"""Every rival against the user's description, by Laplace's approximation to its evidence.

Each is first weighed to first order, with the slopes of the user's best fit. The promising ones are then fitted.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._checks.rivals.doubt import BodyDoubt, Doubt
from jaxheat._checks.rivals.other_body import OtherBody
from jaxheat._checks.rivals.posterior import RivalPosterior, Spent, with_exact_values
from jaxheat._experiment.description.description import LEAST_MODEL_ERROR
from jaxheat._experiment.description.material_kind import plausible
from jaxheat._inference import gauss_newton
from jaxheat._inference.best_fit import refit
from jaxheat._inference.gauss_newton import Linearised, descend
from jaxheat._inference.misfit import Misfit, slow_misfit
from jaxheat._inference.posterior import Posterior
from jaxheat._inference.prepare import Prepared
from jaxheat._inference.sampling.threads import map_in_threads
from jaxheat._results.overruled import claims
from jaxheat._results.rivals import STANDS_OUT, TIE, Alternative

_PROMISING = 1.0  # a log Bayes factor to first order
_MOST_STARTS, _FIRST_STEPS, _MOST_STEPS = 3, 2, 20  # of each cause; and from each start
_WORK, _CHEAP = 1.5e8, 1e5  # of all the fits, doubled if the description is suspect; of one solve
_STRAINED = 3.0
_SLIGHT_MISFIT = 0.3  # over the readings' scatter
_SOLVER_ERROR = 1.5e-4  # of the curves' spans


class Weighed(NamedTuple):
    posterior: Posterior
    at: Linearised
    log_evidence: float  # less a constant of the coordinates

    @classmethod
    def of(cls, posterior: Posterior, at: Linearised) -> "Weighed":
        return cls(posterior, at, at.laplace().log_mass if at.is_finite else -np.inf)

    def log_k(self) -> tuple[np.ndarray, np.ndarray]:
        """Its mean and sd, at the entries."""
        posterior, point, at = self.posterior, self.at.point, self.at
        if 0 < posterior.model_error < LEAST_MODEL_ERROR:  # as a fit would have it
            at = posterior.with_model_error(LEAST_MODEL_ERROR).linearise(point)
        laplace = at.laplace()
        near = gauss_newton.stencil(point, posterior.spread, np.eye(len(point))[posterior.free])
        logs = np.log(posterior.constrain(near)["conductivity"])
        slopes = gauss_newton.slopes(logs).T
        return logs[0] + slopes @ laplace.step, np.linalg.norm(slopes @ laplace.factor, axis=1)


class Contest:
    def __init__(self, prepared: Prepared) -> None:
        self._prepared, self._spent = prepared, Spent()
        fit = prepared.fits[0]
        if prepared.found.model_error:  # a rival may explain a misfit that the floor forgives
            fit = refit(fit.posterior.with_model_error(_SOLVER_ERROR), fit.at.point) or fit
        self.own, self._curves = Weighed.of(fit.posterior, fit.at), fit.posterior.curves_at(fit.at.point)
        self._misfit = slow_misfit(fit.posterior.model, self._curves)
        self._misfits = self._misfit.over_scatter > _SLIGHT_MISFIT and self._misfit.share > _SOLVER_ERROR
        self._is_poor = self._misfits and prepared.found.model_error != LEAST_MODEL_ERROR
        self._is_suspect = self._misfits or _strain(self.own) > _STRAINED

    def alternatives(self, doubts: Sequence[Doubt]) -> Iterator[tuple[Doubt, Alternative]]:
        """The best rival of each. The likeliest have the first claim on the work."""
        screened = zip(doubts, map(self._screened, doubts, map_in_threads(self._body, doubts)), strict=True)
        ranked = sorted((pair for pair in screened if pair[1]), key=lambda pair: -pair[1][0].log_evidence)
        for left, (doubt, starts) in zip(range(len(ranked), 0, -1), ranked, strict=True):
            share = (_WORK * (1 + self._is_suspect) - self._spent.work) * min(2 / left, 1.0)
            fitted = self._fitted(doubt, starts, self._spent.work + share)
            possible = [each for each in fitted or starts[:1] if not self._is_absurd(each)]
            if possible:
                yield doubt, self._alternative(doubt, max(possible, key=lambda each: each.log_evidence), bool(fitted))

    def _body(self, doubt: Doubt) -> OtherBody | None:
        if not isinstance(doubt, BodyDoubt):
            return None
        posterior, point = self.own.posterior, self.own.at.point
        return OtherBody(doubt, self._prepared, with_exact_values(posterior, posterior.constrain(point[None])))

    def _screened(self, doubt: Doubt, body: OtherBody | None) -> list[Weighed]:
        """Every start of every rival, the best first."""
        own, found = self.own.at, []
        for rival in doubt.rivals():
            posterior = RivalPosterior(self.own.posterior, rival, body, self._spent)
            added = np.eye(len(posterior.spread))[len(own.point) :]
            stencils = [
                gauss_newton.stencil(np.append(own.point, each), posterior.spread, added) for each in rival.starts
            ]
            tried = posterior.evaluate(np.vstack(stencils))
            for points, priors, likelihoods, residuals in zip(
                stencils, *(np.split(each, len(stencils)) for each in tried), strict=True
            ):
                jacobian = np.vstack([own.jacobian, gauss_newton.slopes(residuals)])
                slopes = np.append(own.prior_slopes, gauss_newton.slopes(priors))
                found.append(
                    Weighed.of(
                        posterior, Linearised(points[0], priors[0] + likelihoods[0], residuals[0], jacobian, slopes)
                    )
                )
        return sorted((each for each in found if np.isfinite(each.log_evidence)), key=lambda each: -each.log_evidence)

    def _fitted(self, doubt: Doubt, starts: Sequence[Weighed], limit: float) -> list[Weighed]:
        """First order misjudges a large slip, and another body. It is enough for the rest, unless they stand out."""

        def affordable() -> bool:
            return self._spent.work < limit

        first = starts[0].posterior
        assert isinstance(first, RivalPosterior)
        promising = starts[0].log_evidence > self.own.log_evidence + _PROMISING
        if not (self._is_suspect or promising or (first.body and first.body.work < _CHEAP)):
            return []
        nearest = descend(first, first.linearise(starts[0].at.point), _FIRST_STEPS * (not self._is_poor), affordable)
        if not self._is_poor and (self._is_suspect or Weighed.of(first, nearest).log_evidence > self.own.log_evidence):
            nearest = descend(first, nearest, _MOST_STEPS, affordable)
        found, is_linear = [Weighed.of(first, nearest)], not (first.body or doubt.is_tolerance)
        # A poor fit's noise has soaked up its misfit, and a rival's best fit may be far from where it starts.
        count = _MOST_STARTS if self._is_poor or doubt.may_be_far else self._is_suspect and not is_linear
        for posterior, at, _ in starts if first.body and self._is_suspect else starts[:count]:
            unforgiving = posterior.with_model_error(_SOLVER_ERROR * bool(posterior.model_error))
            if affordable() and (fit := refit(unforgiving, at.point, affordable)):
                found.append(Weighed.of(fit.posterior, fit.at))
        return [each for each in found if np.isfinite(each.log_evidence)]

    def _is_absurd(self, rival: Weighed) -> bool:
        """It needs a k that the material cannot have, where the user's description does not."""
        description = self._prepared.description
        allowed, believed = plausible(description), not description.conductivity.atmospheric.unknown
        log_k, sd = rival.log_k()  # on a long ridge, its best fit may be just outside the range and much of it inside
        is_own_possible = not allowed.excludes(self.own.log_k()[0], 0.0).any()
        return bool(allowed.excludes(log_k, sd / 2).any() and is_own_possible and not believed)

    def _alternative(self, doubt: Doubt, rival: Weighed, fitted: bool) -> Alternative:
        posterior, point = rival.posterior, rival.at.point.copy()
        assert isinstance(posterior, RivalPosterior)
        point[posterior.free] += (not fitted) * rival.at.laplace().step * posterior.spread[posterior.free]
        moved, before = posterior.constrain(point[None]), posterior.unmoved(point[None])
        words = posterior.rival.words(*({name: each[0] for name, each in one.items()} for one in (moved, before)))
        factor, own = rival.log_evidence - self.own.log_evidence, self._misfit
        curves = posterior.curves(moved) if factor > 0 and fitted else self._curves
        left = slow_misfit(posterior.model, curves) if curves is not self._curves else own
        what_if = doubt.what_if and -TIE < factor < STANDS_OUT
        return Alternative(
            doubt.cause,
            factor,
            *rival.log_k(),
            words.subject if factor > 0 or what_if else doubt.about,
            words.change,
            doubt.parting,
            self._explained(left),
            np.sqrt(max(own.over_scatter**2 - left.over_scatter**2, 0.0)) * self._misfits,
            tuple(each[0] for each in curves) if curves is not self._curves else (),
            what_if,
        )

    def _explained(self, left: Misfit) -> float | None:
        """A tolerance may hide a slip from the residuals. Without any, a rival must have a misfit to explain."""
        own, exact = self._misfit.over_scatter, self._prepared.description.exact
        if self._misfits or (exact and own):
            return 1 - (left.over_scatter / own) ** 2
        return 0.0 if exact else None


def _strain(own: Weighed) -> float:
    """The sum of the tolerances' squared scores at the best fit, less what chance would give."""
    posterior, factor = own.posterior, own.at.laplace().factor
    claimed = np.isin(posterior.free, [posterior.scalars[each.name] for each in claims(posterior.description)])
    return float(np.sum((own.at.point[posterior.free] ** 2 - 1 + np.sum(factor**2, axis=1))[claimed]))
