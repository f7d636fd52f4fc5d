"""Doubts about an initial state that is built from the levels at U = 0."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.unit import energy_unit

if TYPE_CHECKING:
    from mpinegf.model.grid import TimeGrid
    from mpinegf.model.problem import Problem
    from mpinegf.model.states import FreeState, GroundState

#: The jump of U(t) / U at either end of the switching that earns a warning.
NOTABLE_JUMP = 1e-2
#: The time before t = 0 over which a switched state should be at rest, times J, at most.
SETTLING_TIME = 5.0
#: The number of states looked at in that time.
_SETTLING_SAMPLES = 20
#: Model files have six decimals, which can split a shell by this share of its energies.
_LAST_DIGITS = 1e-5

_REMEDY = "choose initial.particles that close the shell, or split it with initial.potential"


def filling_doubts(problem: "Problem", state: "FreeState") -> list[str]:
    """Warn if a last digit or a default has decided which levels are filled."""
    return _rounded_shell(problem, state) + _unpolarized(problem, state)


def shell_doubts(problem: "Problem", state: "FreeState") -> list[str]:
    """Warn of a Fermi shell that is degenerate, or that the interaction sees as such."""
    rate, gap = state.switch_rate(problem), _gap(problem, state)
    if shells := _open_shells(problem, state):
        consequence = (
            "Switching U on does not lead from there to the ground state, and the error is of "
            "first order in U"
            if rate
            else "This is a mixture of the degenerate ground states"
        )
        return [f"{shells}. {consequence}; {_REMEDY}"]
    # Between two levels the interaction is about U / N.
    if state.temperature < gap < min(problem.interaction.scale / problem.lattice.sites, rate):
        return [
            f"the Fermi shell is nearly degenerate, with a gap of {gap:.2g}: switching U on need "
            f"not lead to the ground state; {_REMEDY}"
        ]
    return []


def switching_doubts(problem: "Problem", state: "GroundState") -> list[str]:
    """Warn if U(t) jumps at the ends of the switching, or is on before anything can move."""
    if (jump := state.switching(state.start)) > NOTABLE_JUMP:
        return [
            f"switching is too fast at its ends: U jumps by {jump:.1%} at t = "
            f"{state.start:g} and at t = 0; raise initial.switch_time to "
            f"{16 * state.switch_tau:g}, which is 16 times initial.switch_tau"
        ]
    if 0 < settling_time(problem) * problem.scales.band_width < 1:
        return [
            f"switching is too fast to tell whether the state is stationary: initial.switch_time = "
            f"{state.switch_time:g} is short beside the motion of the particles; remove it and "
            "initial.switch_tau, or raise both"
        ]
    return []


def settling_time(problem: "Problem") -> float:
    """Return the time before t = 0 over which a switched state should be at rest."""
    return min(SETTLING_TIME / energy_unit(problem.lattice), -problem.initial.start / 5)


def settling_stride(problem: "Problem", grid: "TimeGrid") -> int:
    """Return the steps from one look at a state that is being switched on to the next."""
    return max(1, int(grid.position(settling_time(problem) / _SETTLING_SAMPLES)))


def _open_shells(problem: "Problem", state: "FreeState") -> str:
    """Describe the Fermi shells that are partly filled, if any is."""
    return ", and ".join(
        f"the Fermi shell of {spin} is degenerate and partly filled: its {levels} levels are "
        f"occupied evenly, by {particles} in all"
        for spin, (particles, levels) in state.open_shells(problem.lattice).items()
    )


def _edges(levels: np.ndarray, particles: tuple[int, ...]) -> np.ndarray:
    """Return the highest filled and the lowest empty level of each species, shape (2, species)."""
    padded = np.pad(levels, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, np.inf)))
    return padded[np.arange(len(levels)), np.add.outer([0, 1], particles)]


def _gap(problem: "Problem", state: "FreeState") -> float:
    return float(np.diff(_edges(state.levels(problem.lattice), state.particles), axis=0).min())


def _rounded_shell(problem: "Problem", state: "FreeState") -> list[str]:
    """Warn if nearly equal levels at the Fermi energy are filled unequally."""
    lattice = problem.lattice
    levels, fillings = state.levels(lattice), state.occupations(lattice)
    species = zip(levels, fillings, _edges(levels, state.particles)[0], strict=True)
    for energies, filling, fermi in species:
        resolution = _LAST_DIGITS * (energy_unit(lattice) + abs(fermi) / 2)
        if (
            np.isfinite(fermi)
            and np.ptp(filling[shell := abs(energies - fermi) < resolution]) > 0.1
        ):
            spread = np.ptp(energies[shell])
            return [
                f"the Fermi shell is degenerate but for {spread:.2g}, which may be the rounding of "
                "the input, and that decides which of its levels are filled; to fill them evenly, "
                f"make them equal or set initial.temperature = {1000 * spread:.1g}; or {_REMEDY}"
            ]
    return []


def _unpolarized(problem: "Problem", state: "FreeState") -> list[str]:
    """Warn if a field along z may favour other spin numbers than the default."""
    lattice = problem.lattice
    if not state.default_filling or lattice.equal_spins or lattice.spin_flips:
        return []
    (filled, empty), (bare_filled, bare_empty) = (
        _edges(state.levels(each), state.particles)
        for each in (lattice, replace(lattice, zeeman=None))
    )
    # The cost of turning one spin either way: without the field, and what the field adds to it.
    possible = np.isfinite(empty[::-1] - filled)
    cost = (bare_empty[::-1] - bare_filled)[possible]
    gain = cost - (empty[::-1] - filled)[possible]
    if state.temperature > cost.min() / 10:
        cost = np.zeros_like(cost)
    elif state.switch_rate(problem):
        # Repulsion lowers it, on a dimer to the exchange energy. Longer chains go lower still.
        repulsion = max(problem.interaction.on_site.max(), 0) / 2
        cost = (np.hypot(cost, repulsion) - repulsion) / (2 if repulsion else 1)
    if np.all(gain <= cost + _LAST_DIGITS * energy_unit(lattice)):
        return []
    levels = state.levels(lattice)
    up = int(np.sum(np.argsort(levels, axis=None)[: sum(state.particles)] < lattice.sites))
    return [
        f"initial.particles was left to its default of {list(state.particles)}, but in the field "
        "lattice.zeeman that need not be the lowest state, as no spin can flip; give the number "
        f"of each spin (without interaction the lowest is {[up, sum(state.particles) - up]})"
    ]
