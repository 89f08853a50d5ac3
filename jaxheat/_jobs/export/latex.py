"""k as a LaTeX table and equations, which need no package."""

import re

from jaxheat._jobs.export.content import Content
from jaxheat._jobs.export.formula import Formula
from jaxheat._jobs.export.tex_text import escaped
from jaxheat._results.text import cells

_UNIT = r"\mathrm{W\,m^{-1}\,K^{-1}}"
_TERMS_PER_LINE, _WIDEST_NAME = 2, 12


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
    wrapped = max(len(group.name) for group in content.groups) > _WIDEST_NAME
    lines += [
        rf"\begin{{tabular}}{{{'p{6em}' if wrapped else 'l' * grouped}rrrr}}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
    ]
    lines += [r"\end{tabular}", r"\end{table}"]
    for group in content.groups:
        for each in group.formulas:
            opening = escaped(f"{f'For {group.name} at' if grouped else 'At'} {content.conditions(each)},")
            body = _rows(each) if each.rows else [r"\begin{equation}", *_equation(each), r"\end{equation}"]
            lines += ["", opening, *body, escaped(each.validity)]
    return "\n".join(lines) + "\n"


def _equation(formula: Formula) -> list[str]:
    """On several lines, so that it fits one column of a page."""
    terms = [f"{each:+g}" + r"\,x" * (n > 0) + f"^{n}" * (n > 1) for n, each in enumerate(formula.coefficients)]
    terms = [re.sub(r"e([+-]\d+)", lambda match: rf"\times10^{{{int(match[1])}}}", term) for term in terms]
    first, *others = ("".join(terms[n : n + _TERMS_PER_LINE]) for n in range(0, len(terms), _TERMS_PER_LINE))
    unit = rf"\,\mathrm{{{formula.unit}}}"
    above = f"({formula.variable} - {formula.zero:g}{unit})" if formula.zero else formula.variable
    lines = [rf"k / ({_UNIT}) = {first.removeprefix('+')}", *(rf"\quad {{}}{line}" for line in others)]
    variable = rf"x = {above} / ({formula.scale:g}{unit})."
    return [r"\begin{array}{l}", r" \\[2pt] ".join(lines) + r", \\[2pt]", variable, r"\end{array}"]


def _rows(formula: Formula) -> list[str]:
    """As running text, which breaks across lines and pages."""
    pairs = ", ".join(f"({place:.5g},~{k:.4g})" for place, k in formula.rows)
    return [
        f"no short polynomial is close to $k$. It is interpolated linearly between these pairs of ${formula.variable}$ "
        f"in {formula.unit} and $k$ in ${_UNIT}$:",
        rf"\begin{{flushleft}}{pairs}.\end{{flushleft}}",
    ]
