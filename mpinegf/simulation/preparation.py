"""Doubts about an initial state that is built from the levels at U = 0."""

from mpinegf.model.problem import Problem
from mpinegf.model.states import FreeState, GroundState
from mpinegf.simulation.health import settling_time

#: The jump of U(t) / U at either end of the switching that earns a warning.
NOTABLE_JUMP = 1e-2
_REMEDY = "choose initial.particles that close the shell, or split it with initial.potential"


def preparation_doubts(problem: Problem) -> list[str]:
    """Warn if the state may not be the one that the user has in mind."""
    state = problem.initial
    if not isinstance(state, FreeState):
        return []
    if not isinstance(state, GroundState) or not problem.interaction.scale:
        return _open_shell(problem, state, "This is a mixture of the degenerate ground states")
    consequence = (
        "Switching U on does not lead from there to the ground state, and the error is of first "
        "order in U"
    )
    shells = _open_shell(problem, state, consequence) or _narrow_gap(problem, state)
    return shells + (_abrupt_switching(state) or _brief_switching(problem, state))


def _open_shell(problem: Problem, state: FreeState, consequence: str) -> list[str]:
    shells = [
        f"the Fermi shell of {spin} is degenerate and partly filled: its {levels} levels are "
        f"occupied evenly, by {particles} in all"
        for spin, (particles, levels) in state.open_shells(problem.lattice).items()
    ]
    return [f"{', and '.join(shells)}. {consequence}; {_REMEDY}"] if shells else []


def _narrow_gap(problem: Problem, state: GroundState) -> list[str]:
    """Warn of a shell that the interaction, U / N between two levels, sees as degenerate."""
    gap = state.gap(problem.lattice)
    narrow = gap < min(problem.interaction.scale / problem.lattice.sites, 1 / state.switch_tau)
    warning = (
        f"the Fermi shell is nearly degenerate, with a gap of {gap:.2g}: switching U on need not "
        f"lead to the ground state; {_REMEDY}"
    )
    return [warning] if narrow and state.temperature < gap else []


def _brief_switching(problem: Problem, state: GroundState) -> list[str]:
    """Warn if the switching is over before anything moves, so that the state seems at rest."""
    warning = (
        f"switching is too fast to tell whether the state is stationary: initial.switch_time = "
        f"{state.switch_time:g} is short beside the motion of the particles; remove it and "
        "initial.switch_tau, or raise both"
    )
    return [warning] if 0 < settling_time(problem) * problem.scales.band_width < 1 else []


def _abrupt_switching(state: GroundState) -> list[str]:
    """Warn if U(t) jumps at the ends of the switching, which it does by the same share at both."""
    jump = state.switching(-state.switch_time)
    warning = (
        f"switching is too fast at its ends: U jumps by {jump:.1%} at t = "
        f"{-state.switch_time:g} and at t = 0; raise initial.switch_time to "
        f"{16 * state.switch_tau:g}, which is 16 times initial.switch_tau"
    )
    return [warning] if jump > NOTABLE_JUMP else []
