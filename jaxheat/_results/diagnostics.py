"""ESS, R-hat and MCSE, from ArviZ."""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxheat._results.view import Unknown

_FEWEST_DRAWS = 4  # per chain, for ArviZ


class Diagnostic(NamedTuple):
    """The convergence diagnostics of one unknown. NaN stands for what the draws cannot tell."""

    unknown: Unknown
    rhat: float
    bulk_ess: float
    tail_ess: float
    mcse: float  # of the mean, in the unknown's unit


def diagnose(unknowns: Sequence[Unknown]) -> list[Diagnostic]:
    return [_diagnose(unknown) for unknown in unknowns]


def _diagnose(unknown: Unknown) -> Diagnostic:
    az, draws = arviz(), unknown.draws
    mean_ess = _compute(az.ess, draws, method="mean")
    return Diagnostic(
        unknown,
        _compute(az.rhat, draws) if len(draws) > 1 else np.nan,
        _compute(az.ess, draws),
        _compute(az.ess, draws, method="tail", prob=(0.05, 0.95)),  # the versions' defaults differ
        # This is `az.mcse`, which in ArviZ 0.23 first compiles a function wherever Numba is installed.
        float(draws.std(ddof=1) / np.sqrt(mean_ess)) if mean_ess > 0 else np.nan,
    )


def ess_growth(unknown: Unknown) -> tuple[Unknown, np.ndarray, np.ndarray]:
    """The unknown, growing counts of its draws, and the bulk ESS that the chains had reached at each."""
    chains, length = unknown.draws.shape
    lengths = np.unique(np.linspace(0, length, 9).astype(int))[1:]
    return unknown, chains * lengths, np.array([_compute(arviz().ess, unknown.draws[:, :cut]) for cut in lengths])


@cache
def arviz() -> Any:
    """Import ArviZ, quietly and only when it is first needed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ 0.23 announces its successor
        try:
            return import_module("arviz")
        except OSError:  # it also notes the date in the user's cache folder, which may be read-only
            return _import_with_spare_cache()


@contextmanager
def jax_left_unloaded() -> Iterator[None]:
    """Keep JAX from being imported while plots are drawn.

    ArviZ 1 leaves a stub that loads JAX on first use, and matplotlib uses it to recognise JAX's arrays.
    """
    arviz()
    stub = None if "jaxlib" in sys.modules else sys.modules.pop("jax", None)
    try:
        yield
    finally:
        if stub is not None:
            sys.modules.setdefault("jax", stub)


def _import_with_spare_cache() -> Any:
    earlier = os.environ.get("XDG_CACHE_HOME")
    try:
        with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
            return import_module("arviz")
    finally:
        os.environ.pop("XDG_CACHE_HOME", None)
        if earlier is not None:
            os.environ["XDG_CACHE_HOME"] = earlier


def _compute(function: Any, draws: np.ndarray, **options: Any) -> float:
    # ArviZ would give draws that never vary a perfect ESS.
    if draws.shape[1] < _FEWEST_DRAWS or not 0 < np.ptp(draws) < np.inf:
        return np.nan
    data = xr.Dataset({"x": (("chain", "draw"), draws)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return float(function(data, **options)["x"])
