"""The options that join processes into one job, and the check of their address."""

import argparse
import ipaddress
import socket
import sys
from collections.abc import Callable
from typing import Any

from jaxheat._jobs.batch.cluster import Cluster
from jaxheat._runtime.errors import InputError, printable, whole_number


def add_cluster_options(add: Callable[..., Any]) -> None:
    add("--coordinator", metavar="HOST:PORT", help="share the work with other processes; process 0 listens here")
    add("--processes", type=int, metavar="N", help="how many processes share the work")
    add("--process-id", type=int, metavar="I", help="which of them this is, counted from 0")


def read_cluster(arguments: argparse.Namespace) -> Cluster | None:
    """From those options alone. The environment, such as Slurm's, never opens a port."""
    given = (arguments.coordinator, arguments.processes, arguments.process_id)
    if given == (None, None, None):
        return None
    if sys.platform == "win32":
        raise InputError(
            "--coordinator: JAX cannot join processes on Windows. Run one process without it, or use WSL or Linux."
        )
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
