"""What stands in for a curve that oscillates faster than a figure resolves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: A curve is judged, and averaged, over windows that are this many to a panel.
WINDOWS = 40
#: The swings, up or down, that can be told apart across a panel.
RESOLVED_SWINGS = 160
#: Oscillations below this share of a panel's height do no harm.
_VISIBLE = 0.05


class Curve(NamedTuple):
    """A named curve on evenly spaced x, with the standard error of y if it has one."""

    name: str
    x: np.ndarray
    y: np.ndarray
    error: np.ndarray | None = None

    def until(self, end: float) -> "Curve":
        """Return the part that reaches to `end`."""
        rows = slice(np.searchsorted(self.x, end) + 1)
        error = None if self.error is None else self.error[rows]
        return Curve(self.name, self.x[rows], self.y[rows], error)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return y less and plus its error, where that is known."""
        error = 0 if self.error is None else np.nan_to_num(self.error)
        return self.y - error, self.y + error


def extremes(curves: Sequence[Curve]) -> tuple[float, float]:
    """Return the least and the greatest y."""
    return min(each.y.min() for each in curves), max(each.y.max() for each in curves)


def swings(curves: Sequence[Curve], end: float) -> float:
    """Return how many swings would fill a panel up to `end`, at the pace of its busiest curve.

    The swings in a window are the distance that y covers, over its range there. The pace is that
    of a curve's second busiest window, so that one short burst does not count.
    """
    height, busiest = np.ptp(extremes(curves)), 0.0
    for curve in curves:
        edges = np.searchsorted(curve.x, np.linspace(0, end, WINDOWS + 1)[1:-1])
        counts = [
            np.abs(np.diff(window)).sum() / np.ptp(window)
            for window in np.split(curve.y, edges)
            if len(window) and np.ptp(window) > max(_VISIBLE * height, 1e-9)
        ]
        busiest = max(busiest, sorted([0, 0, *counts])[-2])
    return busiest * WINDOWS


def blurred(curves: Sequence[Curve], end: float) -> bool:
    """Whether the lines of a panel up to `end` would merge."""
    return swings(curves, end) > RESOLVED_SWINGS


def envelope(curve: Curve, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return x, a lower bound, the running mean and an upper bound, over windows of a width.

    The bounds are smooth, and yet enclose every value with its error: they are running extremes,
    averaged and then thinned out over no more than the reach of those extremes. The mean is NaN
    where its window would pass an end of the curve.
    """
    from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

    def averaged(values: np.ndarray, reach: int) -> np.ndarray:
        return uniform_filter1d(values, 2 * reach + 1)

    reach = int(np.searchsorted(curve.x, width / 2, side="right")) - 1
    stride = reach // 8
    low, high = curve.bounds()
    low = averaged(minimum_filter1d(low, 2 * reach + 1), reach - stride)
    high = averaged(maximum_filter1d(high, 2 * reach + 1), reach - stride)
    # One flat window would let a ripple of the oscillation through.
    mean = averaged(averaged(averaged(curve.y, reach), reach // 2), reach // 3)
    mean[:reach] = mean[len(mean) - reach :] = np.nan
    rows = np.r_[0 : len(curve.x) - 1 : stride + 1, -1]
    return curve.x[rows], low[rows], mean[rows], high[rows]
