"""`compiled`, which is `jax.jit` across processes, and `remembered`, which keeps a pure function's results.

JAX's own persistent cache finds a program by its lowered text, so each process would still trace and lower it.
"""

import inspect
import logging
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache, partial, update_wrapper, wraps
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend.backend import get_default_device, register_backend_cache
from threadpoolctl import threadpool_limits

from jaxheat._runtime.cache import keys, software, store

F = TypeVar("F", bound=Callable[..., Any])

_MOST_PROGRAMS = 128  # of one function, in memory

_KINDS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

log = logging.getLogger("jaxheat.cache")


def compiled(
    function: Callable[..., Any] | None = None,
    *,
    static_argnums: int | Sequence[int] = (),
    static_argnames: str | Sequence[str] = (),
) -> Any:
    """Use it as `jax.jit`, at the top level of a module, for a function that depends only on its arguments.

    Under another transformation, for a user's own model or a closure, and after any failure, it is `jax.jit`.
    """
    if function is None:
        return partial(compiled, static_argnums=static_argnums, static_argnames=static_argnames)
    numbers = [static_argnums] if isinstance(static_argnums, int) else list(static_argnums)
    names = [static_argnames] if isinstance(static_argnames, str) else list(static_argnames)
    parameters = list(inspect.signature(function).parameters) if numbers or names else []
    names += [parameters[number] for number in numbers]
    static: set[int | str] = {*names, *(number for number, name in enumerate(parameters) if name in names)}
    return _Compiled(function, jax.jit(function, static_argnames=names), static, sys._getframe(1).f_globals)


class _Compiled:
    def __init__(self, function: Callable, jitted: Any, static: set[int | str], module: dict[str, Any]) -> None:
        update_wrapper(self, function, updated=())
        self.jitted, self._static, self._module = jitted, static, module
        self.lower, self.trace, self.eval_shape = jitted.lower, jitted.trace, jitted.eval_shape
        # For each kind of call, a list that comes to hold its program, or None for `jax.jit`.
        self._slot: Callable[[Any], list[Any]] = lru_cache(_MOST_PROGRAMS)(lambda _: [])
        register_backend_cache(self._slot, __name__)  # for `jax.clear_caches`
        self._lock = threading.RLock()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if store.setting() is None or software.is_intercepted():
            return self.jitted(*args, **kwargs)
        fixed = tuple(pair for pair in (*enumerate(args), *kwargs.items()) if pair[0] in self._static)
        positional = [each for number, each in enumerate(args) if number not in self._static]
        named = {name: each for name, each in kwargs.items() if name not in self._static}
        kinds = [_kind_of(each) for each in (*positional, named)]
        if any(each.traced for each in kinds):
            return self.jitted(*args, **kwargs)
        places, types = frozenset().union(*(each.places for each in kinds)), tuple(each.types for each in kinds)
        slot = self._slot((fixed, types, places, software.settings(), store.setting()))
        with nullcontext() if slot else self._lock:  # so that threads share one compilation
            if not slot:
                leaves, structure = jax.tree.flatten((positional, named))
                key = self._key((fixed, structure, [repr(jax.typeof(leaf)) for leaf in leaves]), places)
                if key and (found := _load(key, positional, named)):
                    slot.append(found[0])
                    return found[1]
                slot.append(self.jitted.lower(*args, **kwargs).compile() if key else None)
                if key:
                    _keep(key, slot[0], positional, named)
        return slot[0](*positional, **named) if slot[0] else self.jitted(*args, **kwargs)

    def _key(self, signature: Any, places: frozenset[Any]) -> str | None:
        with _optional("name a program"):
            name = min(name for name, each in list(self._module.items()) if each is self)
            if all(place.device_set == {get_default_device()} for place in places):
                return keys.key(self._module["__name__"], name, signature)
        return None


class _Kind(NamedTuple):
    """What a program needs to be the same of one argument."""

    types: Any
    places: frozenset[Any]
    traced: bool


class Fixed:
    """A pytree that never changes, and is hashed by its identity. Its many leaves are then examined only once."""


def _kind_of(argument: Any) -> _Kind:
    if isinstance(argument, Fixed) and (known := _KINDS.get(argument)):
        return known
    leaves, structure = jax.tree.flatten(argument)
    if any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, leaves))):
        return _Kind(None, frozenset(), True)
    places = frozenset(getattr(leaf, "sharding", None) for leaf in leaves) - {None}
    found = _Kind((structure, tuple((t.shape, t.dtype, t.weak_type) for t in map(jax.typeof, leaves))), places, False)
    if isinstance(argument, Fixed):
        _KINDS[argument] = found
    return found


def _load(key: str, positional: list[Any], named: dict[str, Any]) -> tuple[Any, Any] | None:
    with _optional("load a program"):
        if content := store.read(key):
            return _revive(pickle.loads(content), positional, named)
    return None


def _keep(key: str, program: Any, positional: list[Any], named: dict[str, Any]) -> None:
    with _optional("store a program"):
        serialised = serialize(program)
        if jax.config.values["jax_compilation_cache_dir"]:  # a program from there may serialise without its code
            _revive(serialised, positional, named)
        _write(key, serialised)


def _revive(serialised: tuple[Any, Any, Any], positional: list[Any], named: dict[str, Any]) -> tuple[Any, Any]:
    """The program and its result, since only a program that has run is known to be sound."""
    if not software.start_lapack():
        raise RuntimeError("LAPACK cannot be started.")
    device = get_default_device()
    program = deserialize_and_load(*serialised, device.client, [device])
    return program, jax.block_until_ready(program(*positional, **named))


def remembered(function: F) -> F:
    """Keep the results of a module's pure function of plain values, such as a table that is slow to build."""

    @wraps(function)
    def recall(*args: Any, **kwargs: Any) -> Any:
        key = None
        with _optional("load a table"):
            if store.setting() is not None and "<" not in function.__qualname__:
                key = keys.key(function.__module__, function.__qualname__, (args, kwargs))
                if content := store.read(key):
                    with jax.core.eval_context():  # the caller may be under a trace
                        return pickle.loads(content)
        with threadpool_limits(1, "blas"):  # or the last digits could depend on who asked first
            result = function(*args, **kwargs)
        with _optional("store a table"):
            if key:
                _write(key, result)
        return result

    return recall  # type: ignore[return-value]


def _write(key: str, value: Any) -> None:
    if software.source_digest() == software.SOURCE:  # or old and new modules may be mixed
        store.write(key, pickle.dumps(value))


@contextmanager
def _optional(aim: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        log.debug(f"The cache could not {aim}", exc_info=True)
