"""Independent jobs, on this process's devices or on a Dask cluster. Nothing here listens on a port."""

import contextlib
import threading
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import jax

from jaxheat._inference.sampling.turns import map_on_devices
from jaxheat._runtime.blas import one_blas_thread
from jaxheat._runtime.errors import InputError, printable
from jaxheat._runtime.log import log

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_MOST_STARTS = 2  # one worker may die by chance. A job that has outlived two is taken to kill them
_one_job_per_worker = threading.Lock()  # NumPyro's handlers share one stack among a process's threads


def map_jobs(job: Callable[[T], R], items: Sequence[T], scheduler: str | None, lost: Callable[[T, str], R]) -> list[R]:
    """`job` of each item, in order. On a cluster, `lost(item, cause)` stands in for a job that no worker can do."""
    if scheduler is not None:
        return _on_cluster(job, items, scheduler, lost)
    devices = jax.local_devices()
    with one_blas_thread():  # once for all threads, since the setting is the process's
        if len(devices) == 1:
            return [job(item) for item in items]
        # Round robin, since neighbours tend to cost about the same.
        shares = {device: range(first, len(items), len(devices)) for first, device in enumerate(devices)}
        results = map_on_devices(lambda number: job(items[number]), shares)
    return [results[devices[number % len(devices)]][number // len(devices)] for number in range(len(items))]


def _on_cluster(job: Callable[[T], R], items: Sequence[T], address: str, lost: Callable[[T, str], R]) -> list[R]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            '--scheduler: this needs Dask. Install jaxheat with it, as in: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {printable(address)}: no Dask scheduler answers there ({error}). Give the address that "
            "`dask scheduler` prints, like tcp://127.0.0.1:8786."
        ) from None
    batch, results = f"jaxheat-{uuid.uuid4().hex}", dict[int, R]()
    with client:
        if not client.nthreads():
            log.info("The scheduler has no workers yet, so the batch waits for them")
        running, numbers = as_completed(loop=client.loop), {}

        def submit(number: int) -> None:
            future = client.submit(_on_worker, job, items[number], lost, Path.cwd(), [batch, str(number)], pure=False)
            numbers[future.key] = number
            running.add(future)

        for number in range(len(items)):
            submit(number)
        for future in running:
            number = numbers.pop(future.key)
            try:
                results[number] = future.result()
            except KilledWorker:  # Dask also blames the jobs that only waited on the dead workers
                submit(number)
                continue
            except Exception as error:
                results[number] = lost(items[number], f"Its worker failed ({type(error).__name__}: {error}).")
            future.release()
            log.info(f"{len(results)} of {len(items)} have ended")
    return [results[number] for number in range(len(items))]


def _on_worker(job: Callable[[T], R], item: T, lost: Callable[[T, str], R], folder: Path, key: list[str]) -> R:
    """Dask runs a dead worker's jobs again. Their starts are counted on the scheduler, which outlives the worker."""
    import dask
    from distributed import get_client

    with _one_job_per_worker:
        client = get_client()
        if (starts := client.get_metadata(key, 0)) >= _MOST_STARTS:
            return lost(item, f"It killed {starts} workers, perhaps for lack of memory.")
        if not folder.is_dir():
            return lost(item, f"Its worker does not see {folder}. Run the batch on a disk that the workers share.")
        client.set_metadata(key, starts + 1)
        # xarray would otherwise take the cluster's locks to write a result.
        with contextlib.chdir(folder), one_blas_thread(), dask.config.set(scheduler="synchronous"):
            return job(item)
