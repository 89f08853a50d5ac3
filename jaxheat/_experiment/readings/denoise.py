"""The path under a noisy column: a least-squares broken line, with as few corners as the noise allows.

The solver steps from corner to corner, not from row to row. A lag or a clock shift then acts on the path, and not on
its noise.
"""

import numpy as np

_FEWEST_ROWS = 64  # from which to tell noise from signal
_MOST_CORNERS = 2000  # each costs the solver a step
_MANY_CORNERS = 0.25  # of the rows. With fewer, a line saves enough steps to be kept
_BEND_SCORE = 3.2  # standard errors: a change of slope this large earns a stretch another corner
_WINDOW_SCORE = 4.2  # standard errors: so does a sum of residuals this large over a short window
_CUSUM_LIMIT = 2.2  # for the CUSUM test of a constant; a Brownian bridge goes further once in 8000
_LEAST_NOISE = 1e-7  # of the span; without noise, only readings in a straight line are dropped
_COARSEST_DIGIT = 2e-3  # of the span; a coarser gap between values is the signal's, and not the logger's


def underlying_path(times: np.ndarray, values: np.ndarray, most_noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of the broken line's corners. A column that is short or needs too many is kept as it is."""
    if len(times) < _FEWEST_ROWS:
        return times, values
    digit = min(resolution(values), _COARSEST_DIGIT * np.ptp(values))
    noise = max(min(noise_level(times, values), most_noise), digit / np.sqrt(12), _LEAST_NOISE * np.ptp(values), 1e-9)
    if np.std(values) < noise * (1 + 3 / np.sqrt(len(values))) and _is_level(values / noise):
        return times[:1], np.array([values.mean()])
    while (corners := _corners(times, values, noise)) is None:
        # A long log cannot have a step per row, so its line may stray a little, even from readings without noise.
        if len(times) <= 2 * _MOST_CORNERS or noise > _COARSEST_DIGIT * np.ptp(values):
            return times, values
        noise *= 4
    path = times[corners], values[0] + _least_squares(times, values - values[0], times[corners])
    # A line cuts across a quick wave. By Mallows' Cp, it may then be further from the truth than the readings are.
    share, misfit = len(corners) / len(times), np.mean((np.interp(times, *path) - values) ** 2) / noise**2
    is_worse = share > _MANY_CORNERS and misfit + 4 * share > 2  # a corner's place and its value are both fitted
    return (times, values) if is_worse and len(times) <= 2 * _MOST_CORNERS else path


def _corners(times: np.ndarray, values: np.ndarray, noise: float) -> np.ndarray | None:
    """The corners' rows, by binary segmentation, or None if there would be too many."""
    corners, waiting = [0, len(times) - 1], [(0, len(times) - 1)]
    while waiting:
        first, last = waiting.pop()
        if corner := _next_corner(times[first : last + 1], (values[first : last + 1] - values[first]) / noise):
            corners.append(first + corner)
            waiting += [(first, first + corner), (first + corner, last)]
        if len(corners) > min(len(times) // 2, _MOST_CORNERS):
            return None
    return np.sort(corners)


def noise_level(times: np.ndarray, values: np.ndarray) -> float:
    """The noise's sd, from fourth divided differences, which a smooth signal and a few corners barely touch."""
    window_times, window_values = (np.lib.stride_tricks.sliding_window_view(series, 5) for series in (times, values))
    window_times = (window_times - window_times[:, :1]) / (window_times[:, 4:] - window_times[:, :1])
    weights = np.stack(
        [1 / np.prod(np.delete(window_times[:, [i]] - window_times, i, axis=1), axis=1) for i in range(5)], axis=1
    )
    return robust_sd((weights * (window_values - window_values[:, :1])).sum(axis=1) / np.linalg.norm(weights, axis=1))


def robust_sd(deviations: np.ndarray) -> float:
    """sd = (upper quartile of |deviations|) / 1.1503, which holds for a zero-mean normal and ignores outliers."""
    return float(np.quantile(np.abs(deviations), 0.75) / 1.1503)


def resolution(values: np.ndarray) -> float:
    """The logger's last digit, if values repeat often enough to show one."""
    distinct = np.unique(values)
    return float(np.diff(distinct).min()) if 2 < len(distinct) < 0.7 * len(values) else 0.0


def _is_level(values: np.ndarray) -> bool:
    """Whether no stretch of a column, in units of its noise, stands apart from the rest."""
    drift = np.cumsum(values - values.mean())
    return bool(np.abs(drift).max() < _CUSUM_LIMIT * np.sqrt(len(values)) and np.abs(values - values.mean()).max() < 6)


def _next_corner(times: np.ndarray, values: np.ndarray) -> int:
    """The row that most needs a corner, or 0 if one line will do. `values` are in units of their noise."""
    count = len(times)
    if count < 3:
        return 0
    x = (times - times[0]) / (times[-1] - times[0])
    centred = x - x.mean()
    spread = centred @ centred
    residuals = values - values.mean() - centred * (centred @ values) / spread

    def with_hinge(series: np.ndarray) -> np.ndarray:
        """Σ_i series_i · max(x_i − x_j, 0), for every j."""
        return np.cumsum((series * x)[::-1])[::-1] - x * np.cumsum(series[::-1])[::-1]

    sums = with_hinge(np.ones(count))
    norms = with_hinge(x) - x * sums - sums**2 / count - with_hinge(centred) ** 2 / spread
    bends = (np.abs(with_hinge(residuals)) / np.sqrt(np.maximum(norms, 1e-13 * count)))[1:-1]
    if bends.max() > _BEND_SCORE:
        return int(bends.argmax()) + 1
    # No single bend explains a quick wave, but it shows in the sums over short windows.
    running = np.append(0, np.cumsum(residuals))
    for width in 2 ** np.arange(int(np.log2(count))):
        windows = np.abs(running[width:] - running[:-width]) / np.sqrt(width)
        if windows.max() > _WINDOW_SCORE:
            return int(np.clip(windows.argmax() + width // 2, 1, count - 2))
    return 0


def _least_squares(times: np.ndarray, values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The values at `knots` of the least-squares broken line, from its tridiagonal normal equations."""
    from scipy.linalg import solveh_banded

    piece = (np.searchsorted(knots, times, "right") - 1).clip(max=len(knots) - 2)
    right = (times - knots[piece]) / np.diff(knots)[piece]
    left = 1 - right

    def totals(on_left: np.ndarray, on_right: np.ndarray) -> np.ndarray:
        return np.bincount(piece, on_left, len(knots)) + np.bincount(piece + 1, on_right, len(knots))

    bands = np.array([totals(0 * left, left * right), totals(left**2, right**2)])
    return solveh_banded(bands, totals(left * values, right * values))
