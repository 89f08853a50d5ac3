"""Milliseconds that a program wrote without their leading zeros, so that `01.15` is 1.015 s."""

import numpy as np

_MIN_ROWS = 10  # to tell an even pace from chance
_EVENNESS_RATIO = 3.0  # how much less the steps must scatter once the zeros are restored


def unpadded_correction(seconds: np.ndarray, digits: np.ndarray, places: np.ndarray, signs_needed: int) -> np.ndarray:
    """What to add to `seconds` to restore the leading zeros of their fractions, or 0 if those are true decimals.

    Each fraction was written as the number `digits`, in `places` digits. `signs_needed` of three signs must hold: the
    longest fraction has 3 or 6 places, one ends in a zero that a writer of decimals would have trimmed, and the
    correction makes the pace far more even.
    """
    written = places > 0
    has_leading_zero = (places > 1) & (digits < 10.0 ** (places - 1))
    if len(np.unique(places[written])) < 2 or has_leading_zero.any():
        return np.zeros(len(seconds))
    width = 3 if places.max() <= 3 else 6
    correction = digits / 10.0**width - digits / 10.0**places
    as_decimals, as_padded = (np.diff(seconds + shift) for shift in (0.0, correction))
    spreads = [np.mean(np.abs(steps - np.median(steps)).clip(max=1.0)) for steps in (as_decimals, as_padded)]
    signs = (
        places.max() == width,
        ((places > 1) & (digits % 10 == 0)).any(),
        len(seconds) >= _MIN_ROWS and spreads[0] > _EVENNESS_RATIO * spreads[1],
    )
    return correction if sum(map(bool, signs)) >= signs_needed else np.zeros(len(seconds))
