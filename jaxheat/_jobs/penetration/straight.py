"""The straight parts of a semilog plot: of log₁₀ of the way that is left to go, against time."""

from typing import NamedTuple

import numpy as np

STRICT, LOOSE = 0.01, 0.1  # how much the slopes of a part's two halves may differ
_ENDS, _FEWEST_READINGS = 60, 8
_LEAST_DECADES, _MOST_ERROR = 0.15, 0.02  # the latter is of the slope, from the noise
_BROKEN_DECADES, _BROKEN_RATIO = 0.25, 1.2


class Line(NamedTuple):
    start: float
    end: float
    f: float  # the time that one decade takes
    at_zero: float  # log₁₀ of the gap at time 0
    bend: float  # how much its halves' slopes differ

    def gap(self, times: np.ndarray | float) -> np.ndarray:
        return np.power(10.0, self.at_zero - np.asarray(times) / self.f)

    @property
    def decades(self) -> float:
        return (self.end - self.start) / self.f


def straight_parts(times: np.ndarray, gaps: np.ndarray, noise: float) -> list[Line]:
    """The one that spans most decades, in order with a second if the curve is broken. There may be none."""
    for tolerance in (STRICT, LOOSE):
        if lines := sorted(_candidates(times, gaps, noise, tolerance), key=lambda each: -each.decades):
            best = lines[0]
            apart = (each for each in lines if each.end <= best.start or each.start >= best.end)
            unlike = (
                e for e in apart if e.decades >= _BROKEN_DECADES and max(e.f / best.f, best.f / e.f) > _BROKEN_RATIO
            )
            return sorted([best, *filter(None, [next(unlike, None)])])
    return []


def crossing(first: Line, second: Line) -> float:
    return (first.at_zero - second.at_zero) / (1 / first.f - 1 / second.f)


def _candidates(times: np.ndarray, gaps: np.ndarray, noise: float, tolerance: float) -> list[Line]:
    if len(times) < _FEWEST_READINGS:
        return []
    t, y = times - times.mean(), np.log10(gaps)
    terms = [np.ones(len(t)), t, t**2, y, t * y, (noise / gaps / np.log(10)) ** 2]
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))

    def fitted(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By least squares on each range of rows: the slope, its variance, and the value at time 0."""
        n, st, stt, sy, sty, variances = sums[:, last] - sums[:, first]
        spread = stt - st**2 / n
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
    found = (times[first], times[last - 1], 1 / steepness, at_zero, bends)
    return [Line(*map(float, each)) for each in np.transpose(found)[good]]
