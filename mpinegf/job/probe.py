"""The [probe] table."""

import re
from itertools import pairwise
from math import ceil, floor, pi
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from mpinegf import limits
from mpinegf.job.kinds import Positive, Sites
from mpinegf.job.settings import SolverTable, other_methods
from mpinegf.job.table import Refusal, Table, check_sites
from mpinegf.model.grid import ROUNDING
from mpinegf.model.lattice import Lattice
from mpinegf.model.probe import REACH, Probe
from mpinegf.model.problem import Problem
from mpinegf.values import count, is_list, list_of, one_of, real, shown

#: The corners of the Brillouin zone of a rectangular lattice, in units of π.
POINTS = {"G": (), "X": (1,), "Y": (0, 1), "Z": (0, 0, 1), "M": (1, 1), "R": (1, 1, 1)}
_point = one_of({name: "gamma Γ" if name == "G" else "" for name in POINTS})
#: In units of 1 / width: the default spacing of the frequencies, and where a line has died away.
_SPACING, _TAIL = 0.5, 4.0


def _centers(value: Any) -> float | tuple[float, ...]:
    if not is_list(value):
        return real(value)
    times = list_of(real, limits.PROBE_TIMES)(value)
    if not times or np.any(np.diff(times) <= 0):
        raise ValueError(f"must be one time, or a list of times that ascend, not {shown(value)}")
    return times


def _range(value: Any) -> tuple[float, ...]:
    if len(ends := list_of(real)(value)) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"must be the lowest and the highest, as [-5, 6], not {shown(value)}")
    return ends


def _points(value: Any) -> int:
    if not 2 <= (points := count(value)) <= limits.PROBE_FREQUENCIES:
        raise ValueError(f"must be from 2 to {limits.PROBE_FREQUENCIES}, not {points}")
    return points


def _wave_vectors(value: Any) -> tuple[Any, ...]:
    names = re.split(r"[\s,\-–]+", value.strip()) if isinstance(value, str) else value
    if is_list(names) and len(names) and all(isinstance(each, str) for each in names):
        return list_of(_point, limits.DENSE_SITES)(names)
    if not (vectors := list_of(list_of(real), limits.DENSE_SITES)(value)):
        raise ValueError('is empty; give wave vectors as [[0, 0], [1.57, 0]], or a path as "G-X-M"')
    return vectors


class ProbeTable(Table):
    """A photoemission probe at one time, or a scan over several."""

    title: ClassVar[str] = "[probe]"

    center: Annotated[float | tuple[float, ...], PlainValidator(_centers)]
    width: Positive
    frequencies: Annotated[tuple[float, ...], PlainValidator(_range)] | None = None
    points: Annotated[int, PlainValidator(_points)] | None = None
    sites: Sites | None = None
    k: Annotated[tuple[Any, ...], PlainValidator(_wave_vectors)] | None = None

    def fit(self, problem: Problem, solver: SolverTable, every: float) -> None:
        """Check the probe against a problem without Python drives, and fill in its defaults."""
        self._check_times(solver.t_end, every)
        self._check_operators(problem.lattice)
        spacing = _SPACING / self.width
        if self.frequencies is None:
            # A particle, with a particle and a hole beside it, spans three times the band.
            half = (
                1.5 * problem.scales.transitions + problem.scales.interaction + _TAIL / self.width
            )
            lowest, highest = np.add(_mean_levels(problem), [-half, half]).round(9) / spacing
            self._settle(frequencies=(floor(lowest) * spacing, ceil(highest) * spacing))
        assert self.frequencies
        if self.points is None:
            points = 1 + ceil(np.ptp(self.frequencies) / spacing * (1 - 1e3 * ROUNDING))
            if points > limits.PROBE_FREQUENCIES:
                raise Refusal(
                    "points",
                    f"would be {points}, but the limit is {limits.PROBE_FREQUENCIES}",
                    "give fewer, or a narrower range as probe.frequencies",
                )
            self._settle(points=points)

    def _check_times(self, t_end: float, every: float) -> None:
        first, last = np.min(self.center), np.max(self.center)
        reach, end = REACH * self.width, every * floor(t_end / every * (1 + ROUNDING))
        if first < reach * (1 - ROUNDING):
            narrower = f", or set probe.width to {first / REACH:g} or less" if first > 0 else ""
            raise Refusal(
                "center",
                f"the probe at t = {first:g} reaches {REACH} widths back, to before t = 0",
                f"move it to t = {reach:g} or later{narrower}",
            )
        if last + reach > end * (1 + ROUNDING / 2):
            enough = every * ceil((last + reach) / every * (1 - ROUNDING))
            raise Refusal(
                "center",
                f"the probe at t = {last:g} lasts until t = {last + reach:g}, but the run ends at "
                f"t = {end:g}",
                f"set solver.t_end to {enough:.12g} or more, or take an earlier or narrower probe",
            )

    def _check_operators(self, lattice: Lattice) -> None:
        if self.sites is not None and (self.k or not self.sites):
            raise Refusal(
                "sites", "does not go with probe.k" if self.k else "is empty", "remove it"
            )
        check_sites("sites", self.sites or (), lattice.sites)
        if not self.k:
            return
        if lattice.positions is None:
            raise Refusal("k", "needs the places of the sites", "give lattice.positions")
        dimensions = lattice.positions.shape[1]
        if self.is_path and not lattice.shape:
            raise Refusal("k", "names points only on a plain lattice.shape", "give wave vectors")
        for each in self.k:
            if len(POINTS[each]) > dimensions if self.is_path else len(each) != dimensions:
                raise Refusal(
                    "k",
                    f"has {shown(each if self.is_path else list(each))}, but the cluster has "
                    f"{dimensions} direction(s)",
                    "give a list of wave vectors, each with one number for each direction",
                )

    @property
    def is_path(self) -> bool:
        """Whether `k` names points."""
        return bool(self.k and isinstance(self.k[0], str))

    def path(self, shape: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
        """Return wave vectors along the named points, about 2π / L apart, and where those lie."""
        assert self.k
        corners = [pi * np.pad(POINTS[each], (0, 3))[: len(shape)] for each in self.k]
        vectors, places = [corners[0]], [0]
        for start, stop in pairwise(corners):
            steps = ceil(np.max(np.abs(stop - start) * shape) / (2 * pi) * (1 - ROUNDING))
            vectors += list(np.linspace(start, stop, steps + 1)[1:])
            places.append(len(vectors) - 1)
        return np.array(vectors), places

    def build(self, problem: Problem) -> Probe:
        """Return the probe, given the problem without its Python drives."""
        assert self.frequencies
        assert self.points
        lattice, k, sites = problem.lattice, None, None
        if self.k:
            k = self.path(lattice.shape)[0] if self.is_path else np.array(self.k)
        else:
            sites = np.array(self.sites or range(lattice.sites))
        return Probe(
            np.atleast_1d(self.center),
            self.width,
            np.linspace(self.frequencies[0], self.frequencies[1], self.points),
            isinstance(self.center, tuple),
            sites,
            k,
            detuning=np.abs(np.subtract.outer(self.frequencies, _mean_levels(problem))).max(),
        )

    def doubts(self, python_drives: bool) -> list[str]:
        """Warn if the frequencies may miss a line."""
        assert self.frequencies
        assert self.points
        found, spacing = [], np.ptp(self.frequencies) / (self.points - 1)
        if spacing * self.width > 2:
            found.append(
                f"probe.points: the frequencies are {spacing:.3g} apart, but a line is only "
                f"{1.67 / self.width:.3g} wide and may fall between them; remove the key"
            )
        if python_drives and "frequencies" not in self.model_fields_set:
            found.append(
                "probe.frequencies: its default takes no account of Python drives, which may move "
                "lines out of the range; give the range"
            )
        return found


def check_method(problem: Problem, solver: SolverTable) -> None:
    """Refuse a probe that the method cannot take for a problem."""
    method, exact = solver.declaration, "or use the method exact"
    if not method.takes("probe"):
        remedy = f"remove it, or {other_methods(lambda other: other.takes('probe'))}"
        raise Refusal("probe", f"does not apply to the method {method.name}", remedy)
    if problem.spin_flips:
        remedy = "remove it, or the Rashba coupling and the fields off the z axis"
        raise Refusal("probe", "does not go with spin flips", remedy)
    if problem.baths:
        raise Refusal("probe", "does not go with baths", "remove it, or the tables [[bath]]")
    for key, allowed in method.probing.items():
        if (value := getattr(solver, key)) != allowed:
            raise Refusal("probe", f"does not go with solver.{key} = {shown(value)}", "remove one")
    if method.self_energies and problem.interaction.between is not None:
        remedy = f"remove one, {exact} or hartree-fock"
        raise Refusal(
            "probe", f"does not go with interaction.V in the method {method.name}", remedy
        )


def _mean_levels(problem: Problem) -> tuple[float, float]:
    """Return the least and the greatest mean of the levels of a spin, if the charge is uniform."""
    fillings, means = np.divide(problem.initial.particles, problem.lattice.sites), []
    for segment in (each for each in problem.segments() if each.start >= 0):
        interaction = segment.interaction
        levels = segment.static.diagonal + np.outer(fillings[::-1], interaction.on_site)
        if interaction.between is not None:
            levels += interaction.between.sum(axis=1) * fillings.sum()
            levels += interaction.background_potential
        means += levels.mean(axis=1).tolist()
    return min(means), max(means)
