"""Every warning, with a file for each."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxheat._checks.warnings.approximate import Approximate
from jaxheat._checks.warnings.assumed_unit import AssumedUnit
from jaxheat._checks.warnings.check import Check
from jaxheat._checks.warnings.description import Misdescribed
from jaxheat._checks.warnings.edited import Edited
from jaxheat._checks.warnings.extrapolation import Extrapolation
from jaxheat._checks.warnings.few_draws import FewDraws
from jaxheat._checks.warnings.hypothesis import Hypothesis
from jaxheat._checks.warnings.misfit import Misfit
from jaxheat._checks.warnings.no_hold import NoHold
from jaxheat._checks.warnings.no_replicates import NoReplicates
from jaxheat._checks.warnings.not_converged import NotConverged
from jaxheat._checks.warnings.not_identified import NotIdentified
from jaxheat._checks.warnings.not_weighed import NotWeighed
from jaxheat._checks.warnings.one_chain import OneChain
from jaxheat._checks.warnings.own_heat_capacity import OwnHeatCapacity
from jaxheat._checks.warnings.phase_change import PhaseChange
from jaxheat._checks.warnings.residuals import Residuals
from jaxheat._checks.warnings.resolution import TooCoarse
from jaxheat._checks.warnings.suspect_readings import SuspectReadings
from jaxheat._checks.warnings.unreachable import Unreachable
from jaxheat._checks.warnings.unsettled_outside import UnsettledOutside
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.process.read import Process
from jaxheat._results.caution import DOUBTFUL, SOUND, UNUSABLE, VERDICTS, Caution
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
        Misdescribed,
        NotWeighed,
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
        NoReplicates,
    )
}


def of_fit(description: Description, sampled: Sampled) -> list[Caution]:
    return [caution for check in CHECKS.values() for caution in check.cautions_of_fit(description, sampled)]


def of_design(description: Description, spread: np.ndarray, prior_spread: np.ndarray) -> list[Caution]:
    return _ask(lambda check: check.of_design(description, spread, prior_spread))


def of_stored(view: View) -> list[Caution]:
    """Those that its summary lacks."""
    known = {each.code for each in _in_summary(view)}
    return [each for each in _ask(lambda check: check.of_stored(view)) if each.code not in known]


def of_report(view: View, diagnostics: Sequence[Diagnostic], residuals: Sequence[ResidualCheck]) -> list[Caution]:
    """The fit's own, and the first of each other kind that the report finds.

    A result with a verdict has them all, so a worse one means that its draws were changed since.
    """
    found, stored = [*_in_summary(view), *of_stored(view)], view.summary.get("verdict")
    for each in _ask(lambda check: check.of_report(view, diagnostics, residuals)):
        if not stored or VERDICTS.index(verdict([each])) > VERDICTS.index(verdict(_in_summary(view))):
            found += [each] * all(each.code != earlier.code for earlier in found)
    return found


def of_prediction(fit: View, process: Process, found: Predicted) -> list[Caution]:
    """First the fit's own, the gravest leading."""
    carried = sorted([*_in_summary(fit), *of_stored(fit)], key=lambda each: -VERDICTS.index(verdict([each])))
    own = _ask(lambda check: check.of_prediction(fit, process, found))
    return [*(each._replace(message=f"From the fit: {each.message}") for each in carried), *own]


def verdict(cautions: Iterable[Caution]) -> str:
    """The worst of theirs. A code that only a later version knows is a doubt."""
    found = (CHECKS[each.code].verdict_for(each) if each.code in CHECKS else DOUBTFUL for each in cautions)
    return max(found, key=VERDICTS.index, default=SOUND)


def verdict_of(view: View) -> str:
    """The fit's own, unless its draws were cut since. A result from before verdicts gets that of its warnings."""
    stored = view.summary.get("verdict") or verdict(_in_summary(view))
    return max(stored if view.summary["converged"] else UNUSABLE, verdict(of_stored(view)), key=VERDICTS.index)


def heading(code: str) -> str:
    """A later version's result may hold a code that this one does not know."""
    return CHECKS[code].heading if code in CHECKS else code.replace("_", " ").capitalize()


def _in_summary(view: View) -> list[Caution]:
    return [Caution.from_json(each) for each in view.summary["warnings"]]


def _ask(messages: Callable[[Check], Iterable[str]]) -> list[Caution]:
    return [Caution(code, message) for code, check in CHECKS.items() for message in messages(check)]
