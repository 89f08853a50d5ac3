"""The numbers that fix the paper's prior."""

from typing import NamedTuple

LOG_K_SITE, K_SITE = "log_k", "k"  # knots 1 to n: through a bijection onto Q, or under its mask
SIGMA2_RATE = 1.0  # σ2 ~ Gamma(shape 1, scale 1), which is this exponential distribution


class PaperSetting(NamedTuple):
    """The numbers that fix the paper's prior and its admissible set Q, from central values."""

    atmospheric: float  # k at t = 0
    pieces: int
    duration: float
    integral_limit: float  # H4: the most that ∫k dt may be
    heating_rate: float  # H5: c = αβ/(ρCp)
