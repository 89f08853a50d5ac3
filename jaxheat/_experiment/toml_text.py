"""An experiment file as people type it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from jaxheat._errors import InputError
from jaxheat._files import read_bytes
from jaxheat._logs.encoding import decode

_LARGEST = 10_000_000  # bytes
_PATH = re.compile(r"""(\blog["']?\s*=\s*)"([^"\n]*\\[^"\n]*)\"""", re.I)
_ESCAPED = re.compile(r"([^\\]|\\\\|\\u[0-9a-fA-F]{4})*")
_BY_NAME = "positions"  # its keys are the user's own names


def read_document(file: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(file, _LARGEST), file))
    # Text pasted from a web page has no-break spaces around its keys.
    text = re.sub(r"^\xa0[ \xa0]*|[ \xa0]*\xa0 *(?==)|(?<==) *\xa0[ \xa0]*", " ", text, flags=re.M)
    try:
        return _lower_keys(tomllib.loads(_PATH.sub(_as_typed, text)), file)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{file}: this is not valid TOML: {error}. Correct that line. Quantities and paths go in straight quotes."
        ) from None


def _as_typed(match: re.Match[str]) -> str:
    r"""In a pasted Windows path such as `"logs\test.csv"`, TOML would take `\t` for a tab."""
    return match[0] if _ESCAPED.fullmatch(match[2]) else match[1] + '"' + match[2].replace("\\", "\\\\") + '"'


def _lower_keys(value: Any, file: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(each, file) for each in value]
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, each in value.items():
        if key.lower() in lowered:
            raise InputError(f"{file}: {key}: this key is also given in another letter case. Spell it one way.")
        lowered[key.lower()] = each if key.lower() == _BY_NAME else _lower_keys(each, file)
    return lowered
