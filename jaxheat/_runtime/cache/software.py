"""What a computation depends on besides its arguments: the code, its settings and the machine."""

import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy
from jax.extend.backend import get_default_device

_PACKAGE = Path(__file__).parents[2]
_CACHE_OR_LOG_SETTING = re.compile(r"cache|_log(ging)?(_|$)")  # not `logistic`
_PROCESSOR_LINES = ("model name", "flags", "Features", "CPU part", "isa", "cpu\t")


def source_digest() -> str:
    """The SHA-256 of the package's source and data files, as they are on disk now."""
    digest = hashlib.sha256()
    for file in sorted(path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".csv")):
        with suppress(OSError):
            digest.update(file.relative_to(_PACKAGE).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()


SOURCE = source_digest()  # as imported, which an upgrade under a running notebook does not change


def settings() -> tuple[Any, ...]:
    """JAX's and NumPyro's settings in this thread, except those for caching and logging, which change no program."""
    numpyro = sys.modules.get("numpyro.distributions.distribution")
    values = jax.config.values
    return getattr(numpyro, "_VALIDATION_ENABLED", None), *(values[name] for name in _setting_names())


@cache
def _setting_names() -> list[str]:
    return sorted(name for name in jax.config.values if not _CACHE_OR_LOG_SETTING.search(name))


def is_intercepted() -> bool:
    """Whether a NumPyro handler, which changes what a model computes, or `jax.disable_jit` is active.

    Only private names show NumPyro's state. If one has moved, the answer is True, so that the cache is not used.
    """
    handlers, distributions = (
        sys.modules.get(f"numpyro.{name}") for name in ("primitives", "distributions.distribution")
    )
    handled = handlers is not None and getattr(handlers, "_PYRO_STACK", True)
    unreadable = distributions is not None and not hasattr(distributions, "_VALIDATION_ENABLED")
    return bool(handled or unreadable or jax.config.values["jax_disable_jit"])


def start_lapack() -> bool:
    """Initialise jaxlib's LAPACK bindings, and return False if their private name has moved.

    Lowering a program does this. A program that is loaded without lowering crashes at its first call to LAPACK.
    """
    try:
        from jaxlib.cpu import _lapack

        _lapack.initialize()
    except (ImportError, AttributeError):
        return False
    return True


def environment() -> str:
    """Text that identifies the source, library versions, settings and hardware."""
    libraries = [
        getattr(library, "__version__", None) for library in (jax, jaxlib, np, scipy, sys.modules.get("numpyro"))
    ]
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "NPROC")))
    device = get_default_device()
    accelerator = device.platform, device.device_kind, device.id, device.client.platform_version, jax.device_count()
    return repr((SOURCE, sys.version, libraries, flags, _setting_names(), settings(), accelerator, _processor()))


@cache
def _processor() -> tuple[Any, ...]:
    """Identify the processor, since machines that share a home folder must not share machine code.

    The number of cores is included because XLA splits its loops by it.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    description = sorted({line for line in lines if line.startswith(_PROCESSOR_LINES)})
    return platform.system(), platform.machine(), platform.libc_ver(), cores, description or platform.node()
