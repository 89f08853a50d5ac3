"""Everything that the paper's prior needs for one setting, built once: the sampler and its normaliser."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # which imports `interpolate` on first use

from jaxheat._gmrf.admissible_set import region
from jaxheat._gmrf.rejection import MOST_PROPOSALS, Sampler, log_masses, sampler, weigh
from jaxheat._gmrf.setting import PaperSetting
from jaxheat._gmrf.tabulated import Curve
from jaxheat._runtime.cache.decorators import compiled, remembered
from jaxheat._runtime.errors import InputError

_LOG_S = np.linspace(np.log(1e-4), np.log(60.0), 28)
_BLOCK, _MOST_BLOCKS = 4096, 48
_STANDARD_ERROR = 0.01
_UNUSABLE = 0.2  # an error that rests on so few proposals may itself be far off
_CHECKED, _NEGLIGIBLE = 136, 1e-4  # values of σ2; a chance that a draw runs out of proposals
_ROUGH_BELOW = 0.01  # for smaller s, where the hyperprior has little weight, three times that error will do


class Field(NamedTuple):
    sampler: Sampler
    log_integral: Curve  # of ln s: ln ∫ exp(−excess energy / s²) dv over Q
    errors: np.ndarray  # the standard error of each node

    def log_z0(self, sigma2: jax.Array) -> jax.Array:
        """The log of the chance that the untruncated field falls in Q."""
        q = self.sampler.region
        s, n = sigma2 * q.tau, q.pieces
        untruncated = n / 2 * jnp.log(2 * jnp.pi * s**2) - jnp.log(n + 1.0) / 2
        return self.log_integral(jnp.log(s)) - self.sampler.near_mode.lowest_energy / s**2 - untruncated

    def log_density(self, excess_energy: jax.Array, sigma2: jax.Array) -> jax.Array:
        """Of a point of Q."""
        s = sigma2 * self.sampler.region.tau
        return -excess_energy / s**2 - self.log_integral(jnp.log(s))

    def few_draws(self, sigma2: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """v, from one block of the table's compiled proposals. Like `draw`, it resamples if too few are accepted."""
        s = np.float64(sigma2 * float(self.sampler.region.tau))
        masses = [float(each) for each in _log_masses(self.sampler, s)]
        uniforms = jnp.asarray(rng.random((self.sampler.region.pieces, _BLOCK)))
        v, log_weights, _ = map(np.asarray, _propose(self.sampler, s, uniforms, masses[1] < masses[0]))
        scores = np.minimum(log_weights - min(masses) + rng.exponential(size=_BLOCK), 0)
        return v[np.argsort(-scores, kind="stable")[:count]]

    def chance_of_inexact_draw(self, sigma2: np.ndarray) -> float:
        """How often, at these values of σ2, a draw runs out of proposals."""
        s = sigma2 * float(self.sampler.region.tau)
        log_masses = np.array([_log_masses(self.sampler, each) for each in s]).min(axis=1)
        log_acceptance = self.log_integral(np.log(s), np) - log_masses
        return float(np.mean(np.exp(-MOST_PROPOSALS * np.exp(log_acceptance))))

    def check_exact_draws(self) -> None:
        """For the exchange step, which may ask for a draw at any σ2."""
        with jax.core.eval_context():
            sigma2 = np.exp(np.linspace(_LOG_S[0], _LOG_S[-1], _CHECKED)) / float(self.sampler.region.tau)
            worst = max(self.chance_of_inexact_draw(each) for each in sigma2[:, None])
        if not worst <= _NEGLIGIBLE:
            raise InputError(
                f"conductivity.pieces: with {self.sampler.region.pieces} pieces the t-walk's exchange step cannot "
                "draw the prior exactly. Use 30 or fewer, or the default kernel, which makes no such draw."
            )

    def error_of_log_z0(self, sigma2: np.ndarray) -> float:
        """The table's standard error, averaged over these values of σ2."""
        return float(np.mean(np.interp(np.log(sigma2 * float(self.sampler.region.tau)), _LOG_S, self.errors)))


@lru_cache(maxsize=4)
@remembered
def field(setting: PaperSetting) -> Field:
    with jax.core.eval_context():  # a user's model may ask for it while it is being traced
        built = jax.device_put(sampler(region(setting)))

        # Every node sees the same numbers, so the errors that remain vary smoothly with s.
        @cache
        def uniforms(block: int) -> jax.Array:
            return jnp.asarray(np.random.default_rng(block).random((setting.pieces, _BLOCK)))

        values, slopes, errors = np.array([_node(built, s, uniforms) for s in np.exp(_LOG_S)]).T
    slopes[-1] = 0.0  # the field is uniform on Q from here on
    # A node at which both envelopes fail keeps its large error, and takes its value from its neighbours.
    if 1 < (known := errors < _UNUSABLE).sum() < len(known):
        bridge = scipy.interpolate.CubicHermiteSpline(_LOG_S[known], values[known], slopes[known])
        values, slopes = bridge(_LOG_S), bridge(_LOG_S, 1)
    return Field(built, Curve(_LOG_S[0], _LOG_S[1] - _LOG_S[0], values, slopes), errors)


def _node(built: Sampler, s: float, uniforms: Callable[[int], jax.Array]) -> tuple[float, float, float]:
    """From the envelope of less mass, or from the other if its weights prove more even."""
    near_mode, over_cells = map(float, _log_masses(built, s))
    wanted = _STANDARD_ERROR * (1 if s > _ROUGH_BELOW else 3)
    first = _estimate(built, s, uniforms, over_cells < near_mode, wanted)
    if first[-1] <= 3 * wanted:
        return first
    return min(first, _estimate(built, s, uniforms, over_cells >= near_mode, wanted), key=lambda each: each[-1])


def _estimate(
    built: Sampler, s: float, uniforms: Callable[[int], jax.Array], over_cells: bool, wanted: float
) -> tuple[float, float, float]:
    """The log integral as that of the proposals' mean weight, its slope, and its standard error."""
    log_sums, count, error = np.full(3, -1e300), 0, 1.0  # of the weights, their squares, and weight times energy
    while count < _MOST_BLOCKS * _BLOCK and error > wanted:
        _, log_weights, energies = map(np.asarray, _propose(built, s, uniforms(count // _BLOCK), over_cells))
        count += _BLOCK
        if np.isfinite(peak := log_weights.max()):
            weights = np.exp(log_weights - peak)
            sums = np.maximum([weights.sum(), weights @ weights, weights @ energies], 1e-300)
            log_sums = np.logaddexp(log_sums, np.log(sums) + peak * np.array([1, 2, 1]))
            error = np.sqrt(max(np.exp(log_sums[1] - 2 * log_sums[0]) - 1 / count, 0))
    return log_sums[0] - np.log(count), 2 * np.exp(log_sums[2] - log_sums[0]) / s**2, error


_log_masses = compiled(log_masses)


@compiled(static_argnames="over_cells")
def _propose(built: Sampler, s: jax.Array, uniforms: jax.Array, over_cells: bool) -> tuple[jax.Array, ...]:
    v, log_weights = weigh(built, s, uniforms, over_cells)
    return v, log_weights, jnp.where(jnp.isfinite(log_weights), built.excess_energy(v), 0.0)
