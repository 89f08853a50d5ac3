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
_IDLE_SETTING = re.compile(r"cache|_log(ging)?(_|$)")  # not `logistic`
_PROCESSOR_LINES = ("model name", "flags", "Features", "CPU part", "isa", "cpu\t")


def source_digest() -> str:
    """Of the package's files as they are now."""
    digest = hashlib.sha256()
    for file in sorted(each for each in _PACKAGE.rglob("*") if each.suffix in (".py", ".csv")):
        with suppress(OSError):
            digest.update(file.relative_to(_PACKAGE).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()


SOURCE = source_digest()  # as imported, which an upgrade under a running notebook does not change


def settings() -> tuple[Any, ...]:
    """JAX's and NumPyro's, as this thread sees them. Those for caching and logging change no program."""
    numpyro = sys.modules.get("numpyro.distributions.distribution")
    values = jax.config.values
    return getattr(numpyro, "_VALIDATION_ENABLED", None), *(values[name] for name in _setting_names())


@cache
def _setting_names() -> list[str]:
    return sorted(name for name in jax.config.values if not _IDLE_SETTING.search(name))


def is_intercepted() -> bool:
    """By NumPyro's handlers, which change what a model computes, or by `jax.disable_jit`.

    Only private names show NumPyro's state. If one has moved, nothing can be ruled out, and the cache is left out.
    """
    handlers, distributions = (
        sys.modules.get(f"numpyro.{name}") for name in ("primitives", "distributions.distribution")
    )
    handled = handlers is not None and getattr(handlers, "_PYRO_STACK", True)
    unreadable = distributions is not None and not hasattr(distributions, "_VALIDATION_ENABLED")
    return bool(handled or unreadable or jax.config.values["jax_disable_jit"])


def start_lapack() -> bool:
    """Lowering does this, and a loaded call to LAPACK crashes without. False if the private name has moved."""
    try:
        from jaxlib.cpu import _lapack

        _lapack.initialize()
    except (ImportError, AttributeError):
        return False
    return True


def environment() -> str:
    libraries = [getattr(each, "__version__", None) for each in (jax, jaxlib, np, scipy, sys.modules.get("numpyro"))]
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "NPROC")))
    on = get_default_device()
    accelerator = on.platform, on.device_kind, on.id, on.client.platform_version, jax.device_count()
    return repr((SOURCE, sys.version, libraries, flags, _setting_names(), settings(), accelerator, _processor()))


@cache
def _processor() -> tuple[Any, ...]:
    """Machines that share a home folder must not share machine code. XLA also splits its loops by the cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    described = sorted({line for line in lines if line.startswith(_PROCESSOR_LINES)})
    return platform.system(), platform.machine(), platform.libc_ver(), cores, described or platform.node()
