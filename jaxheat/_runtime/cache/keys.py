"""An entry's key. A stale hit would be a confident wrong answer, so whatever is not understood here gets no key."""

import hashlib
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache, partial
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from jax.tree_util import PyTreeDef

from jaxheat._runtime.cache.software import environment

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_DATA = (*_PLAIN, tuple, list, dict, Enum, partial, np.ndarray, np.generic)
_VERSIONED = {"builtins", "collections", "jaxheat", "jax", "jaxlib", "numpy", "numpyro", "scipy"}


class NoKeyError(Exception):
    """Such as for a user's own model, a closure, or a part of jaxheat that has been replaced."""


def key(module: str, name: str, arguments: Any) -> str:
    """For a call of the function that has this name in one of jaxheat's modules."""
    if not _is_ours(module):
        raise NoKeyError(module)
    modules = {module}
    parts = [module, name, _spell(arguments, modules), environment()]
    # Files say nothing of what was patched after the import, so every module that it refers to is read as it is now.
    read: dict[str, str] = {}
    while waiting := modules - read.keys():
        read |= {each: _outline(vars(sys.modules[each]), modules) for each in waiting}
    return hashlib.sha256(repr((parts, sorted(read.items()))).encode()).hexdigest()


def _spell(value: Any, modules: set[str]) -> str:
    """Text that no different value has. The modules whose code it names are added to `modules`."""
    spell = partial(_spell, modules=modules)
    if type(value) in _PLAIN or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, type | FunctionType):
        return _name(value, modules)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"{type(value)}{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, PyTreeDef):
        return f"tree{spell((value.node_data(), value.children()))}"
    if type(value) is partial:
        return f"partial{spell((value.func, value.args, value.keywords))}"
    if isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, dict):
        parts = list(value.items())
    elif isinstance(value, Enum):
        parts = [value.name]
    elif is_dataclass(value):
        parts = [getattr(value, each.name) for each in fields(value)]
    else:
        raise NoKeyError(type(value))
    return f"{_name(type(value), modules)}({','.join(map(spell, parts))})"


def _name(code: Any, modules: set[str]) -> str:
    """Of a class or function that its name leads back to, as no closure's does."""
    found: Any = sys.modules.get(home := _home(code))
    for part in code.__qualname__.split("."):
        found = getattr(found, part, None)
    if (found is not code and code is not type(None)) or home.partition(".")[0] not in _VERSIONED:
        raise NoKeyError(code)
    if _is_ours(home):
        modules.add(home)
    return f"{home}:{code.__qualname__}"


def _outline(namespace: Any, modules: set[str]) -> str:
    """A module's or class's constants, and where each of its other members comes from."""
    lines = []
    for name, value in list(namespace.items()):
        if name.startswith("__") and not isinstance(value, FunctionType):
            continue
        home = _home(value.func if isinstance(value, partial) else value)
        if not _is_installed(home):
            raise NoKeyError(name)
        modules.update(filter(_is_ours, (home, str(getattr(value, "__module__", None)))))
        text = f"{home}:{getattr(value, '__qualname__', type(value).__name__)}"
        if isinstance(value, type) and home == namespace.get("__name__"):
            text = _outline(vars(value), modules)
        elif isinstance(value, _DATA) or is_dataclass(type(value)):
            with suppress(NoKeyError):
                text = _spell(value, modules)
        lines.append(f"{name}={text}")
    return ";".join(sorted(lines))


@cache
def _is_installed(module: str) -> bool:
    """What comes from a script, a test or a mock has been put in the place of jaxheat's own code."""
    package, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None) or ""
    if package in ("__main__", "unittest", "mock"):
        return False
    known = package in _VERSIONED or package in sys.stdlib_module_names or package.startswith("namedtuple_")
    return known or "site-packages" in file or "dist-packages" in file


def _home(value: Any) -> str:
    """The module that defines it. A wrapper may borrow another's `__module__`, but not its globals."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__"))
    return str(getattr(value, "__module__", None) or type(value).__module__)


@cache
def _is_ours(module: str) -> bool:
    """A module that computes. A package's members depend on what has been imported."""
    inside = module.startswith("jaxheat.") and not module.startswith("jaxheat._runtime.cache")
    return inside and not hasattr(sys.modules[module], "__path__")
