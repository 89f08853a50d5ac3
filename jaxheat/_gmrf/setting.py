"""The numbers that fix the paper's prior."""

from typing import NamedTuple

import numpy as np
from scipy import special

LOG_K_SITE = "log_k"  # ln k at knots 1 to n
K_SITE = "k"  # k at those knots, in the exponentiated form
LEAST_S = 1e-7  # of s = σ2 τ. Below it, the tables cannot tell a draw from the prior's mode


class Hyperprior(NamedTuple):
    """σ2 ~ Gamma(shape, scale), in 1/s. The defaults are the paper's."""

    shape: float = 1.0
    scale: float = 1.0

    def exceeded_by(self, shares: np.ndarray) -> np.ndarray:
        """The σ2 above which each of these shares of its mass lies."""
        return self.scale * special.gammainccinv(self.shape, shares)

    @property
    def small(self) -> float:
        """A σ2 at the low end: the 0.1 % quantile, or a thousandth of the mean if that is more."""
        return max(float(self.exceeded_by(np.array(0.999))), self.shape * self.scale / 1000)

    def share_below(self, sigma2: float) -> float:
        return float(special.gammainc(self.shape, sigma2 / self.scale))

    def density_of_logarithm(self, log_sigma2: np.ndarray) -> np.ndarray:
        """ln p(ln σ2)."""
        scaled = log_sigma2 - np.log(self.scale)
        return self.shape * scaled - np.exp(scaled) - special.gammaln(self.shape)


class PaperSetting(NamedTuple):
    """What the prior and Q need of an experiment, in SI units. Uncertain quantities take their central values."""

    atmospheric: float  # k at t = 0
    pieces: int
    duration: float
    integral_limit: float  # H4: the most that ∫k dt may be
    heating_rate: float  # H5: c = αβ/(ρCp)
    hyperprior: Hyperprior = Hyperprior()
