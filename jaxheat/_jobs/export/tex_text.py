"""Any text as LaTeX that compiles without a package."""

import unicodedata

from jaxheat._runtime.errors import printable

_COMMANDS = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # or the line break before a row would take it for an option
    "*": "{*}",
    "–": "--",
    "—": "---",
    **dict(zip("‘’“”„«»", ("`", "'", "``", "''", "``", "``", "''"), strict=True)),
    **{
        letter: f"{{\\{name}}}"
        for letter, name in zip("ßæÆœŒøØłŁı", ("ss", "ae", "AE", "oe", "OE", *"oOlLi"), strict=True)
    },
}
_MATHS = {"°": r"^\circ", "±": r"\pm", "×": r"\times", "·": r"\cdot", "−": "-", "⁄": "/", "≤": r"\leq", "≥": r"\geq"}
_MATHS |= {"≈": r"\approx", "→": r"\rightarrow", "∂": r"\partial", "ς": r"\varsigma", "λ": r"\lambda", "Λ": r"\Lambda"}
_MATHS |= {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def escaped(words: str) -> str:
    """The text as LaTeX, on one line. A character that plain LaTeX lacks is shown by its Unicode number."""
    return "".join(map(_character, unicodedata.normalize("NFC", printable(" ".join(words.split())))))


def _character(char: str) -> str:
    if char in _COMMANDS or char.isascii():
        return _COMMANDS.get(char, char)
    if char in _MATHS:
        return f"${_MATHS[char]}$"
    if "Α" <= char <= "Ω" or "α" <= char <= "ω":
        name = unicodedata.name(char, "letter o").split()[-1].lower()
        return f"$\\{name.title() if char.isupper() else name}$"
    kind, parts = unicodedata.decomposition(char).partition(">")[0], unicodedata.normalize("NFKD", char)
    if kind in ("<sub", "<super"):
        return f"${'_' if kind == '<sub' else '^'}{{\\mbox{{\\scriptsize {escaped(parts)}}}}}$"
    if parts == char:
        return f"{{[}}U+{ord(char):04X}]"
    text = _character(parts[0])
    for part in parts[1:]:
        if not unicodedata.combining(part):
            text += _character(part)
        elif part in _ACCENTS and parts[0].isascii():
            text = f"\\{_ACCENTS[part]}{{{text}}}"
    return text
