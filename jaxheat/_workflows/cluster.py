"""Joining the other processes of one job. Nothing listens unless the user asks for this."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

_POLL_SECONDS, _LEAVING_SECONDS = 0.2, 30
_meetings = count()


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
    jax.distributed.initialize(
        cluster.coordinator,
        cluster.processes,
        cluster.process_id,
        coordinator_bind_address=cluster.coordinator,
        cluster_detection_method="deactivate",
        shutdown_timeout_seconds=_LEAVING_SECONDS,
    )
    _keep_collectives_to(cluster.own_address)
    yield
    wait_for_all()
    jax.distributed.shutdown()


def wait_for_all() -> None:
    """For as long as it takes, and Ctrl-C is heard. A collective would give up on a process that is still fitting."""
    import jax

    if jax.process_count() > 1:
        client, meeting = _client(), f"jaxheat/{next(_meetings)}"
        client.key_value_set(f"{meeting}/{jax.process_index()}", "here")
        while len(client.key_value_dir_get(meeting)) < jax.process_count():
            time.sleep(_POLL_SECONDS)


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
