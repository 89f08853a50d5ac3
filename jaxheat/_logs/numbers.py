"""Converting a column of text to numbers. The decimal mark is inferred from the numbers, not from a locale."""

import re
from collections.abc import Callable, Iterable
from typing import NoReturn

import numpy as np

from jaxheat._logs.cells import MISSING, NUMBER, affixes, cell_kind
from jaxheat._logs.stamps import ZEROED

_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 is about one, or about a thousand
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_ERROR_CODE = re.compile(
    r"#?(e|err|error|fault|fehler)[ .:#-]*[0-9]{1,4}|[#*!?] ?[+-]?[0-9]+|#[+-]?[0-9]+[.,][0-9]+", re.I
)
_OTHER_MARK = {".": ",", ",": "."}
_SPACING = str.maketrans("−", "-", " '’\xa0\u202f")
_AMBIGUOUS = 'is ambiguous. Say which mark is the decimal one with `decimal`, like decimal = "," or decimal = "."'

Refuse = Callable[[int, str], NoReturn]


def proven_mark(cell: str) -> str:
    """The decimal mark of a number, or "" if it has none or is ambiguous."""
    marks = re.sub("[^.,]", "", cell)
    if not marks or _AMBIGUOUS_NUMBER.fullmatch(cell):
        return ""
    return _OTHER_MARK[marks[0]] if len(marks) > 1 and len(set(marks)) == 1 else marks[-1]


def usual_mark(cells: Iterable[str]) -> str:
    """The decimal mark of a file's numbers, if they agree on one."""
    marks = {proven_mark(cell.translate(_SPACING)) for cell in cells} - {""}
    return marks.pop() if len(marks) == 1 else ""


def is_word(cell: str) -> bool:
    """Whether a cell is text without a digit, in any language, or an error code. Neither holds a reading."""
    return not any(map(str.isnumeric, cell)) or _ERROR_CODE.fullmatch(cell) is not None


def to_numbers(column: np.ndarray, stated_mark: str, file_mark: str, refuse: Refuse) -> np.ndarray:
    """Parse a column, with NaN for a missing reading.

    `stated_mark` is the user's decimal mark, and `file_mark` that of the other columns. Either may be "".
    """
    cells = column.tolist()
    joined = "\0".join(cells)
    shapes = joined.translate(ZEROED).split("\0")
    examples = dict(zip(shapes, cells, strict=True))
    missing = {shape for shape in examples if cell_kind(shape) == MISSING or is_word(shape)}
    for shape in examples:
        if shape not in missing and (cell_kind(shape) != NUMBER or any(affixes(shape))):
            refuse(shapes.index(shape), "is not a plain number. Correct it, or empty the cell if there is no reading")
    if missing:
        joined = "\0".join("nan" if shape in missing else cell for shape, cell in zip(shapes, cells, strict=True))
    del shapes
    joined = joined.translate(_SPACING)
    cells = joined.split("\0")
    mark = stated_mark or _infer_mark(cells, [symbol for symbol in _OTHER_MARK if symbol in joined], file_mark, refuse)
    if _OTHER_MARK[mark] in joined:
        for row, cell in enumerate(cells):
            if _OTHER_MARK[mark] in cell and not _GROUPED[mark].fullmatch(cell):
                refuse(row, f'does not have "{mark}" as its decimal mark. Correct it, or `decimal`')
    if "," in joined or mark == ",":
        cells = joined.replace(_OTHER_MARK[mark], "").replace(",", ".").split("\0")
    try:
        return np.array(cells, float)
    except ValueError:
        refuse(next(row for row, cell in enumerate(cells) if cell.count(".") > 1), "has two decimal marks. Correct it")


def _infer_mark(cells: list[str], present: list[str], file_mark: str, refuse: Refuse) -> str:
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
    proof = next((cell for cell in cells if mark in cell and not _AMBIGUOUS_NUMBER.fullmatch(cell)), None)
    if proof is not None:
        return proven_mark(proof)
    row = next(row for row, cell in enumerate(cells) if mark in cell)
    hundreds = any(len(whole := cell.lstrip("+-")) == 3 and whole.isdigit() for cell in cells)
    if file_mark == _OTHER_MARK[mark] or (hundreds and float(cells[row].replace(",", ".")) < 100):
        refuse(row, _AMBIGUOUS)
    return mark
