"""The numbers that fix the paper's prior."""

from typing import NamedTuple

LOG_K_SITE = "log_k"  # ln k at knots 1 to n, sampled through a bijection onto Q
K_SITE = "k"  # k at those knots, sampled under the mask
SIGMA2_RATE = 1.0  # σ2 ~ Gamma(shape 1, scale 1), which is this exponential distribution


class PaperSetting(NamedTuple):
    """What the prior and Q need of an experiment, in SI units. Uncertain quantities take their central values."""

    atmospheric: float  # k at t = 0
    pieces: int
    duration: float
    integral_limit: float  # H4: the most that ∫k dt may be
    heating_rate: float  # H5: c = αβ/(ρCp)
