"""The straight parts of a semilog plot: log₁₀ of the gap between the food and the outside, against time."""

from typing import NamedTuple

import numpy as np

STRICT, LOOSE = 0.01, 0.1  # by what share the slopes of a part's two halves may differ. They are tried in turn
_ENDS = 60  # evenly spaced rows at which a part may start or end
_FEWEST_READINGS = 8  # in a part
_LEAST_DECADES = 0.15  # that a part spans
_MOST_ERROR = 0.02  # the relative standard error of its slope, from the noise
# A curve is broken if a second part spans so many decades, with an f that differs by this ratio.
_BROKEN_DECADES, _BROKEN_RATIO = 0.25, 1.2


class SemilogLine(NamedTuple):
    """log₁₀ gap = at_zero − t/f, from `start` to `end`."""

    start: float
    end: float
    f: float  # the time that one decade takes
    at_zero: float  # log₁₀ of the gap at time 0
    bend: float  # how much its halves' slopes differ

    def gap(self, times: np.ndarray | float) -> np.ndarray:
        return np.power(10.0, np.minimum(self.at_zero - np.asarray(times) / self.f, 100))

    @property
    def decades(self) -> float:
        return (self.end - self.start) / self.f


def straight_parts(times: np.ndarray, gaps: np.ndarray, noise: float) -> list[SemilogLine]:
    """The straight part that spans most decades, and a second if the curve is broken, in order. There may be none."""
    for tolerance in (STRICT, LOOSE):
        if lines := sorted(_candidates(times, gaps, noise, tolerance), key=lambda line: -line.decades):
            best = lines[0]
            apart = (line for line in lines if line.end <= best.start or line.start >= best.end)
            for line in apart:
                if line.decades >= _BROKEN_DECADES and max(line.f / best.f, best.f / line.f) > _BROKEN_RATIO:
                    return sorted([best, line])
            return [best]
    return []


def crossing(first: SemilogLine, second: SemilogLine) -> float:
    """The time at which two lines meet."""
    return (first.at_zero - second.at_zero) / (1 / first.f - 1 / second.f)


def _candidates(times: np.ndarray, gaps: np.ndarray, noise: float, tolerance: float) -> list[SemilogLine]:
    """The least-squares line of each range of rows that is straight to within `tolerance` or the noise."""
    if len(times) < _FEWEST_READINGS:
        return []
    t, y = times - times.mean(), np.log10(gaps)
    terms = [np.ones(len(t)), t, t**2, y, t * y, (noise / gaps / np.log(10)) ** 2]
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))

    def fitted(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By least squares on each range of rows: the slope, its variance, and the value at time 0."""
        n, st, stt, sy, sty, variances = sums[:, last] - sums[:, first]
        spread = stt - st**2 / n
        spread[spread <= 0] = np.nan  # lost to rounding, as after a long pause
        slope = (sty - st * sy / n) / spread
        return slope, variances / n / spread, sy / n - slope * (st / n + times.mean())

    ends = np.unique(np.linspace(0, len(t), _ENDS).astype(int))
    first, last = ends[np.argwhere(ends[None] - ends[:, None] >= _FEWEST_READINGS).T]
    (slope, variance, at_zero), middle = fitted(first, last), (first + last) // 2
    (early, early_variance, _), (late, late_variance, _) = fitted(first, middle), fitted(middle, last)
    by_chance, steepness = 2 * np.sqrt(early_variance + late_variance), np.maximum(-slope, 1e-300)
    good = (np.abs(early - late) <= np.maximum(tolerance * steepness, by_chance)) & (slope < 0)
    good &= (steepness * (times[last - 1] - times[first]) >= _LEAST_DECADES) & (variance**0.5 < _MOST_ERROR * steepness)
    bends = np.where(np.abs(early - late) > by_chance, np.abs(early - late), 0.0) / steepness
    fields = (times[first], times[last - 1], 1 / steepness, at_zero, bends)
    return [SemilogLine(*map(float, row)) for row in np.transpose(fields)[good]]
