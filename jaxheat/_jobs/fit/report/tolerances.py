"""The section that lists the tolerances that nobody stated, beside what the readings made of each."""

from jaxheat._results import text
from jaxheat._results.labels import as_stated
from jaxheat._results.report.page import PageSection
from jaxheat._results.tables import TextTable
from jaxheat._results.view import Unknown, View

# In the prior's sds: a posterior with a smaller sd counts as narrowed, and one with a larger shift as moved.
_NARROWED, _MOVED = 0.8, 0.5
_OPENING = (
    "No rig is exactly as typed, so k's interval allows for these errors. Where you know better, say so in the "
    'experiment file, as in radius = "16 ± 0.05 mm", and the interval narrows.'
)


def tolerances(view: View) -> list[PageSection]:
    if view.description.exact:
        return []
    rows = []
    for parameter in view.parameters:
        if parameter.quantity and parameter.quantity.ordinary and not parameter.quantity.unknown:
            mean, sd, _ = text.cells(
                view.summary["parameters"][parameter.name], parameter.unit.factor, parameter.unit.zero
            )
            inferred = "nothing new" if as_assumed(view, parameter) else f"{mean} ± {sd} {parameter.unit.symbol}"
            typed = "left out" if parameter.quantity.defaulted else "no ±"
            rows.append([parameter.label, typed, as_stated(parameter.quantity, view.units), inferred])
    table = TextTable(
        "Ordinary tolerances (± is one sd)", ["Quantity", "Typed", "Assumed", "The readings say"], rows, 2
    )
    error = (
        f"The model itself is allowed a slow error of {100 * view.summary.get('model_error', 0):.2g} % of each curve's "
        "range. That is the least, unless the readings ask for more."
    )
    return [PageSection("Tolerances that were assumed", [_OPENING, table, error])]


def as_assumed(view: View, unknown: Unknown) -> bool:
    """Whether an unknown has an ordinary tolerance, which the readings neither narrowed nor moved."""
    if not (unknown.quantity and unknown.quantity.ordinary and (prior := unknown.quantity.prior)):
        return False
    draws = view.tree["posterior"].data_vars[unknown.name].values
    scores = prior.score(draws, view.description.bounds(unknown.name, view.means))
    return bool(scores.std() > _NARROWED and abs(scores.mean()) < _MOVED)
