"""What could be measured better, and how much that would narrow k."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._results.labels import in_sentence, label
from jaxheat._results.variance_shares import FEWEST_DRAWS, joint_share
from jaxheat._results.view import Unknown, View

_CURVES = {  # whose terms can only be measured together
    "heating_factor": "heating_factor",
    "solids_heating": "heating_factor",
    "wall_heating": "wall_heating",
    "temperature_curve": "temperature_curve",
}
_STATED_SHARE, _UNSTATED_SHARE = 0.1, 0.3  # of k's variance, to be worth naming
_PLAIN_WORDS = {  # by a pattern of names. `{}` is its first group
    r"(radius|thickness|length)": "measure the sample's {}",
    r"(density|specific_heat)(?:\.gain)?": "measure the sample's {}",
    r"sensor\.(.+)\.(?:position|height|depth)(?:\.\d)?": 'find where the tip of "{}" was',
    r"sensor\.(.+)\.lag": 'time how fast "{}" responds',
    r"heating_factor": "measure how much pressure warms the sample",
    r"wall_heating|wall\.expansion": "measure how much pressure warms the wall",
    r"temperature_(?:slope|curve).*": "find how k changes with temperature",
    r"heat_transfer": "find the heat transfer coefficient",
    r"run\.\d+\.start": "log the moment at which the run starts",
}


class Input(NamedTuple):
    unknown: Unknown
    scores: list[np.ndarray]  # of each of its terms, under their priors


class Budget(NamedTuple):
    entries: Sequence[Unknown]  # of k
    inputs: Sequence[Input]
    caused: np.ndarray  # [input, entry], as a `Share` has them
    removable: np.ndarray


def budget_of(view: View) -> Budget | None:
    """At up to three pressures. None if there are too few draws of k."""
    entries = view.free_entries
    entries = [entries[i] for i in sorted({0, len(entries) // 2, len(entries) - 1})] if entries else []
    if not entries or any(k.draws.size < FEWEST_DRAWS or not 0 < np.ptp(k.draws) < np.inf for k in entries):
        return None
    inputs = _inputs(view)
    shares = np.array([[joint_share(k.draws, each.scores) for k in entries] for each in inputs])
    return Budget(entries, inputs, *np.nan_to_num(shares).reshape(len(inputs), len(entries), 2).transpose(2, 0, 1))


def advice(view: View, budget: Budget | None) -> list[str]:
    """One sentence on the one or two measurements that would narrow k most, at the pressure where it is widest."""
    if budget is None:
        return []
    spreads = [100 * np.log(each.draws).std() for each in budget.entries]
    entry, spread = budget.entries[column := int(np.argmax(spreads))], max(spreads)
    unstated = np.array([bool(each.unknown.quantity and each.unknown.quantity.unknown) for each in budget.inputs], bool)
    # A stated quantity that only follows another is not to blame. What was not stated is usually hard to measure.
    worth = np.where(unstated, budget.removable[:, column] / _UNSTATED_SHARE, budget.caused[:, column] / _STATED_SHARE)
    named = sorted((i for i in np.argsort(-worth)[:2] if worth[i] >= 1), key=lambda i: -budget.removable[i, column])
    best = [budget.inputs[i] for i in named]
    if not best:
        more = "runs, longer holds or more pressures" if view.description.pressurised else "runs or probes"
        more = "specimens" if view.description.conductivity.between_runs else more
        return [f"No single input causes much of k's spread. To narrow it, add {more}."]
    left = spread * np.sqrt(1 - joint_share(entry.draws, [term for each in best for term in each.scores]).removable)
    steps = dict.fromkeys(_in_plain_words(each.unknown.name, len(view.description.runs)) for each in best)
    return [
        f"To narrow it, {', and '.join(steps)}. That could take the standard deviation of {entry.label} from "
        f"{spread:.2g} % to about {left:.2g} %."
    ]


def _in_plain_words(name: str, runs: int) -> str:
    for pattern, words in _PLAIN_WORDS.items():
        if match := re.fullmatch(pattern, name, re.S):
            return words.format(
                *(each if name.startswith("sensor.") else each.replace("_", " ") for each in match.groups())
            )
    return f"measure {in_sentence(name, runs)}"


def _inputs(view: View) -> list[Input]:
    found: dict[str, Input] = {}
    for each in view.parameters:
        if each.quantity and (prior := each.quantity.prior) is not None and not each.name.endswith(".k_ratio"):
            name, draws = _CURVES.get(each.name.split(".")[0], each.name), view.tree["posterior"].data_vars[each.name]
            scores = prior.score(draws.values, view.description.bounds(each.name, view.means))
            found.setdefault(name, Input(each._replace(name=name, label=label(name)), [])).scores.append(scores)
    return list(found.values())
