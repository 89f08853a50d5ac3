"""A k that the stated material cannot have, and the slip that would give it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.scaling import conductivity_factor, follows_diffusivity
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.material_kind import plausible_range
from jaxheat._results.rivals import Alternative, Implausible

_DECIDING_MEASUREMENT = "check the size, the unit of the log's time, the density and the specific heat"
_TIME_UNITS = {"min": ("minutes", 60.0), "h": ("hours", 3600.0), "ms": ("milliseconds", 1e-3)}
_SIZE_UNITS = {
    "a size in millimetres typed as centimetres": 0.1,
    "a size in centimetres typed as millimetres": 10.0,
    "a size in millimetres typed as inches": 1 / 25.4,
    "a size in inches typed as millimetres": 25.4,
}


class _Slip(NamedTuple):
    subject: str
    factor: float  # by which k changes when the slip is corrected
    change: str


def implausible_k_message(description: Description, log_k: np.ndarray, log_k_sd: np.ndarray | float) -> str:
    """A sentence if the material cannot have this k, or else "". A k that the user stated is believed."""
    allowed = plausible_range(description)
    if not description.conductivity.atmospheric.unknown or not (outside := allowed.excludes(log_k, log_k_sd)).any():
        return ""
    entry = int(outside.argmax())
    low, high, k = (changes.figures(values[entry]) for values in (allowed.lowest, allowed.highest, np.exp(log_k)))
    return f"No {allowed.what} has a k of {k} W/(m K): {low} to {high} is the range."


def implausible(
    description: Description, log_k: np.ndarray, log_k_sd: np.ndarray, leading_rivals: Sequence[Alternative]
) -> Implausible | None:
    """The likeliest slip behind an impossible k. None if k is possible, or is so under a leading rival."""
    why, allowed = implausible_k_message(description, log_k, log_k_sd), plausible_range(description)
    if not (why and all(implausible_k_message(description, rival.log_k, 0.0) for rival in leading_rivals)):
        return None
    rival_gain = 0.0
    if leading_rivals:  # a wrong size also puts a probe in the wrong place
        log_k, log_k_sd, rival_gain = (
            leading_rivals[0].log_k,
            leading_rivals[0].log_k_sd,
            leading_rivals[0].log_bayes_factor,
        )
    slips = [
        slip
        for slip in (_slips(description) if follows_diffusivity(description) else ())
        if not allowed.excludes(log_k + np.log(slip.factor), log_k_sd / 3).any()
    ]
    log_priors = {slip: -np.log(rank) for rank, slip in enumerate(_slips(description), 1)}
    slips.sort(key=lambda slip: -log_priors[slip] - allowed.log_density(log_k + np.log(slip.factor)))
    unnamed = _Slip("a wrong size, unit or material", 1.0, changes.table("[sample]", {}, _DECIDING_MEASUREMENT))
    best, *others = slips or [unnamed]
    corrected = log_k + np.log(best.factor)
    log_bayes_factor = rival_gain + allowed.log_density(corrected) - allowed.log_density(log_k)
    alternative = Alternative(
        "implausible",
        log_bayes_factor,
        corrected,
        log_k_sd,
        best.subject,
        best.change,
        _DECIDING_MEASUREMENT,
        what_if=not slips,
    )
    return Implausible(why, alternative, tuple(slip.subject for slip in others))


def _slips(description: Description) -> Iterator[_Slip]:
    """The slips of size and unit that are tried, the commonest first."""
    sample, sizes = description.sample, description.runs[0].sizes

    def resized(subject: str, stretches: Sequence[float]) -> _Slip:
        texts = [f"{changes.figures(1e3 * size.value * by, 4)} mm" for size, by in zip(sizes, stretches, strict=True)]
        by_axis = {axis.key: text for axis, text in zip(sample.axes, texts, strict=True)}
        keys = {"size": texts} if len(sizes) == 3 else by_axis
        change = changes.table("[sample]", keys, "and check each probe's `position` against this")
        return _Slip(subject, float(conductivity_factor(description, stretches)), change)

    rest = [1.0] * (len(sizes) - 1)
    if sample.axes[0].curved:
        yield resized("the diameter typed as the radius", [0.5, *rest])
        yield resized("half the radius typed as the radius", [2.0, *rest])
    else:
        yield resized("half the thickness typed as the whole", [2.0] * len(sizes))
        yield resized("twice the thickness typed for it", [0.5] * len(sizes))
    for symbol, (name, seconds) in _TIME_UNITS.items():
        comment = "if the log's heading states another unit, correct that"
        change = changes.table("[[run]]", {"units.time": symbol}, comment) * len(description.runs)
        yield _Slip(f"{name} logged as seconds", 1 / seconds, change)
    yield from (resized(subject, [by] * len(sizes)) for subject, by in _SIZE_UNITS.items())
    for table, typed, meant in ((sample.specific_heat, "J/(kg K)", "kJ/(kg K)"), (sample.density, "kg/m3", "g/cm3")):
        if table and (value := table.entries[0].value) < 25:
            change = changes.table("[sample]", {table.name: f"{value:g} {meant}"})
            yield _Slip(f"a {table.name.replace('_', ' ')} in {meant} typed as {typed}", 1000.0, change)
