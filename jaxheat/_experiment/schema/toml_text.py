"""An experiment file as people type it."""

import json
import re
import tomllib
from bisect import bisect_left
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from jaxheat._logs.encoding import decode
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import read_bytes

_LARGEST = 10_000_000  # bytes
_PATH = re.compile(r"""(\blog["']?\s*=\s*)"((?:[^"\\\n]|\\.)*)\"""", re.I)
_ANY_PATH = re.compile(r"""(\blog["']?\s*=\s*)("{3}|'{3}|["'])\n?(.+?)\2""", re.I)
_ESCAPED = re.compile(r"""([^\\]|\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*""")
_DEEPEST = 20  # tables and lists within each other
_BY_NAME = "positions"  # its keys are the user's own names


def read_text(file: Path) -> str:
    return re.sub(r"\r\n?", "\n", decode(read_bytes(file, _LARGEST), file))


def read_document(file: Path) -> dict[str, Any]:
    text = read_text(file)
    # Text pasted from a web page has no-break spaces around its keys.
    text = re.sub(r"^\xa0[ \xa0]*|[ \xa0]*\xa0 *(?==)|(?<==) *\xa0[ \xa0]*", " ", text, flags=re.M)
    text = _PATH.sub(_as_typed, text)
    try:
        return _checked(tomllib.loads(text), file, ())
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{file}: this is not valid TOML: {error}. Correct that line. Quantities and paths go in straight quotes."
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError) as error:  # Python's own limits, for which tomllib names no line
        cause = "brackets are nested too deeply" if isinstance(error, RecursionError) else "a number is too long"
        raise InputError(f"{file}, line {_first_line_with(type(error), text)}: {cause}. Correct that line.") from None


def without_private_paths(text: str) -> str:
    """With only the name of each log that is not within the experiment's folder, since results are passed on."""

    def shortened(match: re.Match[str]) -> str:
        path = PureWindowsPath(match[3])  # which splits at either slash
        private = path.anchor or ".." in path.parts or match[3].startswith("~")
        return f"{match[1]}{match[2]}{path.name}{match[2]}" if private else match[0]

    return _ANY_PATH.sub(shortened, text)


def as_toml(document: Mapping[str, Any]) -> str:
    """For a document that was given in code. A log is named, and not written out."""

    def pairs(table: Mapping[str, Any]) -> list[str]:
        named = {
            **table,
            "log": PureWindowsPath(log).name if isinstance(log := table.get("log"), str | Path) else "log.csv",
        }
        return [f"{_bare(key)} = {value(named[key])}" for key in table if named[key] is not None]

    def value(item: Any) -> str:
        if isinstance(item, Mapping):
            return f"{{ {', '.join(pairs(item))} }}"
        if isinstance(item, list | tuple):
            return f"[{', '.join(map(value, item))}]"
        return json.dumps(item, ensure_ascii=False, default=str)

    lines = ["format = 1", *(f"{key} = {value(document[key])}" for key in ("exact",) if key in document)]
    for name, tables in document.items():
        heading = f"[{name}]" if isinstance(tables, Mapping) else f"[[{name}]]"
        for table in [tables] if isinstance(tables, Mapping) else tables if isinstance(tables, list | tuple) else ():
            lines += ["", heading, *pairs(table)] * bool(table)
    return "\n".join(lines) + "\n"


def _bare(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", str(key)) else json.dumps(str(key), ensure_ascii=False)


def _first_line_with(fault: type[Exception], text: str) -> int:
    lines = text.split("\n")

    def fails(count: int) -> bool:
        try:
            tomllib.loads("\n".join(lines[:count]))
        except (RecursionError, ValueError) as error:
            return type(error) is fault
        return False

    return bisect_left(range(len(lines)), True, key=fails)


def _as_typed(match: re.Match[str]) -> str:
    r"""In a pasted Windows path such as `"logs\test.csv"`, TOML would take `\t` for a tab."""
    return match[0] if _ESCAPED.fullmatch(match[2]) else match[1] + '"' + match[2].replace("\\", "\\\\") + '"'


def _checked(value: Any, file: Path, path: tuple[str, ...]) -> Any:
    """With its keys in lower case."""
    if len(path) > _DEEPEST:
        raise InputError(f"{file}: {'.'.join(path[:3])}: this is nested too deeply. Correct its brackets or its key.")
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{file}: {'.'.join(path)}: this number is too long. Correct it.")
    if isinstance(value, list):
        return [_checked(each, file, (*path, str(number))) for number, each in enumerate(value, 1)]
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, each in value.items():
        name = key if path[-1:] == (_BY_NAME,) else key.lower()
        if name in lowered:
            raise InputError(f"{file}: {key}: this key is also given in another letter case. Spell it one way.")
        lowered[name] = _checked(each, file, (*path, name))
    return lowered
