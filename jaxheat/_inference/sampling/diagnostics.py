"""Rank-normalised split R-hat and bulk ESS (Vehtari and others, 2021), for the stopping rule.

They give ArviZ's numbers, which the tests check, without its import time and with one sort per quantity.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from jaxheat._inference.sampling.threads import map_in_threads


class Mixing(NamedTuple):
    ess: float
    rhat: float  # NaN for draws that never vary, which is a failure


def diagnose(draws: Mapping[str, np.ndarray]) -> dict[str, Mixing]:
    """Of each quantity's draws, as [chain, draw]."""
    chains, length = next(iter(draws.values())).shape
    total = chains * (length // 2 * 2)
    # Tied draws share their mean rank, which may be a half.
    scores = ndtri((np.arange(2, 2 * total + 1) / 2 - 3 / 8) / (total + 1 / 4))
    return dict(zip(draws, map_in_threads(partial(_diagnose, scores), list(draws.values())), strict=True))


def _diagnose(scores: np.ndarray, draws: np.ndarray) -> Mixing:
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    order = np.argsort(split, axis=None)
    ordered = split.ravel()[order]
    if half < 2 or not ordered[0] < ordered[-1]:
        return Mixing(np.nan, np.nan)
    folded = np.abs(ordered - (ordered[len(ordered) // 2 - 1] + ordered[len(ordered) // 2]) / 2)
    refold = np.argsort(folded, kind="stable")  # two sorted runs, which merge in linear time
    bulk = _normal_scores(scores, ordered, order).reshape(split.shape)
    tail = _normal_scores(scores, folded[refold], order[refold]).reshape(split.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Mixing(_ess(bulk), float(np.max([_rhat(bulk), _rhat(tail)])))


def _normal_scores(scores: np.ndarray, ordered: np.ndarray, order: np.ndarray) -> np.ndarray:
    bounds = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    result = np.empty(len(ordered))
    result[order] = np.repeat(scores[bounds[:-1] + bounds[1:] - 1], np.diff(bounds))
    return result


def _rhat(chains: np.ndarray) -> float:
    between, within = chains.mean(axis=1).var(ddof=1), chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between / within + 1 - 1 / chains.shape[1]))


def _ess(chains: np.ndarray) -> float:
    length, means = chains.shape[1], chains.mean(axis=1)
    size = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(chains - means[:, None], size)
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=0), size)[:length] / length
    correlations = 1 - (covariances[0] * length / (length - 1) - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1
    # Geyer's rule: sum neighbouring pairs while they are positive, and never let them rise.
    count = max((length - 1) // 2, 1)
    pairs = correlations[: 2 * count].reshape(count, 2).sum(axis=1)
    used = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    time = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + max(correlations[2 * used], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
