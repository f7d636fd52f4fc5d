"""What both forms of the twin share: the way through the jumps, and the result."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpinegf.model.grid import ROUNDING
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment


class Trajectory(NamedTuple):
    """Expectation values at T times or, without the first axis, at one.

    Attributes
    ----------
    density_matrix : (T, 2, N, N) complex
        ρ_ij = <c+_j c_i> of each spin.
    double_occupancy : (T, N) float
        <n_i↑ n_i↓>.
    flip_matrix : (T, N, N) complex, or None
        ρ_i↑,j↓. Only the site basis gives this and the next two.
    correlation : (T, 2, 2, N, N) float, or None
        <n_is n_js'> - <n_is><n_js'>.
    bath_current : (T, baths, 2) float, or None
        The flow of each spin into the cluster.
    """

    density_matrix: np.ndarray
    double_occupancy: np.ndarray
    flip_matrix: np.ndarray | None = None
    correlation: np.ndarray | None = None
    bath_current: np.ndarray | None = None

    @classmethod
    def of(cls, states: Iterable["Trajectory"]) -> "Trajectory":
        """Join the values of single times."""
        fields = zip(*states, strict=True)
        return cls._make(None if each[0] is None else np.array(each) for each in fields)


class Leg(NamedTuple):
    """A stretch of time without a jump, and whether the state at its end is wanted."""

    start: float
    stop: float
    wanted: bool


def itinerary(problem: Problem, times: np.ndarray) -> Iterator[tuple[Segment, list[Leg]]]:
    """Yield each segment up to the last of some times, cut into legs at those times."""
    owners = np.searchsorted(problem.starts, times + ROUNDING * np.abs(times), side="right") - 1
    for index in range(owners[-1] + 1):
        segment = problem.segment(index)
        cuts = [segment.start, *times[owners == index].clip(segment.start)]
        legs = [Leg(start, stop, wanted=True) for start, stop in pairwise(cuts)]
        if index < owners[-1]:
            legs.append(Leg(cuts[-1], segment.stop, wanted=False))
        yield segment, legs


def drive_time(segment: Segment) -> float:
    """Return a time in which no drive changes much. A longer step could miss a pulse."""
    frequency = max((each.frequency for each in segment.modulations), default=0.0)
    return 1 / frequency if frequency else np.inf
