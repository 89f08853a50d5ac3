"""The readings do not measure k: its prior sets its interval, or one end of that."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.rivals import STANDS_OUT
from jaxheat._results.sampled import Sampled

_IDENTIFIED, _PRIOR_MATTERS = 0.5, 0.1  # posterior over prior sd of ln k
_EDGES = (0.005, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.995)  # quantiles. The outer bins hold the interval's ends
_OPEN = 0.45  # the likelihood in such a bin, over its highest. For a normal distribution it is 0.14
_NEEDS = "Heat must have time to reach the probes, but take longer within the sample than at its surface."


class NotIdentified(Check):
    code, heading = "not_identified", "The readings do not measure k"
    verdict = UNUSABLE

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        logs, prior = (
            np.log(sampled.conductivity).reshape(-1, sampled.conductivity.shape[-1]),
            np.log(sampled.prior_conductivity),
        )
        remedy = (
            "Use a longer run, a probe nearer the surface or a better stirred bath, or state more of what is unknown."
        )
        share, entry = _least_share(description, logs.std(axis=0), prior.std(axis=0))
        rivals = [
            each.log_k[entry] + 2 * sign * each.log_k_sd[entry]
            for each in sampled.rivals.weighed or ()
            if each.log_bayes_factor > STANDS_OUT
            for sign in (-1, 1)
        ]
        is_default = description.conductivity.atmospheric.unknown and not description.prior.any_shape
        if is_default and share > _PRIOR_MATTERS and (bound := _only_bound(logs[:, entry], prior[:, entry], rivals)):
            yield f"The readings do not measure k. {bound} {_NEEDS} {remedy}"
        elif share > _IDENTIFIED:
            yield f"The readings barely narrow k: its spread is still {_of_prior(share, description)} {remedy}"

    def of_design(self, description: Description, spread: np.ndarray, prior_spread: np.ndarray) -> Iterator[str]:
        if (share := _least_share(description, spread, prior_spread)[0]) > _IDENTIFIED:
            remedy = "Try the changes that are listed, or larger ones of their kind."
            spread_left = _of_prior(share, description)
            yield f"These runs would barely narrow k: its spread would still be {spread_left} {remedy}"


def _least_share(description: Description, spread: np.ndarray, prior_spread: np.ndarray) -> tuple[float, int]:
    """Of the prior's spread, and the entry that has it. A k that was typed as known is not being measured."""
    free = prior_spread > 1e-9
    free[0] &= not description.conductivity.atmospheric.ordinary
    shares = np.where(free, spread / prior_spread.clip(1e-9), np.inf)
    return float(shares.min()) if free.any() else 0.0, int(shares.argmin())


def _of_prior(share: float, description: Description) -> str:
    everywhere = ", or more, at every pressure" * (len(description.entries.pressures) > 1)
    return f"{100 * min(share, 1):.0f} % of the prior's{everywhere}. {_NEEDS}"


def _only_bound(logs: np.ndarray, prior: np.ndarray, rivals: Sequence[float]) -> str:
    """A sentence, if the likelihood of ln k falls away on one side alone. It is the posterior over the prior.

    The bound leaves room for the ends of the intervals of `rivals` that fit better.
    """
    edges = np.quantile(logs, _EDGES)
    if not (np.diff(edges) > 0).all():
        return ""
    weights = np.exp(np.minimum(((logs - prior.mean()) / prior.std()) ** 2 / 2, 600))
    likelihood = np.histogram(logs, edges, weights=weights)[0] / np.diff(edges)
    below, above = likelihood[[0, -1]] > _OPEN * likelihood.max()
    if below and above:  # a sharp bound is level up to its edge, which is the side nearer the prior's centre
        below, above = np.median(logs) < prior.mean(), np.median(logs) > prior.mean()
    closed = (
        np.quantile(logs, 0.025) - np.quantile(prior, 0.025)
        if above
        else np.quantile(prior, 0.975) - np.quantile(logs, 0.975)
    )
    if below == above or closed < prior.std() / 2:
        return ""
    # The prior also draws the other end, so the bound is where the likelihood itself has fallen to a twentieth.
    grid = np.linspace(logs.min(), logs.max(), 25)
    allowed = np.flatnonzero((found := np.histogram(logs, grid, weights=weights)[0]) > np.median(found[found > 0]) / 20)
    side, end, bound = (
        ("over", "upper", min([grid[allowed[0]], *rivals]))
        if above
        else ("under", "lower", max([grid[allowed[-1] + 1], *rivals]))
    )
    return (
        f"They show only that it is {side} about {float(f'{np.exp(bound):.2g}'):g} W/(m K). The {end} end of its "
        "interval comes from the prior."
    )
