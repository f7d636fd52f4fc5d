"""Whether a run can be trusted: conservation, natural occupations and adiabatic switching."""

from dataclasses import dataclass

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.grid import TimeGrid
from mpinegf.model.observables import Rows
from mpinegf.model.problem import Problem
from mpinegf.model.states import GroundState

#: The drifts per site that earn a warning, and that end a run. Energies count in units of the
#: greater of |U| and a quarter of the band width, which is J for a chain.
NOTABLE_ENERGY, RUNAWAY_ENERGY = 1e-5, 1e-2
NOTABLE_PARTICLES, RUNAWAY_PARTICLES = 1e-6, 1e-3
#: How far a natural occupation may lie outside [0, 1] through the error of the time step alone.
OCCUPATION_SLACK = 1e-5
#: The motion of a switched state, and the jump of U(t) / U at either end, that earn a warning.
NOTABLE_MOTION, NOTABLE_JUMP = 1e-3, 1e-2
#: The time before t = 0 over which that motion is measured, but for short switching.
SETTLING_TIME = 5.0


@dataclass
class Extremes:
    """The worst that a run has shown so far.

    Attributes
    ----------
    lowest, highest
        Of the natural occupations.
    floor, ceiling : (3 N,) float, or None
        Of each occupation and double occupancy while the switched state settled.
    """

    energy_drift: float = 0.0
    particle_drift: float = 0.0
    lowest: float = 1.0
    highest: float = 0.0
    floor: list[float] | None = None
    ceiling: list[float] | None = None

    @property
    def stationarity(self) -> float | None:
        """The greatest range that any of them covered; None if nothing was switched."""
        if self.floor is None or self.ceiling is None:
            return None
        return float(np.subtract(self.ceiling, self.floor).max())


class Monitor:
    """Judges the states of a run, and words what is wrong with them."""

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        self.problem, self.grid, self.extremes = problem, grid, Extremes()
        self._sites, scales = problem.lattice.sites, problem.scales
        self._energy = self._sites * (max(scales.band_width / 4, scales.interaction) or 1.0)
        self._advice = f"set solver.dt to {grid.dt / 2:.3g} or less (the step was {grid.dt:.3g})"

    def failure(self, node: int, symptom: str) -> NumericalError:
        """Word a failure of the numerics."""
        return NumericalError(f"{symptom} at t = {self.grid.time(node):g}; {self._advice}")

    def first_runaway(
        self, density: np.ndarray, energy_drift: np.ndarray
    ) -> tuple[int, str | None]:
        """Return how many of T finite states are sound, and the symptom of the next."""
        particles, energy = self._particle_drift(density), np.abs(energy_drift)
        leaks = particles > RUNAWAY_PARTICLES * self._sites
        broken = leaks | (energy > RUNAWAY_ENERGY * self._energy)
        if not broken.any():
            return len(broken), None
        first = int(broken.argmax())
        name, drift = ("particle number", particles) if leaks[first] else ("energy", energy)
        return first, f"the {name} has run away, by {drift[first]:.2g}"

    def note_rows(self, rows: Rows) -> None:
        """Take in one or more sound rows of results."""
        seen, natural = self.extremes, rows["natural_occupation_range"]
        seen.energy_drift = float(np.abs(rows["energy_drift"]).max(initial=seen.energy_drift))
        seen.particle_drift = float(
            self._particle_drift(rows["density"]).max(initial=seen.particle_drift)
        )
        seen.lowest = float(natural.min(initial=seen.lowest))
        seen.highest = float(natural.max(initial=seen.highest))

    def note_switching(self, node: int, density: np.ndarray, double_occupancy: np.ndarray) -> None:
        """Take in a sound state from before t = 0."""
        if self.grid.time(node) >= -settling_time(self.problem):
            seen, values = self.extremes, np.append(density, double_occupancy)
            seen.floor = np.minimum(values, seen.floor or values).tolist()
            seen.ceiling = np.maximum(values, seen.ceiling or values).tolist()

    def warnings(self) -> dict[str, str]:
        """Return what casts doubt on the run so far, by topic."""
        seen, found = self.extremes, {}
        for name, drift, notable in (
            ("energy", seen.energy_drift, NOTABLE_ENERGY * self._energy),
            ("particle number", seen.particle_drift, NOTABLE_PARTICLES * self._sites),
        ):
            if drift > notable:
                found[name] = f"the {name} has drifted by {drift:.2g}; {self._advice}"
        if max(-seen.lowest, seen.highest - 1) > OCCUPATION_SLACK:
            found["occupations"] = (
                f"natural occupations left [0, 1], ranging from {seen.lowest:.6g} to "
                f"{seen.highest:.6g}; if a shorter step does not change that, it is the "
                "approximation itself, which is then less reliable"
            )
        if (seen.stationarity or 0) > NOTABLE_MOTION:
            found["motion"] = (
                "switching was too fast: the ground state is not stationary, and still moved by "
                f"{seen.stationarity:.2g} just before t = 0; raise initial.switch_time and "
                "initial.switch_tau"
            )
        return found

    def _particle_drift(self, density: np.ndarray) -> np.ndarray:
        return np.abs(density.sum(axis=2) - self.problem.initial.particles).max(axis=1)


def settling_time(problem: Problem) -> float:
    """Return the time before t = 0 over which a switched state should be at rest."""
    return min(SETTLING_TIME, -problem.starts[0] / 5)


def abrupt_switching(problem: Problem) -> list[str]:
    """Warn if U(t) jumps at the ends of the switching, which it does by the same share at both."""
    state = problem.initial
    if not isinstance(state, GroundState) or problem.U == 0:
        return []
    jump = state.switching(-state.switch_time)
    warning = (
        f"switching is too fast at its ends: U jumps by {jump:.1%} at t = "
        f"{-state.switch_time:g} and at t = 0; raise initial.switch_time to "
        f"{16 * state.switch_tau:g}, which is 16 times initial.switch_tau"
    )
    return [warning] if jump > NOTABLE_JUMP else []
