"""k between its entries, at the pressures that people ask for. All pressures here are in MPa."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE
from jaxheat._experiment.description.plateaus import held_pressures
from jaxheat._results.summary import stat_of
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.units import ATMOSPHERE

NEAR_MPA = TRANSDUCER_NOISE / 1e6  # pressures that are closer than this count as one
_STEP_MPA = 100
_MOST_ROUND_PRESSURES = 8  # in a table for people


def pressures_to_show(description: Description, pressures: np.ndarray) -> list[float]:
    """The pressures that the runs held, or a few round ones if none was held above atmospheric.

    `pressures` are those of k's entries.
    """
    held = np.array(held_pressures(description))
    if (held > ATMOSPHERE + TRANSDUCER_NOISE).any():
        lowest = description.pressure_range[0]
        if lowest < ATMOSPHERE + TRANSDUCER_NOISE < held.min():  # a run that passes it anchors k there
            held = np.append(held, ATMOSPHERE)
        return np.unique((held / 1e6).clip(pressures[0], pressures[-1])).tolist()
    *lower, highest = _round_pressures(pressures, description.pressure_range[0] / 1e6)
    stride = max(math.ceil(len(lower) / (_MOST_ROUND_PRESSURES - 1)), 1)
    return [*lower[::stride], highest]


def at_round_pressures(entries: Sequence[Summary], draws: np.ndarray, lowest: float) -> Iterator[Summary]:
    """k at each multiple of 100 MPa that the runs passed, and at both ends of their range, which starts at `lowest`."""
    if len(entries) == 1:  # one value, which says nothing of other pressures
        yield entries[0]
        return
    pressures = np.array([entry["pressure_MPa"] for entry in entries])
    for pressure in _round_pressures(pressures, lowest):
        yield at_pressure(pressures, draws, pressure)


def at_pressure(pressures: np.ndarray, draws: np.ndarray, pressure: float) -> Summary:
    """The mean, sd and 95 % interval of k at `pressure`, from its `draws` at `pressures`."""
    return {"pressure_MPa": float(pressure)} | stat_of(interpolate_draws(pressures, draws, pressure))


def interpolate_draws(pressures: np.ndarray, draws: np.ndarray, pressure: float) -> np.ndarray:
    """Each draw of k at `pressure`. `draws` is [..., entry], and ln k is linear between entries, as in the model."""
    left, fraction = divmod(np.interp(pressure, pressures, np.arange(len(pressures))), 1)
    pair = draws[..., int(left) : int(left) + 2]
    return pair[..., 0] ** (1 - fraction) * pair[..., -1] ** fraction


def _round_pressures(pressures: np.ndarray, lowest: float) -> list[float]:
    low = pressures[0] if lowest < pressures[0] + NEAR_MPA else min(lowest, pressures[-1])
    high = pressures[-1]
    multiples = [multiple for multiple in range(_STEP_MPA, int(high) + 1, _STEP_MPA) if multiple >= low]
    ends = [end for end in (low, high) if all(abs(end - multiple) >= NEAR_MPA for multiple in multiples)]
    return sorted({*multiples, *(ends[:1] if high - low < NEAR_MPA else ends)})
