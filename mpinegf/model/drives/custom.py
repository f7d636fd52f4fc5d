"""A drive that is a Python function: what is in doubt about it, and how it is known again."""

from collections.abc import Sequence
from math import ceil, comb, floor, inf
from typing import Any

import numpy as np

from mpinegf.model.drives.base import FAILING_PHASE, NOTABLE_PHASE, Miss, SmoothDrive, finite
from mpinegf.model.drives.function import SPACING, Function
from mpinegf.model.drives.survey import first_times
from mpinegf.model.grid import ROUNDING, TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.patterns import Unknown
from mpinegf.model.segment import Modulation
from mpinegf.model.terms import Scales, Spins

#: No solver has a polynomial through more nodes.
ORDER = 10
#: A fingerprint has this many sums over the samples of the survey, and this many single values.
_SUMS, _VALUES = 128, 128


class Custom(Function, SmoothDrive):
    """Adds a `Function` to h."""

    @property
    def jumps(self) -> tuple[float, ...]:
        return finite(self.start, self.stop)

    def modulation(self, lattice: Lattice) -> Modulation:
        found = self.survey
        dense = found.gap < 1.5 * SPACING / self._unit
        return Modulation(
            term=self.term,
            strength=found.strength,
            frequency=self.frequency(),
            on_spins=Spins(len(self._shape) - 2),
            shapes=(Unknown(),),
            start=self.start,
            stop=self.stop,
            support=found.support if dense else (-inf, inf),
            moves=found.moves,
            local_frequency=self.frequency,
            breaks=tuple(time for time, _ in found.jumps),
            bending=found.bending,
        )

    def doubts(self, name: str) -> list[str]:
        found, stated = self.survey, np.isfinite(self.time_scale)
        close_jumps = np.any(np.diff([time for time, _ in found.jumps]) < found.gap)
        if found.gap and not found.strength:
            symptom = f"is zero at all its samples from t = {self.start:g} to {self.end:g}"
        elif not stated and (self.frequency() * found.gap > 4 or close_jumps or not found.complete):
            symptom = "has features that are narrower than the spacing of its samples"
        else:
            return []
        return [
            f"{name}.function {symptom}, and a pulse much shorter than {found.gap:.2g} may "
            f"have been missed; set {name}.time_scale to the width of its narrowest feature, "
            "and its start and stop to the times between which it acts"
        ]

    def notes(self, scales: Scales) -> list[str]:
        if (frequency := self.frequency()) <= 10 * (scales.band_width + scales.interaction):
            return []
        stated = frequency == 2 / self.time_scale
        where = "by its time_scale" if stated else f"near t = {self.survey.landmarks[1]:.6g}"
        return [
            f"The steps are short because {self.name}.function changes within a time of "
            f"{1 / frequency:.2g}, {where}; a very short pulse acts like a kick, which needs "
            "no short steps"
        ]

    def hidden_jumps(self, grid: TimeGrid, node: int) -> list[Miss]:
        ahead = [jump for jump in self.survey.jumps if node < grid.position(jump[0]) < grid.last]
        time, height = max(ahead, key=lambda jump: jump[1], default=(0, 0))
        if height * grid.dt <= NOTABLE_PHASE:
            return []
        return [self._miss(grid, floor(grid.position(time)), time, height * grid.dt)]

    def misses(self, grid: TimeGrid, nodes: range, parts: int) -> list[Miss]:
        """A polynomial misses by its next difference, scaled so that a jump counts in full."""
        first = max(nodes.start * parts, ceil(grid.position(self.start) * parts))
        end = floor(min(grid.position(self.end), grid.last) * parts)
        points = np.arange(first, min(nodes.stop * parts + 2 * ORDER, end + 1))
        if len(points) <= ORDER:
            return []
        times = points / parts / grid.stride * grid.every
        differences = np.abs(np.diff(self.sample(times)[0], ORDER, axis=0)).max(axis=1)
        phases = differences * self.survey.gain * grid.dt / parts / comb(ORDER - 1, ORDER // 2)
        found = []
        for limit in (NOTABLE_PHASE, FAILING_PHASE):
            onset = int(np.argmax(phases > limit))
            if phases[onset] > limit and (node := int(points[onset]) // parts) in nodes:
                worst = onset + phases[onset : onset + ORDER].argmax()
                found.append(self._miss(grid, node, times[worst + ORDER // 2], phases[worst]))
        return found

    def fingerprint(self, now: float, ahead: Sequence[float]) -> dict[str, Any] | None:
        """Keep sums over all samples so far, and single values where it is rough or looks ahead."""
        if now < self.start * (1 - ROUNDING):
            return None
        found = self.survey
        added = found.added[found.added <= now]
        times = [found.times[0], *added[:: 1 + len(added) // _VALUES]]
        times += [time for time in found.landmarks if time <= now]
        times += [time for time in ahead if now < self.stop]
        values = self.sample(np.array(times))[0]
        kept: dict[str, Any] = {"rows": np.column_stack([times, values.real, values.imag]).tolist()}
        if found.values is not None and (used := int(np.sum(found.times <= now))):
            kept["survey"] = [found.times[0], found.times[-1], len(found.times) - 1, used]
            kept["sums"] = _sums(found.values[:used]).tolist()
            kept["roughness"] = self._roughness(now)
        return kept

    def first_change(self, fingerprint: dict[str, Any]) -> float | None:
        rows = np.array(fingerprint["rows"])
        values = self.sample(rows[:, 0])[0]
        tolerance = 1e-9 * max(np.abs(rows[:, 1:]).max(), self.survey.strength)
        changes = np.abs(np.column_stack([values.real, values.imag]) - rows[:, 1:]).max(axis=1)
        changed = rows[changes > tolerance, 0].tolist()
        if "sums" in fingerprint:
            *survey, used = fingerprint["survey"]
            times = first_times(*survey)[:used]
            changes = np.abs(_sums(self.sample(times)[0]) - fingerprint["sums"]).max(axis=1)
            changed += times[_blocks(used)][changes > tolerance].tolist()
            # A narrow pulse may have touched no sample by enough, and still have been found.
            earlier = times[-1] - 10 * max(self.survey.gap, SPACING / self._unit)
            longer = self.survey.times[-1] >= survey[1] and earlier > self.start
            if longer and self._roughness(earlier) > 256 * fingerprint["roughness"] + self._unit**5:
                past = self.survey.frequencies * (self.survey.times <= earlier)
                changed.append(float(self.survey.times[past.argmax()]))
        return min(changed, default=None)

    def _roughness(self, until: float) -> float:
        """Return the greatest fourth derivative up to a time."""
        return self.survey.frequency(-inf, until) ** 4 * self.survey.strength

    def _miss(self, grid: TimeGrid, node: int, time: float, phase: float) -> Miss:
        topic = f"{self.name}.function is not resolved"
        message = (
            f"{topic} by the step of {grid.dt:.3g} near t = {time:.6g}, where occupations may "
            f"go wrong by {min(phase, 1):.1g}; if it jumps there, split it into drives that "
            f"start and stop at its jumps, or else start again with {self.name}.time_scale "
            "set to the width of its narrowest feature, or with a shorter solver.dt"
        )
        return Miss(node, phase, topic, message)


def _blocks(samples: int) -> np.ndarray:
    """Return the first sample of each sum."""
    return np.arange(0, samples, -(-samples // _SUMS))


def _sums(values: np.ndarray) -> np.ndarray:
    """Reduce samples (T, K) to two numbers for each block, with phases that no change cancels."""
    weights = np.exp(1j * np.sqrt(2) * np.arange(values.size) ** 2).reshape(values.shape)
    sums = np.add.reduceat((values * weights).sum(axis=1), _blocks(len(values)))
    return np.column_stack([sums.real, sums.imag])
