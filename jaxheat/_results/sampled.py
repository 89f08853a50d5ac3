"""What a fit hands over to be summarised and stored."""

from typing import NamedTuple

import numpy as np

MAX_RHAT = 1.01


class Convergence(NamedTuple):
    kernel: str
    converged: bool
    min_ess: float
    max_rhat: float
    slowest: str  # the quantity with the least ESS
    wanted_ess: int
    steps: int


class Fitted(NamedTuple):
    """One run's modelled readings without noise, each as [time, sensor]."""

    mean: np.ndarray
    q025: np.ndarray
    q975: np.ndarray


class Sampled(NamedTuple):
    conductivity: np.ndarray  # [chain, draw, entry]
    parameters: dict[str, np.ndarray]  # each [chain, draw]
    log_density: np.ndarray
    fitted: tuple[Fitted, ...]
    replicates: tuple[np.ndarray, ...]  # per run: readings with noise as [draw, time, sensor], NaN where not fitted
    prior_conductivity: np.ndarray  # [draw, entry]
    blocks: tuple[int | None, ...]  # per run, how many its rows were averaged into
    convergence: Convergence
    seed: int
    device: str
