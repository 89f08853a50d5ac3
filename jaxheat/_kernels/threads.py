"""Spreading compiled calls over cores. Results never depend on how many there are."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import jax
from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 8


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, and BLAS's idle threads would spin on the cores that the solver needs."""
    with threadpool_limits(1, "blas"):
        yield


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
