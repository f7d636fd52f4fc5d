"""Whether a run can be trusted: conservation, natural occupations and adiabatic switching."""

from dataclasses import dataclass

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.grid import TimeGrid
from mpinegf.model.observables import Rows
from mpinegf.model.preparation import settling_time
from mpinegf.model.problem import Problem
from mpinegf.model.snapshot import Snapshot
from mpinegf.solvers.base import Tolerances

#: Natural occupations this far outside [0, 1] make the results unphysical.
UNPHYSICAL = 1e-2
#: This far outside, the equations themselves are diverging.
DIVERGING = 0.25
#: The motion of a switched state that earns a warning.
NOTABLE_MOTION = 1e-3
#: A mean over samples is known to within this many standard errors.
NOISE = 4.0


@dataclass
class Extremes:
    """The worst that a run has shown so far.

    Attributes
    ----------
    lowest, highest
        Of the natural occupations.
    site_excess
        How far the occupation of a site has been outside [0, 1].
    strayed_at, unphysical_at
        When a natural occupation first left [0, 1] at all, and by more than `UNPHYSICAL`.
    theory_failed
        Whether the run was still conserving then, so that the time step is not the cause.
    floor, ceiling : (3 N,) float, or None
        Of each occupation and double occupancy while the switched state settled.
    unchecked_until
        The last output time up to which the work done was not known.
    """

    energy_drift: float = 0.0
    particle_drift: float = 0.0
    lowest: float = 1.0
    highest: float = 0.0
    site_excess: float = 0.0
    strayed_at: float | None = None
    unphysical_at: float | None = None
    theory_failed: bool = False
    floor: list[float] | None = None
    ceiling: list[float] | None = None
    unchecked_until: float | None = None

    @property
    def stationarity(self) -> float | None:
        """The greatest range that any of them covered; None if nothing was switched."""
        if self.floor is None or self.ceiling is None:
            return None
        return float(np.subtract(self.ceiling, self.floor).max(initial=0))


class Monitor:
    """Judges the states of a run, and words what is wrong with them."""

    def __init__(self, problem: Problem, grid: TimeGrid, tolerances: Tolerances) -> None:
        self._tolerances = tolerances
        self.problem, self.grid, self.extremes = problem, grid, Extremes()
        self._sites, scales = problem.lattice.sites, problem.scales
        energy = max(scales.band_width / 4, scales.interaction, scales.exchange / 4)
        energy = energy or scales.drive_strength or 1.0
        self._energy = self._sites * energy
        # The power of a drive jumps at a kink, so that its work is only of first order in dt.
        self._work_error = scales.bending * grid.dt * sum(problem.initial.particles)
        self._advice = (
            f"set solver.dt to {grid.dt / 2:.3g} or less in a new run (the step was {grid.dt:.3g})"
        )

    def failure(self, node: int, symptom: str) -> NumericalError:
        """Word a failure of the numerics."""
        return NumericalError(f"{symptom} at t = {self.grid.time(node):g}", remedy=self._advice)

    def diagnosis(self, error: NumericalError) -> str:
        """Word a failure, with another remedy if the theory had failed before the numerics."""
        seen = self.extremes
        if not seen.theory_failed or max(-seen.lowest, seen.highest - 1) < DIVERGING:
            return str(error)
        return (
            f"{error.cause}; the cause is the approximation, not the time step: its "
            f"natural occupations are unphysical from t = {seen.unphysical_at:g} on and reach "
            f"{seen.lowest:.3g} and {seen.highest:.3g}. End the run earlier, or take a weaker "
            "interaction, another self-energy or another method"
        )

    def first_runaway(self, rows: Rows) -> tuple[int, str | None]:
        """Return how many of T finite states are sound, and the symptom of the next."""
        particles, energy = self._particle_drift(rows), np.abs(rows["energy_drift"])
        leaks = particles > self._tolerances.runaway_particles * self._sites
        limit = self._tolerances.runaway_energy * self._energy + self._work_error
        broken = leaks | (energy > limit)
        if not broken.any():
            return len(broken), None
        first = int(broken.argmax())
        name, drift = ("particle number", particles) if leaks[first] else ("energy", energy)
        return first, f"the {name} has run away, by {drift[first]:.2g}"

    def note_rows(self, rows: Rows) -> None:
        """Take in one or more sound rows of results."""
        seen = self.extremes
        seen.energy_drift = float(np.abs(rows["energy_drift"]).max(initial=seen.energy_drift))
        seen.particle_drift = float(self._particle_drift(rows).max(initial=seen.particle_drift))
        if (unknown := rows.get("unchecked")) is not None and unknown.any():
            seen.unchecked_until = float(rows["time"][unknown][-1])
        if (natural := rows.get("natural_occupation_range")) is not None:
            seen.lowest = float(natural.min(initial=seen.lowest))
            seen.highest = float(natural.max(initial=seen.highest))
            self._note_excess(rows, _excess(natural))

    def note_switching(self, node: int, state: Snapshot) -> None:
        """Take in a sound state from before t = 0."""
        if node < self.grid.position(-settling_time(self.problem)):
            return
        seen, values = self.extremes, np.append(state.density, state.double_occupancy)
        noise = np.zeros(len(values))
        if state.density_error is not None and state.double_occupancy_error is not None:
            noise = NOISE * np.nan_to_num(
                np.append(state.density_error, state.double_occupancy_error)
            )
        seen.floor = np.minimum(values + noise, seen.floor or np.inf).tolist()
        seen.ceiling = np.maximum(values - noise, seen.ceiling or -np.inf).tolist()

    def warnings(self) -> dict[str, str]:
        """Return what casts doubt on the run so far, by topic."""
        seen, found = self.extremes, {}
        for name, drift, notable in (
            ("energy", seen.energy_drift, self._tolerances.notable_energy * self._energy),
            (
                "particle number",
                seen.particle_drift,
                self._tolerances.notable_particles * self._sites,
            ),
        ):
            if drift > notable:
                found[name] = f"the {name} has drifted by {drift:.2g}; {self._advice}"
        if "energy" in found and seen.energy_drift < self._work_error:
            found["energy"] = (
                f"the energy balance is off by {seen.energy_drift:.2g}, but cannot check this run: "
                "the work of a Python drive with kinks is not known that well; make the function "
                "smooth, or check the results against a shorter solver.dt"
            )
        if seen.unchecked_until is not None:
            found["unchecked"] = (
                f"the energy balance is not checked in full up to t = {seen.unchecked_until:g}: "
                "the run began with a release that kept no account of the work done"
            )
        if seen.unphysical_at is not None:
            found["unphysical"] = self._unphysical()
        elif seen.strayed_at is not None:
            found["occupations"] = (
                f"natural occupations left [0, 1] at t = {seen.strayed_at:g}, by at most "
                f"{max(-seen.lowest, seen.highest - 1):.1e}; if a shorter step does not change "
                "that, it is the approximation itself, whose error is at least as large"
            )
        if (seen.stationarity or 0) > NOTABLE_MOTION:
            found["motion"] = (
                "switching was too fast: the ground state is not stationary, and still moved by "
                f"{seen.stationarity:.2g} just before t = 0; raise initial.switch_time and "
                "initial.switch_tau"
            )
        return found

    def _particle_drift(self, rows: Rows) -> np.ndarray:
        return self.problem.particle_drift(rows["density"], rows.get("bath_particles"))

    def _note_excess(self, rows: Rows, excess: np.ndarray) -> None:
        """Note when natural occupations, which are `excess` outside [0, 1], first go wrong."""
        seen, tolerances = self.extremes, self._tolerances
        seen.site_excess = float(_excess(rows["density"]).max(initial=seen.site_excess))
        strayed = excess > tolerances.occupation_slack
        if seen.strayed_at is None and strayed.any():
            seen.strayed_at = float(rows["time"][strayed.argmax()])
        unphysical = strayed & (excess > UNPHYSICAL)
        if seen.unphysical_at is None and unphysical.any():
            row = int(unphysical.argmax())
            drift = max(
                abs(rows["energy_drift"][row]) / self._energy,
                self._particle_drift(rows)[row] / self._sites,
            )
            seen.unphysical_at = float(rows["time"][row])
            seen.theory_failed = bool(drift < excess[row] / 100)

    def _unphysical(self) -> str:
        seen = self.extremes
        sites = ""
        if seen.site_excess > UNPHYSICAL:
            sites = f", and site occupations are up to {seen.site_excess:.2g} outside"
        cause = (
            "the approximation itself has broken down, and a shorter step will not help"
            if seen.theory_failed
            else self._advice
        )
        return (
            f"the results are not physical from t = {seen.unphysical_at:g} on: natural occupations "
            f"left [0, 1] by more than {UNPHYSICAL:g} there, and range from {seen.lowest:.3g} to "
            f"{seen.highest:.3g}{sites}; {cause}"
        )


def _excess(occupations: np.ndarray) -> np.ndarray:
    """Return for each row how far its values are outside [0, 1], or less than 0 if none is."""
    return (np.abs(occupations - 0.5) - 0.5).reshape(len(occupations), -1).max(axis=1)
