"""k as a LaTeX table and equations, which need no package."""

import re

from jaxheat._core.errors import printable
from jaxheat._export.content import Content
from jaxheat._export.formula import Formula
from jaxheat._results.text import cells

_UNIT = r"\mathrm{W\,m^{-1}\,K^{-1}}"
_ESCAPES = {each: "\\" + each for each in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # or the line break before a row would take it for an option
    "*": "{*}",
    "°": r"$^\circ$",
}


def latex(content: Content) -> str:
    view, grouped = content.view, bool(content.groups[0].name)
    about = view.description.record.about
    subject = about.get("product") or about.get("title")
    caption = f"Thermal conductivity{f' of {subject}' * bool(subject)} at {view.at_temperature}."
    rows = [[*["Group"] * grouped, "$P$ / MPa", f"$k$ / ${_UNIT}$", "sd", r"95\,\% interval"]]
    rows += [
        [*[escaped(group.name)] * grouped, f"{each['pressure_MPa']:.4g}", *(cell for cell in cells(each))]
        for group in content.groups
        for each in group.table
    ]
    head, *body = ("  " + " & ".join(row) + r" \\" for row in rows)
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{escaped(' '.join([caption, *content.caveats]))}}}"]
    lines += [rf"\begin{{tabular}}{{{'l' * grouped}rrrr}}", r"\hline", head, r"\hline", *body, r"\hline"]
    lines += [r"\end{tabular}", r"\end{table}"]
    for group in content.groups:
        for each in group.formulas:
            opening = escaped(f"{f'For {group.name} at' if grouped else 'At'} {content.conditions(each)},")
            lines += [
                "",
                opening,
                r"\begin{equation}",
                f"  {_equation(each)}",
                r"\end{equation}",
                escaped(each.validity),
            ]
    return "\n".join(lines) + "\n"


def escaped(words: str) -> str:
    return "".join(_ESCAPES.get(each, each) for each in printable(" ".join(words.split())))


def _equation(formula: Formula) -> str:
    terms = (f"{each:+g}" + r"\,x" * (n > 0) + f"^{n}" * (n > 1) for n, each in enumerate(formula.coefficients))
    sum_ = re.sub(r"e([+-]\d+)", lambda match: rf"\times10^{{{int(match[1])}}}", "".join(terms).removeprefix("+"))
    unit = rf"\,\mathrm{{{formula.unit}}}"
    above = f"({formula.variable} - {formula.zero:g}{unit})" if formula.zero else formula.variable
    return rf"k / {_UNIT} = {sum_}, \qquad x = {above} / ({formula.scale:g}{unit})."
