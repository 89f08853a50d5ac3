"""Joining the other processes of one job. Nothing listens unless the user asks for this."""

import json
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from jaxheat._runtime.errors import InputError

_POLL_SECONDS, _LEAVING_SECONDS = 0.2, 30
_SILENT_SECONDS = 100  # after which a process counts as dead


class Cluster(NamedTuple):
    coordinator: str  # as address:port
    own_address: str  # by which this machine reaches the coordinator
    processes: int
    process_id: int


@contextmanager
def joined(cluster: Cluster | None) -> Iterator[None]:
    """Enter it before any JAX operation."""
    if cluster is None:
        yield
        return
    import jax

    jax.config.update("jax_enable_preemption_service", False)  # it would swallow a scheduler's SIGTERM
    jax.config.update("jax_enable_recoverability", True)  # or one process's death would abort the others
    jax.distributed.initialize(
        cluster.coordinator,
        cluster.processes,
        cluster.process_id,
        coordinator_bind_address=cluster.coordinator,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=_SILENT_SECONDS,
        shutdown_timeout_seconds=_LEAVING_SECONDS,
    )
    _keep_collectives_to(cluster.own_address)
    try:
        yield
    except InputError:  # they all raise it
        _leave(cluster)
        raise
    _leave(cluster)


def _leave(cluster: Cluster) -> None:
    """Process 0 goes last, since the others abort without it."""
    import jax

    wait_for_all()
    if cluster.process_id == 0:
        wait_for_all()
    jax.distributed.shutdown()


def wait_for_all() -> list[int]:
    """The processes that live, once they are all here. That takes as long as it takes, and Ctrl-C is heard.

    A collective would give up on a process that is still fitting.
    """
    import jax

    if (count := jax.process_count()) == 1:
        return [0]
    living: Future[list[int]] = Future()

    def meet() -> None:
        try:
            living.set_result(sorted(_client().get_live_nodes(list(range(count)))))
        except Exception as error:
            living.set_exception(error)

    threading.Thread(target=meet, daemon=True).start()
    while not wait([living], _POLL_SECONDS).done:
        pass
    return living.result()


def post(topic: str, number: int, value: Any) -> None:
    """Leave a value with the coordinator, where it outlives this process."""
    _client().key_value_set(f"jaxheat/{topic}/{number}", json.dumps(value), allow_overwrite=True)


def posted(topic: str) -> dict[int, Any]:
    found = _client().key_value_dir_get(f"jaxheat/{topic}")
    return {int(key.rpartition("/")[2]): json.loads(value) for key, value in found}


def _keep_collectives_to(address: str) -> None:
    """Left alone, gloo listens at whatever the machine's name resolves to, even when the coordinator is on loopback."""
    from jax._src.lib import _jax
    from jax._src.xla_bridge import make_cpu_client
    from jax.extend.backend import register_backend_factory

    collectives = _jax.make_gloo_tcp_collectives(_client(), hostname=address)
    register_backend_factory("cpu", lambda: make_cpu_client(collectives), fail_quietly=False)


def _client() -> Any:
    from jax._src.distributed import global_state  # JAX has no public name for it

    return global_state.client
