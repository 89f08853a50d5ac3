"""k between its entries, at the pressures that people ask for."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxheat._experiment.description.drive import TRANSDUCER_NOISE
from jaxheat._results.summary import stat_of
from jaxheat._runtime.documents import Summary

_STEP_MPA, NEAR_MPA = 100, TRANSDUCER_NOISE / 1e6


def at_round_pressures(entries: Sequence[Summary], draws: np.ndarray, lowest: float) -> Iterator[Summary]:
    """k at each multiple of 100 MPa that the runs passed, and at both ends of their range. `lowest` is in MPa."""
    pressures = np.array([each["pressure_MPa"] for each in entries])
    if len(entries) == 1:  # one value, which says nothing of other pressures
        yield entries[0]
        return
    low, high = pressures[0] if lowest < pressures[0] + NEAR_MPA else min(lowest, pressures[-1]), pressures[-1]
    between = [each for each in range(_STEP_MPA, int(high) + 1, _STEP_MPA) if each >= low]
    ends = [end for end in (low, high) if all(abs(end - each) >= NEAR_MPA for each in between)]
    for pressure in sorted({*between, *(ends[:1] if high - low < NEAR_MPA else ends)}):
        yield at_pressure(pressures, draws, pressure)


def at_pressure(pressures: np.ndarray, draws: np.ndarray, pressure: float) -> Summary:
    """In MPa. Each draw's log k is linear between entries, as it is in the model."""
    left, share = divmod(np.interp(pressure, pressures, np.arange(len(pressures))), 1)
    pair = draws[..., int(left) : int(left) + 2]
    return {"pressure_MPa": float(pressure)} | stat_of(pair[..., 0] ** (1 - share) * pair[..., -1] ** share)
