"""The prior of one number. The model, the reports, `design` and `predict` all use these.

Each is a pytree, so new numbers do not recompile a model. `Bounds` keep a probe inside the sample, so only the
priors of positions use them. A score is a standard normal variable, and `quantile` maps it to the prior.
"""

import math
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_EDGE = 1e-12


class Bounds(NamedTuple):
    """Each is a number, or an array of NumPy's or JAX's."""

    low: Any
    high: Any

    def share(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / (self.high - self.low)


ANYWHERE = Bounds(0.0, math.inf)


class Normal(NamedTuple):
    loc: float
    scale: float

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Self:
        return cls(mean, sd)

    def distribution(self, bounds: Bounds) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Normal(self.loc, self.scale)

    def quantile(self, scores: np.ndarray, bounds: Bounds = ANYWHERE, xp: ModuleType = np) -> np.ndarray:
        return self.loc + self.scale * scores

    def score(self, values: np.ndarray, bounds: Bounds = ANYWHERE) -> np.ndarray:
        return (values - self.loc) / self.scale

    def unconstrained(self, values: np.ndarray, bounds: Bounds) -> np.ndarray:
        """In NumPyro's coordinate."""
        return values

    def linearised(self, centre: float, scores: np.ndarray, bounds: Bounds) -> np.ndarray:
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

    def distribution(self, bounds: Bounds) -> "Distribution":
        import numpyro.distributions as dist

        if self.least is None:
            return dist.LogNormal(self.loc, self.scale)
        shift = dist.transforms.AffineTransform(self.least, 1.0, domain=dist.constraints.positive)
        return dist.TransformedDistribution(dist.LogNormal(self.loc, self.scale), shift)

    def quantile(self, scores: np.ndarray, bounds: Bounds = ANYWHERE, xp: ModuleType = np) -> np.ndarray:
        return (0.0 if self.least is None else self.least) + xp.exp(self.loc + self.scale * scores)

    def score(self, values: np.ndarray, bounds: Bounds = ANYWHERE) -> np.ndarray:
        return (self.unconstrained(values, bounds) - self.loc) / self.scale

    def unconstrained(self, values: np.ndarray, bounds: Bounds) -> np.ndarray:
        return np.log(np.maximum(values - (self.least or 0.0), 1e-300))

    def linearised(self, centre: float, scores: np.ndarray, bounds: Bounds) -> np.ndarray:
        return centre * np.exp(self.scale * scores)


class TruncatedNormal(NamedTuple):
    """A position: normal, but inside the sample."""

    loc: float
    scale: float

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Self:
        return cls(mean, sd)

    def distribution(self, bounds: Bounds) -> "Distribution":
        import numpyro.distributions as dist

        return dist.TruncatedNormal(self.loc, self.scale, low=bounds.low, high=bounds.high)

    def quantile(self, scores: np.ndarray, bounds: Bounds = ANYWHERE, xp: ModuleType = np) -> np.ndarray:
        """From the nearer tail, which keeps its digits however far out the score is."""
        side, special = xp.where(scores > 0, -1.0, 1.0), _special(xp)
        ends = [(each - self.loc) / self.scale + 0 * scores for each in bounds]
        near, far, share = special.ndtr(
            side * xp.stack([*(xp.where(scores > 0, *ends[::n]) for n in (-1, 1)), scores + 0 * ends[1]])
        )
        within = xp.clip(near + (far - near) * share, 1e-300, 1 - 1e-16)
        return xp.clip(self.loc + self.scale * side * special.ndtri(within), *bounds)

    def score(self, values: np.ndarray, bounds: Bounds = ANYWHERE) -> np.ndarray:
        low, high = self._ends(bounds)
        return _probit((_cdf((values - self.loc) / self.scale) - low) / (high - low))

    def unconstrained(self, values: np.ndarray, bounds: Bounds) -> np.ndarray:
        return _logit(bounds.share(values))

    def linearised(self, centre: float, scores: np.ndarray, bounds: Bounds) -> np.ndarray:
        return _linearised_position(self.quantile(even_scores(200), bounds), scores, bounds)

    def _ends(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        return _cdf((bounds.low - self.loc) / self.scale), _cdf((bounds.high - self.loc) / self.scale)


class Uniform(NamedTuple):
    """A position that may be anywhere in the sample."""

    def distribution(self, bounds: Bounds) -> "Distribution":
        import numpyro.distributions as dist

        return dist.Uniform(*bounds)

    def quantile(self, scores: np.ndarray, bounds: Bounds = ANYWHERE, xp: ModuleType = np) -> np.ndarray:
        return bounds.low + (bounds.high - bounds.low) * _special(xp).ndtr(scores)

    def score(self, values: np.ndarray, bounds: Bounds = ANYWHERE) -> np.ndarray:
        return _probit(bounds.share(values))

    def unconstrained(self, values: np.ndarray, bounds: Bounds) -> np.ndarray:
        return _logit(bounds.share(values))

    def linearised(self, centre: float, scores: np.ndarray, bounds: Bounds) -> np.ndarray:
        return _linearised_position(self.quantile(even_scores(200), bounds), scores, bounds)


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


def _linearised_position(positions: np.ndarray, scores: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Near a centre of symmetry a reading follows r², with no slope in r. So r gets its square's mean and sd."""
    if bounds.low:
        return np.mean(positions) + scores * np.std(positions)
    root = np.sqrt(np.mean(positions**2))
    return root + scores * np.std(positions**2) / (2 * root)


def _special(xp: ModuleType) -> Any:
    """Both are slow to import, and reading an experiment needs neither."""
    return import_module("scipy.special" if xp is np else "jax.scipy.special")


def _cdf(scores: float | np.ndarray) -> np.ndarray:
    return _special(np).ndtr(scores)


def _probit(shares: np.ndarray) -> np.ndarray:
    return _special(np).ndtri(np.clip(shares, 1e-300, 1 - 1e-16))


def _logit(shares: np.ndarray) -> np.ndarray:
    shares = np.clip(shares, _EDGE, 1 - _EDGE)
    return np.log(shares / (1 - shares))
