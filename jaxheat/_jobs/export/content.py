"""What every format of `export` draws on."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._checks.verdict import verdict_of
from jaxheat._experiment.schema import rules
from jaxheat._jobs.export.formula import Formula, fit_formula
from jaxheat._results import text
from jaxheat._results.caution import SOUND
from jaxheat._results.round_pressures import NEAR_MPA, at_pressure, at_round_pressures
from jaxheat._results.specimens import scaled
from jaxheat._results.summary import stat_of
from jaxheat._results.view import View
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError


class Group(NamedTuple):
    name: str  # empty if there are none
    table: list[Summary]  # a stat with its `pressure_MPa`
    formulas: list[Formula]  # in P at the reference temperature, and in T at the first pressure, as far as k has them


class Content(NamedTuple):
    view: View
    groups: list[Group]

    @property
    def verdict(self) -> str:
        return verdict_of(self.view)

    @property
    def caveats(self) -> list[str]:
        """What must travel with the numbers."""
        summary = self.view.summary
        found = [text.verdict_line(summary, self.verdict)] * (self.verdict != SOUND) + text.warning_codes(summary)
        return found + text.specimen_findings(summary)[: "between_runs" in summary["parameters"]]

    def conditions(self, formula: Formula | None) -> str:
        """At which a formula holds, or else a single k."""
        temperature, pressure = self.view.at_temperature, f"{self.view.pressures[0]:.4g} MPa"
        return (
            f"{temperature} and {pressure}" if formula is None else temperature if formula.variable == "P" else pressure
        )


def gather(view: View, at: Sequence[str]) -> Content:
    """`at` are pressures, in MPa unless they say otherwise. By default they are round ones."""
    pressures, posterior = view.pressures, view.tree["posterior"].data_vars
    lowest, highest = (each / 1e6 for each in view.description.pressure_range)
    lowest = float(pressures[0] if len(pressures) > 1 and lowest < pressures[0] + NEAR_MPA else lowest)
    asked = [
        _megapascals(each, lowest, max(highest, pressures[-1]))
        for words in at
        for each in words.split(",")
        if each.strip()
    ]
    draws, groups = {name: posterior[name].values for name in view.summary["parameters"]}, []
    for name, ratio in (view.description.groups or {"": None}).items():
        k = scaled(posterior["conductivity"].values, [ratio], draws)
        entries = [{"pressure_MPa": each, **stat_of(k[..., n])} for n, each in enumerate(pressures.tolist())]
        table = [at_pressure(pressures, k, each) for each in asked] or list(at_round_pressures(entries, k, lowest))
        formulas = (
            [fit_formula("P", pressures, entries, lowest)] if len(pressures) > 1 and lowest < pressures[-1] else []
        )
        if by_temperature := view.summary.get("conductivity_by_temperature"):
            share = entries[0]["mean"] / view.summary["conductivity"][0]["mean"]
            stats = [{key: share * each[key] for key in text.STAT} for each in by_temperature]
            kelvins = np.array([each["temperature_K"] for each in by_temperature])
            formulas.append(fit_formula("T", kelvins, stats, float(kelvins[0])))
        groups.append(Group(name, table, formulas))
    return Content(view, groups)


def _megapascals(words: str, lowest: float, highest: float) -> float:
    try:
        value = rules.PRESSURE.exact(words if re.search(r"[a-z]\s*$", words, re.I) else f"{words} MPa").value / 1e6
    except InputError as error:
        raise InputError(f"--at: {error}") from None
    if not lowest - NEAR_MPA <= value <= highest + NEAR_MPA:
        span = " to ".join(dict.fromkeys(f"{max(each, 0.1):.4g}" for each in (lowest, highest)))
        raise InputError(
            f"--at: the fit covers {span} MPa, and k is not extrapolated to {value:g} MPa. Choose within it."
        )
    return value
