"""A column of text as numbers, with its decimal mark settled by evidence and never by habit."""

import re
from collections.abc import Callable, Iterable
from typing import NoReturn

import numpy as np

from jaxheat._logs.cells import MISSING, NUMBER, affixes, kind
from jaxheat._logs.stamps import ZEROED

_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 is about one, or about a thousand
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_ERROR_CODE = re.compile(
    r"#?(e|err|error|fault|fehler)[ .:#-]*[0-9]{1,4}|[#*!?] ?[+-]?[0-9]+|#[+-]?[0-9]+[.,][0-9]+", re.I
)
_OTHER = {".": ",", ",": "."}
_SPACING = str.maketrans("−", "-", " '’\xa0\u202f")
_AMBIGUOUS = 'is ambiguous. Say which mark is the decimal one with `decimal`, like decimal = "," or decimal = "."'

Refuse = Callable[[int, str], NoReturn]


def proven_mark(cell: str) -> str:
    """The decimal mark that a number proves, if it proves one."""
    marks = re.sub("[^.,]", "", cell)
    if not marks or _EITHER.fullmatch(cell):
        return ""
    return _OTHER[marks[0]] if len(marks) > 1 and len(set(marks)) == 1 else marks[-1]


def usual_mark(cells: Iterable[str]) -> str:
    """The decimal mark of a file's numbers, if they agree on one."""
    marks = {proven_mark(cell.translate(_SPACING)) for cell in cells} - {""}
    return marks.pop() if len(marks) == 1 else ""


def is_word(cell: str) -> bool:
    """Among numbers, text without a digit holds no reading, in any language. Nor does an error's code."""
    return not any(map(str.isnumeric, cell)) or _ERROR_CODE.fullmatch(cell) is not None


def to_numbers(column: np.ndarray, stated: str, usual: str, refuse: Refuse) -> np.ndarray:
    """NaN where a reading is missing. `stated` is the user's decimal mark, and `usual` that of the other columns."""
    cells = column.tolist()
    joined = "\0".join(cells)
    shapes = joined.translate(ZEROED).split("\0")
    examples = dict(zip(shapes, cells, strict=True))
    missing = {shape for shape in examples if kind(shape) == MISSING or is_word(shape)}
    for shape in examples:
        if shape not in missing and (kind(shape) != NUMBER or any(affixes(shape))):
            refuse(shapes.index(shape), "is not a plain number. Correct it, or empty the cell if there is no reading")
    if missing:
        joined = "\0".join("nan" if shape in missing else cell for shape, cell in zip(shapes, cells, strict=True))
    del shapes
    joined = joined.translate(_SPACING)
    cells = joined.split("\0")
    mark = stated or _mark(cells, [each for each in _OTHER if each in joined], usual, refuse)
    if _OTHER[mark] in joined:
        for row, cell in enumerate(cells):
            if _OTHER[mark] in cell and not _GROUPED[mark].fullmatch(cell):
                refuse(row, f'does not have "{mark}" as its decimal mark. Correct it, or `decimal`')
    if "," in joined or mark == ",":
        cells = joined.replace(_OTHER[mark], "").replace(",", ".").split("\0")
    try:
        return np.array(cells, float)
    except ValueError:
        refuse(next(row for row, cell in enumerate(cells) if cell.count(".") > 1), "has two decimal marks. Correct it")


def _mark(cells: list[str], present: list[str], usual: str, refuse: Refuse) -> str:
    if not present:
        return "."
    if len(present) == 2:
        # Only a number that holds both marks shows that one of them groups digits.
        both = next((cell for cell in cells if "." in cell and "," in cell), None)
        if both is None:
            refuse(
                min(([row for row, cell in enumerate(cells) if mark in cell] for mark in ",."), key=len)[0], _AMBIGUOUS
            )
        return proven_mark(both)
    (mark,) = present
    proof = next((cell for cell in cells if mark in cell and not _EITHER.fullmatch(cell)), None)
    if proof is not None:
        return proven_mark(proof)
    row = next(row for row, cell in enumerate(cells) if mark in cell)
    hundreds = any(len(whole := cell.lstrip("+-")) == 3 and whole.isdigit() for cell in cells)
    if usual == _OTHER[mark] or (hundreds and float(cells[row].replace(",", ".")) < 100):
        refuse(row, _AMBIGUOUS)
    return mark
