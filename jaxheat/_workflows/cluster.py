"""Joining the other processes of one job. Only this module opens a port, and only when asked to."""

import argparse
import ipaddress
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

from jaxheat._errors import InputError, printable, whole_number

_POLL_SECONDS, _LEAVING_SECONDS = 0.2, 30
_meetings = count()


class Cluster(NamedTuple):
    coordinator: str  # as address:port
    own_address: str  # by which this machine reaches the coordinator
    processes: int
    process_id: int


def add_cluster_options(add: Callable[..., Any]) -> None:
    add("--coordinator", metavar="HOST:PORT", help="share the work with other processes; process 0 listens here")
    add("--processes", type=int, metavar="N", help="how many processes share the work")
    add("--process-id", type=int, metavar="I", help="which of them this is, counted from 0")


def read_cluster(arguments: argparse.Namespace) -> Cluster | None:
    """From those options alone. The environment, such as Slurm's, never opens a port."""
    given = (arguments.coordinator, arguments.processes, arguments.process_id)
    if given == (None, None, None):
        return None
    if None in given:
        raise InputError("--coordinator, --processes and --process-id go together. Give all three, or none.")
    processes = whole_number(arguments.processes, 1, 10_000, name="--processes")
    process_id = whole_number(arguments.process_id, 0, processes - 1, name="--process-id")
    place, (host, _, port) = f"--coordinator {printable(arguments.coordinator)}", arguments.coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"{place}: this is not a host and a port. Give them as in 127.0.0.1:29500.")
    try:
        found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if ipaddress.ip_address(address[0]).is_unspecified:
            raise InputError(f"{place}: this would listen on every network. Give one address of process 0's machine.")
        with socket.socket(family, socket.SOCK_DGRAM) as route:
            route.connect(address)  # it sends nothing
            own_address = route.getsockname()[0]
        if process_id == 0:  # JAX crashes on an address that it cannot have
            socket.create_server(address, family=family).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{place}: this cannot be used ({cause}). Give an address of process 0's machine, and a free port."
        ) from None
    host = str(address[0]) if family == socket.AF_INET else f"[{address[0]}]"
    return Cluster(f"{host}:{int(port)}", own_address, processes, process_id)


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
