"""A thread for each device of this process. They take turns, since NumPyro's handlers share one global stack.

So one thread at a time runs Python, while the others' devices compute.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

R = TypeVar("R")

_turn, _own = threading.Lock(), threading.local()


class _Stopped(BaseException):
    """Another thread failed or was interrupted. Like Ctrl-C, this passes `except Exception`."""


def map_on_devices(function: Callable[[int], R], shares: Mapping[Any, Sequence[int]]) -> dict[Any, list[R]]:
    """`function` of each number in each device's share, with that device as JAX's default."""
    stop, float64 = threading.Event(), jax.enable_x64.value

    def run(device: Any) -> list[R]:
        _own.stop, results = stop, []
        with _turn, jax.enable_x64(float64), jax.default_device(device):  # the settings belong to a thread
            for number in shares[device]:
                if stop.is_set():
                    raise _Stopped
                results.append(function(number))
        return results

    with ThreadPoolExecutor(len(shares)) as pool:
        try:
            futures = {device: pool.submit(run, device) for device in shares}
            for future in wait(futures.values(), return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()
    return {device: future.result() for device, future in futures.items()}


def takes_turns() -> bool:
    return hasattr(_own, "stop")


@contextmanager
def giving_way() -> Iterator[None]:
    """Let the other devices' threads run while this one waits. Never enter it under a NumPyro handler."""
    if not takes_turns():
        yield
        return
    _turn.release()
    try:
        yield
    finally:
        _turn.acquire()
    if _own.stop.is_set():
        raise _Stopped
