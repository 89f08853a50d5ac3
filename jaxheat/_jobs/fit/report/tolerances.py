"""The section that lists the tolerances that nobody stated, beside what the readings made of each."""

from jaxheat._results import text
from jaxheat._results.labels import as_stated
from jaxheat._results.report.page import PageSection
from jaxheat._results.tables import TextTable
from jaxheat._results.view import Unknown, View

_NARROWED, _MOVED = 0.8, 0.5  # in the prior's sds
_OPENING = (
    "No rig is exactly as typed, so k's interval allows for these errors. Where you know better, say so in the "
    'experiment file, as in radius = "16 ± 0.05 mm", and the interval narrows.'
)


def tolerances(view: View) -> list[PageSection]:
    if view.description.exact:
        return []
    rows = []
    for each in view.parameters:
        if each.quantity and each.quantity.ordinary and not each.quantity.unknown:
            mean, sd, _ = text.cells(view.summary["parameters"][each.name], each.unit.factor, each.unit.zero)
            found = "nothing new" if as_assumed(view, each) else f"{mean} ± {sd} {each.unit.symbol}"
            rows.append(
                [
                    each.label,
                    "left out" if each.quantity.defaulted else "no ±",
                    as_stated(each.quantity, view.units),
                    found,
                ]
            )
    table = TextTable(
        "Ordinary tolerances (± is one sd)", ["Quantity", "Typed", "Assumed", "The readings say"], rows, 2
    )
    error = (
        f"The model itself is allowed a slow error of {100 * view.summary.get('model_error', 0):.2g} % of each curve's "
        "range. That is the least, unless the readings ask for more."
    )
    return [PageSection("Tolerances that were assumed", [_OPENING, table, error])]


def as_assumed(view: View, unknown: Unknown) -> bool:
    """Whether it has an ordinary tolerance, which the readings neither narrowed nor moved."""
    if not (unknown.quantity and unknown.quantity.ordinary and (prior := unknown.quantity.prior)):
        return False
    draws = view.tree["posterior"].data_vars[unknown.name].values
    scores = prior.score(draws, view.description.bounds(unknown.name, view.means))
    return bool(scores.std() > _NARROWED and abs(scores.mean()) < _MOVED)
