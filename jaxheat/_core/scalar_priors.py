"""The prior of one number. The model, the reports, `design` and `predict` all use these.

Each is a pytree, so new numbers do not recompile a model. `bound` is a probe's greatest distance from the centre, which
only the priors of positions use. A score is a standard normal variable, and `quantile` maps it to the prior.
"""

import math
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from jaxheat._core.arrays import Number

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Bound = float | np.ndarray
_EDGE = 1e-12


class Normal(NamedTuple):
    loc: float
    scale: float

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Self:
        return cls(mean, sd)

    def distribution(self, bound: Number) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Normal(self.loc, self.scale)

    def quantile(self, scores: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        return self.loc + self.scale * scores

    def score(self, values: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        return (values - self.loc) / self.scale

    def unconstrained(self, values: np.ndarray, bound: Bound) -> np.ndarray:
        """In NumPyro's coordinate."""
        return values

    def linearised(self, centre: float, scores: np.ndarray, bound: float) -> np.ndarray:
        """`scores` prior standard deviations from `centre`, along the line on which readings are most nearly linear."""
        return centre + self.scale * scores


class LogNormal(NamedTuple):
    """Of the excess over `least`, if there is one."""

    loc: float
    scale: float
    least: float | None = None

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Self:
        variance = math.log1p((sd / mean) ** 2)
        return cls(math.log(mean) - variance / 2, math.sqrt(variance))

    def distribution(self, bound: Number) -> "Distribution":
        import numpyro.distributions as dist

        if self.least is None:
            return dist.LogNormal(self.loc, self.scale)
        shift = dist.transforms.AffineTransform(self.least, 1.0, domain=dist.constraints.positive)
        return dist.TransformedDistribution(dist.LogNormal(self.loc, self.scale), shift)

    def quantile(self, scores: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        return (self.least or 0.0) + np.exp(self.loc + self.scale * scores)

    def score(self, values: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        return (self.unconstrained(values, bound) - self.loc) / self.scale

    def unconstrained(self, values: np.ndarray, bound: Bound) -> np.ndarray:
        return np.log(np.maximum(values - (self.least or 0.0), 1e-300))

    def linearised(self, centre: float, scores: np.ndarray, bound: float) -> np.ndarray:
        return centre * np.exp(self.scale * scores)


class TruncatedNormal(NamedTuple):
    """A position: normal, but between the centre and the surface."""

    loc: float
    scale: float

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Self:
        return cls(mean, sd)

    def distribution(self, bound: Number) -> "Distribution":
        import numpyro.distributions as dist

        return dist.TruncatedNormal(self.loc, self.scale, low=0.0, high=bound)

    def quantile(self, scores: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        low, high = self._ends(bound)
        return np.clip(self.loc + self.scale * _probit(low + (high - low) * _cdf(scores)), 0, bound)

    def score(self, values: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        low, high = self._ends(bound)
        return _probit((_cdf((values - self.loc) / self.scale) - low) / (high - low))

    def unconstrained(self, values: np.ndarray, bound: Bound) -> np.ndarray:
        return _logit(values / bound)

    def linearised(self, centre: float, scores: np.ndarray, bound: float) -> np.ndarray:
        return _linear_in_square(self.quantile(even_scores(200), bound), scores)

    def _ends(self, bound: Bound) -> tuple[np.ndarray, np.ndarray]:
        return _cdf(-self.loc / self.scale), _cdf((bound - self.loc) / self.scale)


class Uniform(NamedTuple):
    """A position that may be anywhere between the centre and the surface."""

    def distribution(self, bound: Number) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Uniform(0.0, bound)

    def quantile(self, scores: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        return bound * _cdf(scores)

    def score(self, values: np.ndarray, bound: Bound = math.inf) -> np.ndarray:
        return _probit(values / bound)

    def unconstrained(self, values: np.ndarray, bound: Bound) -> np.ndarray:
        return _logit(values / bound)

    def linearised(self, centre: float, scores: np.ndarray, bound: float) -> np.ndarray:
        return _linear_in_square(self.quantile(even_scores(200), bound), scores)


ScalarPrior = Normal | LogNormal | TruncatedNormal | Uniform
FAMILIES: dict[str, type[ScalarPrior]] = {  # by the names that results store
    "normal": Normal,
    "lognormal": LogNormal,
    "truncated-normal": TruncatedNormal,
    "uniform": Uniform,
}


def even_scores(count: int) -> np.ndarray:
    """The middles of `count` equally likely slices of a standard normal."""
    return _probit((np.arange(count) + 0.5) / count)


def _linear_in_square(positions: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Near the centre a reading follows r², with no slope in r. So a position gets its square's mean and sd."""
    root = np.sqrt(np.mean(positions**2))
    return root + scores * np.std(positions**2) / (2 * root)


def _cdf(scores: Bound) -> np.ndarray:
    from scipy.special import ndtr  # slow to import, and reading an experiment does not need it

    return ndtr(scores)


def _probit(shares: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(np.clip(shares, 1e-300, 1 - 1e-16))


def _logit(shares: np.ndarray) -> np.ndarray:
    shares = np.clip(shares, _EDGE, 1 - _EDGE)
    return np.log(shares / (1 - shares))
