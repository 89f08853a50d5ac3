"""Milliseconds that a program wrote without their leading zeros, so that `01.15` is 1.015 s."""

import numpy as np

_FEWEST_ROWS, _MORE_EVEN = 10, 3.0


def unpadded_correction(seconds: np.ndarray, digits: np.ndarray, places: np.ndarray, signs_needed: int) -> np.ndarray:
    """What to add to `seconds`, whose fractions were read as decimals from `places` `digits`. It is 0 if they are.

    The signs are: fractions of up to three places, a trailing zero that a writer of decimals would have trimmed, and
    a far more even pace.
    """
    written = places > 0
    has_leading_zero = (places > 1) & (digits < 10.0 ** (places - 1))
    if len(np.unique(places[written])) < 2 or has_leading_zero.any():
        return np.zeros(len(seconds))
    width = 3 if places.max() <= 3 else 6
    correction = digits / 10.0**width - digits / 10.0**places
    as_decimals, as_padded = (np.diff(seconds + each) for each in (0.0, correction))
    spreads = [np.mean(np.abs(steps - np.median(steps)).clip(max=1.0)) for steps in (as_decimals, as_padded)]
    signs = (
        places.max() == width,
        ((places > 1) & (digits % 10 == 0)).any(),
        len(seconds) >= _FEWEST_ROWS and spreads[0] > _MORE_EVEN * spreads[1],
    )
    return correction * (sum(map(bool, signs)) >= signs_needed)
