"""Cache keys. A stale hit would give a wrong result silently, so any value that is not understood here gets no key."""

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

_SCALAR_TYPES = (type(None), bool, int, float, complex, str, bytes)
_DATA_TYPES = (*_SCALAR_TYPES, tuple, list, dict, Enum, partial, np.ndarray, np.generic)
_VERSIONED_PACKAGES = {"builtins", "collections", "jaxheat", "jax", "jaxlib", "numpy", "numpyro", "scipy"}


class NoKeyError(Exception):
    """The call cannot be cached: it involves a user's own model, a closure, or a patched part of jaxheat."""


def key(module: str, name: str, arguments: Any) -> str:
    """The cache key for a call of jaxheat's function `module.name` with `arguments`."""
    if not _is_jaxheat_module(module):
        raise NoKeyError(module)
    modules = {module}
    parts = [module, name, _canonical_text(arguments, modules), environment()]
    # The source files do not show monkeypatching, so the namespace of every module that is reached is hashed too.
    namespaces: dict[str, str] = {}
    while unread := modules - namespaces.keys():
        namespaces |= {pending: _namespace_text(vars(sys.modules[pending]), modules) for pending in unread}
    return hashlib.sha256(repr((parts, sorted(namespaces.items()))).encode()).hexdigest()


def _canonical_text(value: Any, modules: set[str]) -> str:
    """Text that identifies `value` uniquely. The modules whose code it names are added to `modules`."""
    text_of = partial(_canonical_text, modules=modules)
    if type(value) in _SCALAR_TYPES or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, type | FunctionType):
        return _qualified_name(value, modules)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"{type(value)}{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, PyTreeDef):
        return f"tree{text_of((value.node_data(), value.children()))}"
    if type(value) is partial:
        return f"partial{text_of((value.func, value.args, value.keywords))}"
    if isinstance(value, tuple | list):
        parts = list(value)
    elif isinstance(value, dict):
        parts = list(value.items())
    elif isinstance(value, Enum):
        parts = [value.name]
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    else:
        raise NoKeyError(type(value))
    return f"{_qualified_name(type(value), modules)}({','.join(map(text_of, parts))})"


def _qualified_name(definition: Any, modules: set[str]) -> str:
    """`module:name` of a class or function. One that cannot be looked up by name, like a closure, has no key."""
    resolved: Any = sys.modules.get(module := _defining_module(definition))
    for part in definition.__qualname__.split("."):
        resolved = getattr(resolved, part, None)
    if (resolved is not definition and definition is not type(None)) or module.partition(".")[
        0
    ] not in _VERSIONED_PACKAGES:
        raise NoKeyError(definition)
    if _is_jaxheat_module(module):
        modules.add(module)
    return f"{module}:{definition.__qualname__}"


def _namespace_text(namespace: Any, modules: set[str]) -> str:
    """Text that lists a module's or class's constants, and where each of its other members is defined."""
    lines = []
    for name, value in list(namespace.items()):
        if name.startswith("__") and not isinstance(value, FunctionType):
            continue
        module = _defining_module(value.func if isinstance(value, partial) else value)
        if not _is_installed(module):
            raise NoKeyError(name)
        modules.update(filter(_is_jaxheat_module, (module, str(getattr(value, "__module__", None)))))
        text = f"{module}:{getattr(value, '__qualname__', type(value).__name__)}"
        if isinstance(value, type) and module == namespace.get("__name__"):
            text = _namespace_text(vars(value), modules)
        elif isinstance(value, _DATA_TYPES) or is_dataclass(type(value)):
            with suppress(NoKeyError):
                text = _canonical_text(value, modules)
        lines.append(f"{name}={text}")
    return ";".join(sorted(lines))


@cache
def _is_installed(module: str) -> bool:
    """Whether a module is from Python or an installed package, and not from a script, a test or a mock."""
    package, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None) or ""
    if package in ("__main__", "unittest", "mock"):
        return False
    known = package in _VERSIONED_PACKAGES or package in sys.stdlib_module_names or package.startswith("namedtuple_")
    return known or "site-packages" in file or "dist-packages" in file


def _defining_module(value: Any) -> str:
    """The name of the module that defines `value`. A wrapper may copy `__module__`, but not `__globals__`."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__"))
    return str(getattr(value, "__module__", None) or type(value).__module__)


@cache
def _is_jaxheat_module(module: str) -> bool:
    """Whether a module is jaxheat's, except the cache itself and packages, whose members depend on import order."""
    inside = module.startswith("jaxheat.") and not module.startswith("jaxheat._runtime.cache")
    return inside and not hasattr(sys.modules[module], "__path__")
