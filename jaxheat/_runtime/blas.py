"""The threads of NumPy's linear algebra."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. Idle ones would spin on the solver's cores, and their number changes last digits."""
    with threadpool_limits(1, "blas"):
        yield
