"""Spreading compiled calls over cores. Results never depend on how many there are."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 8


def map_in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, with JAX arrays in the results fetched as NumPy arrays."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(len(items), cores, _MOST_THREADS)
    float64 = jax.enable_x64.value

    def run(item: T) -> R:
        with jax.enable_x64(float64):  # the setting belongs to a thread
            return jax.device_get(function(item))

    if workers < 2:
        return [run(item) for item in items]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)
