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
            return {"dict": [[key, encode(each)] for key, each in item.items()]}
        if isinstance(item, list | tuple):
            kind = type(item)
            return {f"{kind.__module__}:{kind.__name__}": [encode(each) for each in item]}
        return item

    outline = json.dumps(encode(tree))
    with path.open("wb") as file:
        np.savez(file, outline=np.frombuffer(outline.encode(), np.uint8), **arrays)


def read_archive(path: Path) -> Any:
    """The zip file's checksums catch damage."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:

        def decode(item: Any) -> Any:
            if not isinstance(item, dict):
                return item
            ((kind, content),) = item.items()
            if kind in ("array", "scalar"):
                return arrays[content] if kind == "array" else arrays[content][()]
            if kind == "dict":
                return {key: decode(each) for key, each in content}
            parts = [decode(each) for each in content]
            return (
                parts
                if kind == "builtins:list"
                else tuple(parts)
                if kind == "builtins:tuple"
                else _record(kind)(*parts)
            )

        return decode(json.loads(arrays["outline"].tobytes()))


def _record(name: str) -> type:
    found = resolve_name(name) if re.fullmatch(r"jaxheat\._(jobs|inference|runtime)[\w.]*:\w+", name) else None
    if not (isinstance(found, type) and issubclass(found, tuple) and hasattr(found, "_fields")):
        raise ValueError(f"{name} is not a record of jaxheat's.")
    return found
