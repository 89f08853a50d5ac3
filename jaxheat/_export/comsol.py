"""k as expressions to paste into COMSOL, in its own p and T. Everything else is a comment."""

from jaxheat._core.display import for_console
from jaxheat._core.errors import printable
from jaxheat._export.content import Content
from jaxheat._export.formula import Formula
from jaxheat._results.text import cells


def comsol(content: Content) -> str:
    about = content.view.description.record.about
    lines = [_comment(each) for each in (*(f"{key}: {text}" for key, text in about.items()), *content.caveats)]
    for group in content.groups:
        whose = f' of group "{group.name}"' * bool(group.name)
        for each in group.formulas:
            variable = "the absolute pressure p" if each.variable == "P" else "the temperature T"
            lines.append(_comment(f"k{whose} over {variable}, at {content.conditions(each)}. {each.validity}"))
            lines.append(f"({_polynomial(each)})[W/(m*K)]")
        if not group.formulas:
            interval = f"Its 95 % interval is {cells(group.table[0])[2]}."
            lines.append(_comment(f"k{whose} at {content.conditions(None)}, which holds only there. {interval}"))
            lines.append(f"{group.table[0]['mean']:.6g}[W/(m*K)]")
    return "\n".join(lines) + "\n"


def _polynomial(formula: Formula) -> str:
    x = f"(p/{formula.scale:g}[MPa])" if formula.variable == "P" else f"((T-{formula.zero:g}[K])/{formula.scale:g}[K])"
    terms = (f"{each:+g}" + f"*{x}" * (n > 0) + f"^{n}" * (n > 1) for n, each in enumerate(formula.coefficients))
    return "".join(terms).removeprefix("+")


def _comment(words: str) -> str:
    """On one line, so that no text of the user's can leave it."""
    return "% " + for_console(printable(" ".join(words.split())))
