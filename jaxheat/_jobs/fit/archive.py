"""Nested records of arrays as one .npz file, without pickle. Only jaxheat's own named tuples come back."""

import json
import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np


def write_archive(path: Path, tree: Any) -> None:
    arrays: dict[str, Any] = {}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            arrays[key := str(len(arrays))] = item
            return {"array" if isinstance(item, np.ndarray) else "scalar": key}
        if isinstance(item, dict):
            return {"dict": [[key, encode(value)] for key, value in item.items()]}
        if isinstance(item, list | tuple):
            kind = type(item)
            return {f"{kind.__module__}:{kind.__name__}": [encode(part) for part in item]}
        return item

    outline = json.dumps(encode(tree))
    with path.open("wb") as file:
        np.savez(file, outline=np.frombuffer(outline.encode(), np.uint8), **arrays)


def read_archive(path: Path) -> Any:
    """Read back what `write_archive` wrote. The zip file's checksums catch damage."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:

        def decode(item: Any) -> Any:
            if not isinstance(item, dict):
                return item
            ((kind, content),) = item.items()
            if kind in ("array", "scalar"):
                return arrays[content] if kind == "array" else arrays[content][()]
            if kind == "dict":
                return {key: decode(value) for key, value in content}
            parts = [decode(part) for part in content]
            if kind == "builtins:list":
                return parts
            if kind == "builtins:tuple":
                return tuple(parts)
            return _named_tuple_class(kind)(*parts)

        return decode(json.loads(arrays["outline"].tobytes()))


def _named_tuple_class(name: str) -> type:
    resolved = resolve_name(name) if re.fullmatch(r"jaxheat\._(jobs|inference|runtime)[\w.]*:\w+", name) else None
    if not (isinstance(resolved, type) and issubclass(resolved, tuple) and hasattr(resolved, "_fields")):
        raise ValueError(f"{name} is not a record of jaxheat's.")
    return resolved
