"""Whether to trust a result, from the fit's warnings and from what the report itself finds."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxheat._fit.report.diagnostics import Diagnostic
from jaxheat._fit.report.predictive import Check
from jaxheat._report.notices import notices
from jaxheat._report.page import Notice
from jaxheat._results.caution import Caution
from jaxheat._results.doubts import from_stored_draws
from jaxheat._results.view import View

# The fit's own rule is stricter. These catch draws that no longer bear its verdict out, and a very low --ess.
_PLAINLY_UNMIXED, _FEWEST_EFFECTIVE = 1.05, 100
_MOST_NAMED = 6


def warnings(view: View, diagnostics: Sequence[Diagnostic], checks: Sequence[Check]) -> list[Notice]:
    found = [Caution(each["code"], each["message"]) for each in view.summary["warnings"]]
    for each in (*from_stored_draws(view), *_from_diagnostics(view, diagnostics), *_from_checks(checks)):
        if all(each.code != earlier.code for earlier in found):
            found.append(each)
    return notices(found)


def verdict(warned: Sequence[Notice]) -> Notice:
    if not warned:
        return Notice("good", "The fit converged, and no check raised a warning", [])
    reasons = " ".join(f"{each.heading}." for each in warned) + " The warnings below say what to do."
    if any(each.level == "bad" for each in warned):
        return Notice("bad", "Do not rely on these numbers", [reasons])
    return Notice("caution", "The fit converged, but read the warnings first", [reasons])


def _from_diagnostics(view: View, diagnostics: Sequence[Diagnostic]) -> Iterator[Caution]:
    remedy = "Run the fit again with a larger --max-steps and --ess, or try another --kernel."
    if not view.summary["converged"]:
        yield Caution("not_converged", f"Sampling stopped without converging. {remedy}")
    for each in diagnostics:
        if each.rhat > _PLAINLY_UNMIXED:
            cause = f"The chains disagree: R-hat is {each.rhat:.2f} for {each.unknown.name}."
            yield Caution("not_converged", f"{cause} {remedy}")
        elif each.unknown.draws.size > 1 and not 0 < np.ptp(each.unknown.draws) < np.inf:
            yield Caution("not_converged", f"The draws of {each.unknown.name} are stuck or not finite. {remedy}")
        elif view.summary["converged"] and each.bulk_ess < _FEWEST_EFFECTIVE:
            cause = f"The draws of {each.unknown.name} are worth only {each.bulk_ess:.0f} independent ones."
            yield Caution("few_draws", f"{cause} {remedy}")


def _from_checks(checks: Sequence[Check]) -> Iterator[Caution]:
    named = [f'"{c.probe.name}" in run {c.probe.run} ({", ".join(c.faults)})' for c in checks if c.faults]
    if named:
        more = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
        yield Caution(
            "residuals",
            f"The posterior predictive check fails for {', '.join(named[:_MOST_NAMED])}{more}, so k's interval may be "
            "too narrow. Look at the residuals below. Remove spikes from the log. Where they are too large or too "
            "smooth, check the description, or leave out the sensor's `noise` and `correlation`, to infer them.",
        )
