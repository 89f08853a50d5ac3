"""Rank-normalised split R-hat and bulk ESS, for the stopping rule.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (Bayesian Analysis 16, 2021).
The figures equal ArviZ's, which takes seconds to import.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import gelman_rubin
from scipy import fft
from scipy.special import ndtri

from jaxheat._inference.sampling.threads import map_in_threads


class Mixing(NamedTuple):
    ess: float
    rhat: float  # NaN for draws that never vary, which is a failure


def diagnose(draws: Mapping[str, np.ndarray]) -> dict[str, Mixing]:
    """Each quantity's ESS and R-hat, from its draws [chain, draw]."""
    chains, length = next(iter(draws.values())).shape
    total = chains * (length // 2 * 2)
    # The normal score of every rank from 1 to `total`, in steps of ½, since tied draws share their mean rank.
    scores = ndtri((np.arange(2, 2 * total + 1) / 2 - 3 / 8) / (total + 1 / 4))
    return dict(zip(draws, map_in_threads(partial(_diagnose, scores), list(draws.values())), strict=True))


def _diagnose(scores: np.ndarray, draws: np.ndarray) -> Mixing:
    """R-hat is the larger of those of the ranks of x (the bulk) and of |x − median| (the tails)."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    order = np.argsort(split, axis=None)
    ordered = split.ravel()[order]
    if half < 2 or not ordered[0] < ordered[-1]:
        return Mixing(np.nan, np.nan)
    folded = np.abs(ordered - (ordered[len(ordered) // 2 - 1] + ordered[len(ordered) // 2]) / 2)
    folded_order = np.argsort(folded, kind="stable")  # two sorted runs, which merge in linear time
    bulk = _normal_scores(scores, ordered, order).reshape(split.shape)
    tail = _normal_scores(scores, folded[folded_order], order[folded_order]).reshape(split.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Mixing(_ess(bulk), float(np.max([gelman_rubin(bulk), gelman_rubin(tail)])))


def _normal_scores(scores: np.ndarray, ordered: np.ndarray, order: np.ndarray) -> np.ndarray:
    """z = Φ⁻¹((rank − 3/8) / (n + 1/4)) for each draw. `ordered` are the sorted draws, and `order` their indices."""
    tie_edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    result = np.empty(len(ordered))
    result[order] = np.repeat(scores[tie_edges[:-1] + tie_edges[1:] - 1], np.diff(tie_edges))
    return result


def _ess(chains: np.ndarray) -> float:
    """ESS = n / τ, with τ = 1 + 2 Σ ρ(lag) summed by Geyer's (1992) initial monotone sequence.

    NumPyro's `effective_sample_size` ends the sum differently and puts no floor on τ, so it does not match ArviZ.
    """
    length, means = chains.shape[1], chains.mean(axis=1)
    size = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(chains - means[:, None], size)
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=0), size)[:length] / length
    correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1
    # Sum neighbouring pairs while they are positive, and never let them rise.
    count = max((length - 1) // 2, 1)
    pairs = correlations[: 2 * count].reshape(count, 2).sum(axis=1)
    used = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    tau = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + max(correlations[2 * used], 0)
    return float(chains.size / max(tau, 1 / np.log10(chains.size)))
