"""How far one observable of a run is from that of its partners, and when they have parted."""

from collections.abc import Mapping

import numpy as np

from mpinegf.model.datasets import Dataset
from mpinegf.model.observables import DATASETS, Rows

#: A difference counts if it is above the tolerance by this many standard errors, and is this
#: many in all. Among a million values, noise alone reaches the second about once.
MARGIN, SIGNIFICANCE = 2.0, 5.0


class Gauge:
    """Follows a dataset. It is given one output time after another, each as a row of all datasets.

    Attributes
    ----------
    tolerance
        The threshold times the scale of the dataset.
    differences
        By partner that records the dataset, the largest difference at each time.
    resolution
        By partner, the least difference that would have counted, at the noisiest time.
    parted
        By partner, the first row at which the difference counted, if there is one.
    motion
        How far any of the runs has moved from the first values, beyond its noise.
    """

    at_rest = "it moves by less than its tolerance"
    #: A dataset is NaN at the times before a resumed run began to record it.
    _always_known = False

    def __init__(self, dataset: Dataset, scale: float, threshold: float) -> None:
        self.dataset, self.name = dataset, dataset.name
        self._scale, self.tolerance = scale, threshold * scale
        self.differences: dict[str, list[float]] = {}
        self.resolution: dict[str, float] = {}
        self.parted: dict[str, int] = {}
        self.motion = 0.0
        self._first: Rows = {}

    def note(self, own: Rows, partners: Mapping[str, Rows]) -> None:
        """Take in the next output time."""
        if not self._first or np.isnan(self._first[self.name]).any():
            self._first = own
        partners = {name: row for name, row in partners.items() if self.name in row}
        for row in own, *partners.values():
            moved = self._distance(row, self._first) - SIGNIFICANCE * self._error(row)
            self.motion = max(self.motion, float(np.max(moved, initial=0)))
        for name, row in partners.items():
            difference = self._distance(own, row)
            noise = np.hypot(self._error(own), self._error(row))
            limit = np.maximum(self.tolerance + MARGIN * noise, SIGNIFICANCE * noise)
            history = self.differences.setdefault(name, [])
            if np.any(difference > limit) or (self._always_known and np.isnan(difference).any()):
                self.parted.setdefault(name, len(history))
            history.append(float(np.max(difference, initial=0)))
            self.resolution[name] = float(np.max(limit, initial=self.resolution.get(name, 0)))

    @property
    def blurred(self) -> dict[str, float]:
        """The `resolution` of the partners whose noise hides differences that matter."""
        limit = 2 * self.tolerance
        return {name: least for name, least in self.resolution.items() if not least <= limit}

    def _distance(self, first: Rows, second: Rows) -> np.ndarray:
        return np.abs(first[self.name] - second[self.name])

    def _error(self, row: Rows) -> np.ndarray | float:
        """Return the standard error. If none is recorded, that of the sites gives a bound."""
        if (error := row.get(f"{self.name}_error")) is not None:
            return error
        names = "density_error", "double_occupancy_error"
        errors = [row[name].max() for name in names if name in row]
        if errors and self.dataset.noise_biased:
            return np.inf
        return self._scale * float(np.max(errors, initial=0))


class OccupationGauge(Gauge):
    """Follows the occupations (n ± m·e) / 2, along the axis e of spin on which they differ most."""

    at_rest = "the occupations move by less than the threshold, so that any method would agree"
    _always_known = True

    def __init__(self, threshold: float) -> None:
        super().__init__(DATASETS["density"], 1.0, threshold)

    def _distance(self, first: Rows, second: Rows) -> np.ndarray:
        change = first["density"] - second["density"]
        if "magnetization" not in first:
            return np.abs(change)
        turned = np.linalg.norm(first["magnetization"] - second["magnetization"], axis=0)
        return (np.abs(change.sum(axis=0)) + turned) / 2
