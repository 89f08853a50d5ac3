"""Independent jobs, sharded over every device of every process."""

import itertools
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxheat._inference.sampling.threads import one_blas_thread
from jaxheat._inference.sampling.turns import map_on_devices
from jaxheat._jobs.batch.cluster import post, posted, wait_for_all
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log

_calls = itertools.count()


def spread(job: Callable[[int], Any], count: int, *, plan: Any, lost: Callable[[int], Any] | None = None) -> list[Any]:
    """`job` of each number below `count`, in order and in every process. Its results and `plan` must suit JSON.

    `plan` says what the numbers stand for, and processes that disagree on it refuse to start. If a process dies, the
    others take over its jobs. One that it had begun may be what killed it, so `lost`, if given, stands in for that.
    """
    sharding = NamedSharding(Mesh(np.array(jax.devices()), ("device",)), PartitionSpec("device"))
    if len(wait_for_all()) < jax.process_count():
        raise InputError("One of the processes has died before the work began. Start them all again.")
    plans = _gather(sharding, dict.fromkeys(sharding.addressable_devices, (count, plan)))
    if any(each != plans[0] for each in plans):
        raise InputError("The processes were given different work. Give each the same files and options.")
    topic = str(next(_calls))
    if jax.process_count() > 1:
        job = partial(_posting, job, lost, topic)

    # Dealt like cards, since neighbours tend to cost about the same.
    hands = [range(first, count, jax.device_count()) for first in range(jax.device_count())]
    slices = sharding.devices_indices_map((len(hands),))
    done = _run(job, {device: hands[slices[device][0]][0] for device in jax.local_devices()})
    if len(living := wait_for_all()) < jax.process_count():
        return _taking_over(job, count, topic, living)
    gathered = _gather(sharding, done)
    return [gathered[number % len(hands)][number // len(hands)] for number in range(count)]


def _run(job: Callable[[int], Any], shares: Mapping[Any, Sequence[int]]) -> Mapping[Any, list[Any]]:
    with one_blas_thread():  # once for all threads, since the setting is the process's
        if len(shares) == 1:
            return {device: [job(number) for number in share] for device, share in shares.items()}
        return map_on_devices(job, shares)


def _posting(job: Callable[[int], Any], lost: Callable[[int], Any] | None, topic: str, number: int) -> Any:
    if lost:
        post(topic, number, lost(number))
    post(topic, number, result := job(number))
    return result


def _taking_over(job: Callable[[int], Any], count: int, topic: str, living: list[int]) -> list[Any]:
    """A collective needs every process, so the results go through the coordinator."""
    log.warning(f"{jax.process_count() - len(living)} of the processes died, and the others take over the work.")
    while len(results := posted(topic)) < count:
        living = wait_for_all()  # all have read the same results before any adds to them
        left = [number for number in range(count) if number not in results]
        devices = [each for each in jax.devices() if each.process_index in living]
        _run(job, {each: left[devices.index(each) :: len(devices)] for each in jax.local_devices()})
        wait_for_all()
    return [results[number] for number in range(count)]


def _gather(sharding: NamedSharding, own: Mapping[Any, Any]) -> list[Any]:
    """Every device's value, given those of this process's devices. Call it once all processes are here."""
    texts = {device: np.frombuffer(json.dumps(value).encode(), np.uint8) for device, value in own.items()}
    width = _all_rows(sharding, {device: np.array([len(text)], np.int32) for device, text in texts.items()}).max()
    padded = {device: np.pad(text, (0, width - len(text)), constant_values=ord(" ")) for device, text in texts.items()}
    return [json.loads(row.tobytes()) for row in _all_rows(sharding, padded)]


def _all_rows(sharding: NamedSharding, rows: Mapping[Any, np.ndarray]) -> np.ndarray:
    shards = [jax.device_put(row[None], device) for device, row in rows.items()]
    whole = jax.make_array_from_single_device_arrays((sharding.num_devices, shards[0].size), sharding, shards)
    if whole.is_fully_addressable:
        return np.asarray(whole)
    with _silent_stdout():
        return process_allgather(whole, tiled=True)


@contextmanager
def _silent_stdout() -> Iterator[None]:
    """Gloo announces its connections there, from C++."""
    sys.stdout.flush()
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)
