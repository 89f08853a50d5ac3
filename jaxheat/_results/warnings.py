"""All of a fit's warnings, and those about its sampling."""

from collections.abc import Iterator

import numpy as np

from jaxheat._description.description import Description
from jaxheat._results import model_warnings, reading_warnings
from jaxheat._results.caution import Caution
from jaxheat._results.sampled import MAX_RHAT, Sampled

IDENTIFIED = 0.5  # posterior over prior sd of ln k


def from_draws(description: Description, sampled: Sampled) -> Iterator[Caution]:
    yield from _not_converged(sampled)
    yield from _not_identified(description, sampled)
    yield from reading_warnings.misfit(description, sampled)
    yield from reading_warnings.suspect_readings(description)
    yield from model_warnings.broken_hypotheses(description)
    yield from model_warnings.extrapolation(description)
    yield from model_warnings.phase_change(description)


def coarse_resolution(error: float) -> Caution:
    return Caution(
        "resolution",
        f"The solver's own error is about {error:.1e} of the temperature span, where 1e-4 is the aim. "
        "Raise or remove what [numerics] states; if it states nothing, give more `modes` and `steps`.",
    )


def inexact_auxiliary_draw(chance: float) -> Caution:
    return Caution(
        "approximate",
        f"About {100 * chance:.2g} % of the exchange step's draws ran out of proposals and are approximate. "
        "Use fewer `pieces`, or the default kernel.",
    )


def inexact_normaliser(error: float) -> Caution:
    return Caution(
        "approximate",
        f"The table of ln Z0 is uncertain by {error:.2g} where σ₂ lies, which may bias the smoothness of k. "
        "Use fewer `pieces`.",
    )


def _not_converged(sampled: Sampled) -> Iterator[Caution]:
    c = sampled.convergence
    if not c.converged:
        met = c.min_ess >= c.wanted_ess and c.max_rhat <= MAX_RHAT
        cause = (
            "a few proposals carry most of the weight"
            if met
            else f"the least ESS is {c.min_ess:.0f} ({c.slowest}) where {c.wanted_ess} is wanted, and the largest "
            f"R-hat is {c.max_rhat:.3f} where {MAX_RHAT} is allowed"
        )
        yield Caution(
            "not_converged",
            f"Sampling stopped after {c.steps} steps without converging: {cause}. Do not rely on these numbers. "
            "Raise --max-steps, or try another --kernel.",
        )


def _not_identified(description: Description, sampled: Sampled) -> Iterator[Caution]:
    spreads = np.log(sampled.conductivity).std(axis=(0, 1))
    if len(spreads) == 1:
        priors = np.array([description.conductivity.atmospheric.scale])
    else:
        priors = np.log(sampled.prior_conductivity).std(axis=0)
    free = priors > 1e-9
    if free.any() and (share := (spreads[free] / priors[free]).min()) > IDENTIFIED:
        yield Caution(
            "not_identified",
            f"The readings barely narrow k: its spread is still {100 * share:.0f} % of the prior's"
            f"{', or more, at every pressure' * (len(spreads) > 1)}. Heat must have time to reach the probes, and the "
            "size and heat capacity must be known. Use a longer run, a thinner sample or a probe nearer the surface, "
            "or state more of what is unknown.",
        )
