"""Warnings, as a report shows them."""

from collections.abc import Iterable

from jaxheat._report.page import Notice
from jaxheat._results.caution import Caution

_GRAVE = {
    "not_converged": "The fit did not converge",
    "one_chain": "There is only one chain",
    "few_draws": "There are very few draws",
    "edited": "The draws were changed after the fit",
    "not_identified": "The readings barely narrow k",
    "misfit": "The model does not explain the readings",
}
_MILD = {
    "residuals": "Some residuals are unlike the model's noise",
    "suspect_readings": "Some readings are suspect",
    "hypothesis": "A hypothesis of the paper is in doubt",
    "extrapolation": "Part of the result is extrapolated",
    "phase_change": "The sample may have changed phase",
    "resolution": "The solver is too coarse",
    "approximate": "Part of the sampling is approximate",
    "assumed_unit": "A unit was assumed",
    "unreachable": "The target cannot be reached",
    "no_hold": "The schedule has no hold",
    "unsettled_outside": "The needed hold distorts the outside temperature",
    "own_heat_capacity": "The heat capacity is not the fit's",
}


def notices(cautions: Iterable[Caution]) -> list[Notice]:
    """One per kind of warning, the gravest first."""
    messages: dict[str, list[str]] = {}
    for code, message in cautions:
        messages.setdefault(code, []).append(message)
    grave = [Notice("bad", heading, messages[code]) for code, heading in _GRAVE.items() if code in messages]
    return grave + [
        Notice("caution", _MILD.get(code, code.replace("_", " ").capitalize()), lines)
        for code, lines in messages.items()
        if code not in _GRAVE
    ]
