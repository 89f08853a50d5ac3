"""Reasons not to trust a result, each with its cause and its remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description import Description
from jaxheat._results.sampled import MAX_RHAT, Sampled

_IDENTIFIED = 0.5  # posterior over prior sd of ln k
_EXCESS_NOISE = 1.5  # residuals over the stated noise
_LARGE_RESIDUALS, _SMOOTH_RESIDUALS = 0.02, 3.0  # over the probe's range, and over its scatter
_DROPOUT_ROWS, _DROPOUT_SHARE = 5, 0.01  # of the run; a dropout exceeds both
_H1_TOLERANCE, _H2_TOLERANCE = 0.5, 0.02  # K, and a share of the ramp


class Caution(NamedTuple):
    code: str
    message: str


def from_draws(description: Description, sampled: Sampled) -> Iterator[Caution]:
    yield from _not_converged(sampled)
    yield from _not_identified(description, sampled)
    yield from _misfit(description, sampled)
    yield from _dropouts(description)
    yield from _broken_hypotheses(description)
    for run in description.runs:
        if run.time_unit_assumed:
            yield Caution(
                "assumed_unit",
                f"The time in {run.log} has no unit and was read as seconds. Any other unit would make k wrong "
                'in proportion. State it in the run, like units = { time = "s" }.',
            )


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
    prior = description.conductivity.atmospheric
    if prior.inferred and (share := np.log(sampled.conductivity).std() / prior.scale) > _IDENTIFIED:
        yield Caution(
            "not_identified",
            f"The readings barely narrow k: its spread is still {100 * share:.0f} % of the prior's. Heat must have "
            "time to reach the probes, and the size and heat capacity must be known. Use a longer run or a "
            "thinner sample, or state more of what is unknown.",
        )


def _misfit(description: Description, sampled: Sampled) -> Iterator[Caution]:
    """Judged on the residuals themselves, since a correlated noise model can absorb a wrong curve."""
    for number, (run, fitted) in enumerate(zip(description.runs, sampled.fitted, strict=True), 1):
        assert run.readings is not None
        rows = description.fitted_rows(run)
        for column, sensor in enumerate(description.sensors):
            readings = run.readings[rows[:, column], column]
            residuals = readings - fitted.mean[rows[:, column], column]
            if len(residuals) < 10:
                continue
            size, noise = np.sqrt(np.mean(residuals**2)), sensor.noise
            scatter = np.diff(residuals).std() / np.sqrt(2)
            # Few independent readings can exceed their sd by chance.
            count = min(len(residuals), 1 + run.duration / max(sensor.correlation.value, 1e-9))
            if noise.unknown:
                poor = size > max(_LARGE_RESIDUALS * np.ptp(readings), _SMOOTH_RESIDUALS * scatter)
                against = f"far beyond their own scatter of {scatter:.2g} K"
            else:
                poor = size > (noise.value + 2 * noise.sd) * max(_EXCESS_NOISE, 1 + 3 / np.sqrt(2 * count))
                against = f"where the stated noise is {noise.value:.2g} K"
            if poor:
                yield Caution(
                    "misfit",
                    f'The model misses the readings of "{sensor.name}" in run {number} by {size:.2g} K (rms), '
                    f"{against}. k may be wrong by more than its interval. Check the size, the probe's position, "
                    "`heat_transfer` and `outside`, and give a ± to whatever is not known exactly.",
                )


def _dropouts(description: Description) -> Iterator[Caution]:
    """A probe's missing readings are only left out, but a driving column's have to be made up."""
    for number, run in enumerate(description.runs, 1):
        for key, drive in (("outside", run.outside), ("pressure", run.pressure)):
            if drive.offset is None:
                continue
            present = np.r_[-1, np.searchsorted(run.times, drive.times), len(run.times)]
            longest = int(np.diff(present).argmax())
            missing = run.times[present[longest] + 1 : present[longest + 1]]
            if len(missing) > _DROPOUT_ROWS and np.ptp(missing) > _DROPOUT_SHARE * run.duration:
                yield Caution(
                    "suspect_readings",
                    f"The `{key}` column of run {number} has no readings from {missing[0]:g} s to {missing[-1]:g} s, "
                    "and was bridged with a straight line. If it did anything else there, k is wrong. "
                    "Fill the gap, or end the log before it.",
                )


def _broken_hypotheses(description: Description) -> Iterator[Caution]:
    if description.conductivity.prior != "paper":
        return
    run = description.runs[0]
    remedy = "The paper's proof that the readings fix k does not hold, so check k against another prior."
    if (gap := abs(np.mean(np.abs(run.outside.at(run.times) - run.initial_temperature.value)))) > _H1_TOLERANCE:
        yield Caution("hypothesis", f"H1 is broken: the outside is {gap:.2g} K from the initial temperature. {remedy}")
    pressures = run.pressure.before(run.times)
    line = np.interp(run.times, run.times[[0, -1]], pressures[[0, -1]])
    if (bend := np.abs(pressures - line).max()) > _H2_TOLERANCE * np.ptp(pressures):
        yield Caution(
            "hypothesis",
            f"H2 is broken: the pressure is up to {bend / 1e6:.3g} MPa from a linear ramp. {remedy}",
        )
