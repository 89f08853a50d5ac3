"""Two caches on disk: `compiled` is a `jax.jit` that outlasts the process, and `memoised_on_disk` memoises a function.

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

_MAX_PROGRAMS = 128  # of one function, in memory

_SIGNATURES: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

log = logging.getLogger("jaxheat.cache")


def compiled(
    function: Callable[..., Any] | None = None,
    *,
    static_argnums: int | Sequence[int] = (),
    static_argnames: str | Sequence[str] = (),
) -> Any:
    """`jax.jit` with a cache on disk, for a module-level function that depends only on its arguments.

    It is plain `jax.jit` under another transformation, for a user's own model or a closure, and if the cache fails.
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
        # Maps a call's signature to a list, empty at first, that then holds its program, or None to use `jax.jit`.
        self._slot: Callable[[Any], list[Any]] = lru_cache(_MAX_PROGRAMS)(lambda _: [])
        register_backend_cache(self._slot, __name__)  # for `jax.clear_caches`
        self._lock = threading.RLock()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if store.setting() is None or software.is_intercepted():
            return self.jitted(*args, **kwargs)
        static_arguments = tuple(pair for pair in (*enumerate(args), *kwargs.items()) if pair[0] in self._static)
        positional = [value for number, value in enumerate(args) if number not in self._static]
        named = {name: value for name, value in kwargs.items() if name not in self._static}
        signatures = [_signature_of(argument) for argument in (*positional, named)]
        if any(signature.traced for signature in signatures):
            return self.jitted(*args, **kwargs)
        shardings = frozenset().union(*(signature.shardings for signature in signatures))
        types = tuple(signature.types for signature in signatures)
        slot = self._slot((static_arguments, types, shardings, software.settings(), store.setting()))
        with nullcontext() if slot else self._lock:  # so that threads share one compilation
            if not slot:
                leaves, structure = jax.tree.flatten((positional, named))
                key = self._key((static_arguments, structure, [repr(jax.typeof(leaf)) for leaf in leaves]), shardings)
                if key and (loaded := _load(key, positional, named)):
                    slot.append(loaded[0])
                    return loaded[1]
                slot.append(self.jitted.lower(*args, **kwargs).compile() if key else None)
                if key:
                    _store(key, slot[0], positional, named)
        return slot[0](*positional, **named) if slot[0] else self.jitted(*args, **kwargs)

    def _key(self, signature: Any, shardings: frozenset[Any]) -> str | None:
        with _ignoring_failure("name a program"):
            name = min(name for name, member in list(self._module.items()) if member is self)
            if all(sharding.device_set == {get_default_device()} for sharding in shardings):
                return keys.key(self._module["__name__"], name, signature)
        return None


class _Signature(NamedTuple):
    """The properties of an argument that a compiled program is specialised to."""

    types: Any  # its pytree structure, and each leaf's shape, dtype and weak type
    shardings: frozenset[Any]
    traced: bool


class ImmutablePytree:
    """Base class of immutable pytrees that hash by identity, so that their many leaves are examined only once."""


def _signature_of(argument: Any) -> _Signature:
    if isinstance(argument, ImmutablePytree) and (known := _SIGNATURES.get(argument)):
        return known
    leaves, structure = jax.tree.flatten(argument)
    if any(issubclass(leaf_type, jax.core.Tracer) for leaf_type in set(map(type, leaves))):
        return _Signature(None, frozenset(), True)
    shardings = frozenset(getattr(leaf, "sharding", None) for leaf in leaves) - {None}
    signature = _Signature(
        (structure, tuple((aval.shape, aval.dtype, aval.weak_type) for aval in map(jax.typeof, leaves))),
        shardings,
        False,
    )
    if isinstance(argument, ImmutablePytree):
        _SIGNATURES[argument] = signature
    return signature


def _load(key: str, positional: list[Any], named: dict[str, Any]) -> tuple[Any, Any] | None:
    """Return a stored program and its result on these arguments, or None."""
    with _ignoring_failure("load a program"):
        if content := store.read(key):
            return _deserialise_and_run(pickle.loads(content), positional, named)
    return None


def _store(key: str, program: Any, positional: list[Any], named: dict[str, Any]) -> None:
    with _ignoring_failure("store a program"):
        serialised = serialize(program)
        if jax.config.values["jax_compilation_cache_dir"]:  # a program from there may serialise without its code
            _deserialise_and_run(serialised, positional, named)
        _write(key, serialised)


def _deserialise_and_run(
    serialised: tuple[Any, Any, Any], positional: list[Any], named: dict[str, Any]
) -> tuple[Any, Any]:
    """Return the program and its result. It is run here because some damage shows only then."""
    if not software.start_lapack():
        raise RuntimeError("LAPACK cannot be started.")
    device = get_default_device()
    program = deserialize_and_load(*serialised, device.client, [device])
    return program, jax.block_until_ready(program(*positional, **named))


def memoised_on_disk(function: F) -> F:
    """Memoise on disk a module-level pure function of plain values, such as one that builds a slow table."""

    @wraps(function)
    def recall(*args: Any, **kwargs: Any) -> Any:
        key = None
        with _ignoring_failure("load a table"):
            if store.setting() is not None and "<" not in function.__qualname__:
                key = keys.key(function.__module__, function.__qualname__, (args, kwargs))
                if content := store.read(key):
                    with jax.core.eval_context():  # the caller may be under a trace
                        return pickle.loads(content)
        with threadpool_limits(1, "blas"):  # or the last digits could depend on the first caller's threads
            result = function(*args, **kwargs)
        with _ignoring_failure("store a table"):
            if key:
                _write(key, result)
        return result

    return recall  # type: ignore[return-value]


def _write(key: str, value: Any) -> None:
    if software.source_digest() == software.SOURCE:  # or old and new modules may be mixed
        store.write(key, pickle.dumps(value))


@contextmanager
def _ignoring_failure(action: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        log.debug(f"The cache could not {action}", exc_info=True)
