"""Every warning, with a file for each."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxheat._checks.approximate import Approximate
from jaxheat._checks.assumed_unit import AssumedUnit
from jaxheat._checks.check import Check
from jaxheat._checks.edited import Edited
from jaxheat._checks.extrapolation import Extrapolation
from jaxheat._checks.few_draws import FewDraws
from jaxheat._checks.hypothesis import Hypothesis
from jaxheat._checks.misfit import Misfit
from jaxheat._checks.no_hold import NoHold
from jaxheat._checks.not_converged import NotConverged
from jaxheat._checks.not_identified import NotIdentified
from jaxheat._checks.one_chain import OneChain
from jaxheat._checks.own_heat_capacity import OwnHeatCapacity
from jaxheat._checks.phase_change import PhaseChange
from jaxheat._checks.residuals import Residuals
from jaxheat._checks.resolution import TooCoarse
from jaxheat._checks.suspect_readings import SuspectReadings
from jaxheat._checks.unreachable import Unreachable
from jaxheat._checks.unsettled_outside import UnsettledOutside
from jaxheat._description.description import Description
from jaxheat._experiment.process import Process
from jaxheat._results.caution import Caution
from jaxheat._results.diagnostics import Diagnostic
from jaxheat._results.predicted import Predicted
from jaxheat._results.residuals import ResidualCheck
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

# In the order in which their warnings are listed.
CHECKS: dict[str, Check] = {
    each.code: each()
    for each in (
        NotConverged,
        OneChain,
        FewDraws,
        Edited,
        NotIdentified,
        Misfit,
        Residuals,
        SuspectReadings,
        AssumedUnit,
        Hypothesis,
        NoHold,
        Unreachable,
        UnsettledOutside,
        Extrapolation,
        PhaseChange,
        OwnHeatCapacity,
        TooCoarse,
        Approximate,
    )
}


def of_fit(description: Description, sampled: Sampled) -> list[Caution]:
    return _ask(lambda check: check.of_fit(description, sampled))


def of_design(description: Description, spread: np.ndarray, prior_spread: np.ndarray) -> list[Caution]:
    return _ask(lambda check: check.of_design(description, spread, prior_spread))


def of_stored(view: View) -> list[Caution]:
    return _ask(lambda check: check.of_stored(view))


def of_report(view: View, diagnostics: Sequence[Diagnostic], residuals: Sequence[ResidualCheck]) -> list[Caution]:
    """The fit's own, and the first of each other kind that the report finds."""
    found = _in_summary(view)
    for each in _ask(lambda check: check.of_report(view, diagnostics, residuals)):
        found += [each] * all(each.code != earlier.code for earlier in found)
    return found


def of_prediction(fit: View, process: Process, found: Predicted) -> list[Caution]:
    """First the fit's own, the grave ones leading."""
    carried = sorted([*_in_summary(fit), *of_stored(fit)], key=lambda each: not is_grave(each.code))
    own = _ask(lambda check: check.of_prediction(fit, process, found))
    return [*(Caution(code, f"From the fit: {message}") for code, message in carried), *own]


def is_grave(code: str) -> bool:
    return code in CHECKS and CHECKS[code].grave


def heading(code: str) -> str:
    """A later version's result may hold a code that this one does not know."""
    return CHECKS[code].heading if code in CHECKS else code.replace("_", " ").capitalize()


def _in_summary(view: View) -> list[Caution]:
    return [Caution(each["code"], each["message"]) for each in view.summary["warnings"]]


def _ask(messages: Callable[[Check], Iterable[str]]) -> list[Caution]:
    return [Caution(code, message) for code, check in CHECKS.items() for message in messages(check)]
