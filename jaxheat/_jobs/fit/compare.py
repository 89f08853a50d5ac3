"""Fits of the same readings, ranked by their evidence."""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from jaxheat._checks import verdict as checks
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.long_logs import has_long_log
from jaxheat._jobs.fit.result import Result, as_result, open_result
from jaxheat._results import text
from jaxheat._results.caution import SOUND
from jaxheat._runtime.errors import InputError, printable

Fit = Result | str | PathLike[str]
_SAME_KELVIN = 1e-6  # readings that differ by less are the same


def compare(results: Iterable[Fit] | Mapping[str, Fit]) -> list[dict[str, Any]]:
    """Rank fits of the same readings, best first. Each is a `Result` or its folder.

    An entry has `result`, `log_evidence`, its standard error `se`, `probability` and `verdict`. `result` is the folder,
    the key in a mapping, or else the index in the list. The probabilities take the fits as equally likely beforehand.
    """
    if isinstance(results, Result | str | PathLike):
        results = [results]
    if isinstance(results, Mapping):
        named: list[tuple[str | int, Fit]] = list(results.items())
    else:
        named = [(_name(index, given), given) for index, given in enumerate(results)]
    if len(named) < 2:
        raise InputError("compare: this ranks two or more fits of the same readings. Name at least two.")
    views = [
        (open_result(given) if isinstance(given, str | PathLike) else as_result(given))._view for _, given in named
    ]
    ranking, first_readings = [], _fitted_readings(views[0].description)
    for (name, _), view in zip(named, views, strict=True):
        label = name if isinstance(name, str) else f"results[{name}]"
        if (evidence := view.summary.get("log_evidence", {})).get("value") is None:
            if not view.summary["converged"]:
                cause = "it did not converge"
            elif evidence:
                cause = "its estimate was too rough"
            else:
                cause = "it is from an earlier version"
            raise InputError(f"{label}: this result has no evidence, since {cause}. Fit it again with the defaults.")
        if not _same(first_readings, _fitted_readings(view.description)):
            raise InputError(
                f"{label}: this was not fitted to the same readings as the first result, so their evidence cannot be "
                "compared. Give both the same logs, sensors, `ignore_before` and `ignore_after`. Readings that one "
                "left out as faulty, or averaged in other blocks, count as a difference."
            )
        ranking.append({"result": name, "log_evidence": evidence["value"], "se": evidence["se"]})
    log_evidences = np.array([row["log_evidence"] for row in ranking])
    probabilities = np.exp(log_evidences - np.logaddexp.reduce(log_evidences))
    for row, probability, view in zip(ranking, probabilities, views, strict=True):
        row |= {"probability": float(probability), "verdict": checks.verdict_of(view)}
    return sorted(ranking, key=lambda row: -row["log_evidence"])


def ranking_text(ranked: list[dict[str, Any]]) -> str:
    rows = [
        [
            printable(row["result"]),
            row["verdict"],
            f"{row['log_evidence']:.2f}",
            f"{row['se']:.2f}",
            f"{row['probability']:.3f}",
        ]
        for row in ranked
    ]
    lines = text.align([["result", "verdict", "log evidence", "se", "probability"], *rows], 2)
    if ranked[0]["verdict"] != SOUND:
        lines += ["", f"The best of these is itself {ranked[0]['verdict']}: the right description may be none of them."]
    return "\n".join(lines)


def _name(index: int, given: Fit) -> str | int:
    return fspath(given) if isinstance(given, str | PathLike) else index


def _fitted_readings(description: Description) -> list[np.ndarray]:
    """The fitted readings of each probe in each run, in an order that does not depend on the file's."""
    if has_long_log(description):
        from jaxheat._model.averaging import averaged  # it needs JAX

        series = [block.means for run in averaged(description).runs for block in (run.blocks or {}).values()]
    else:
        series = [
            readings[rows]
            for run in description.runs
            if run.readings is not None
            for readings, rows in zip(run.readings.T, description.fitted_rows(run).T, strict=True)
        ]
    return sorted((values for values in series if len(values)), key=lambda values: (len(values), values.sum()))


def _same(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    same_lengths = [len(values) for values in first] == [len(values) for values in second]
    return same_lengths and all(np.abs(a - b).max() < _SAME_KELVIN for a, b in zip(first, second, strict=True))
