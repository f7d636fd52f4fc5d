"""The HF-GKBA in second Born for the Hubbard model, as the paper states it.

For spin s, with s' the other spin and t ≥ t':

    i dQ/dt     = h_HF Q,      h_HF = h(t) + U(t) diag(ρ^s')                            (1)
    G^<(t,t')   = i Q(t) Q†(t') ρ(t'),      G^>(t,t') = -i Q(t) Q†(t') [1 - ρ(t')]      (2)
    Σ^≷_ij      = U_i(t) U_j(t') G^≷,s_ij(t,t') G^≷,s'_ij(t,t') G^≶,s'_ji(t',t)         (3)
    I(t)        = ∫ dt' [Σ^>(t,t') G^<(t',t) - Σ^<(t,t') G^>(t',t)]                     (4)
    dρ/dt       = -i [h_HF, ρ] - I - I†                                                 (5)

Damping multiplies each G by exp(-γ (t - t')). Every time looks back on all earlier ones, so the
cost grows as the square of the duration. Matrices have the shape (..., spin, N, N).
"""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.twin.trajectory import Trajectory, drive_time, itinerary


class Moments(NamedTuple):
    """The times t, (T,), and U(t), (T, N), Q(t) and ρ(t) at each."""

    time: np.ndarray
    interaction: np.ndarray
    propagator: np.ndarray
    density: np.ndarray


def integrand(now: Moments, past: Moments, damping: float) -> np.ndarray:
    """Return that of (4) without its factor U_i(t); shape (t, t', spin, N, N)."""
    decay = np.exp(-damping * np.subtract.outer(now.time, past.time))[..., None, None, None]
    evolution = decay * now.propagator[:, None] @ adjoint(past.propagator)
    lesser = 1j * evolution @ past.density  # (2)
    greater = lesser - 1j * evolution
    lesser_back, greater_back = -adjoint(lesser), -adjoint(greater)  # G(t',t) = -G(t,t')†

    u_then = past.interaction[:, None, None, :]
    sigma_greater = u_then * greater * other_spin(greater * transposed(lesser_back))  # (3)
    sigma_lesser = u_then * lesser * other_spin(lesser * transposed(greater_back))
    return sigma_greater @ lesser_back - sigma_lesser @ greater_back  # (4)


def rates(one_body: np.ndarray, now: Moments, memory: np.ndarray) -> np.ndarray:
    """Return dQ/dt and dρ/dt, given h(t) and the memory I_ij(t) / U_i(t)."""
    u_now = now.interaction[:, None, :, None]
    mean_field = one_body + u_now * other_spin(now.density) * np.eye(one_body.shape[-1])  # (1)
    half = -1j * mean_field @ now.density - u_now * memory  # (5)
    return np.array([-1j * mean_field @ now.propagator, half + adjoint(half)])


def other_spin(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., ::-1, :, :]


def transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return transposed(matrices).conj()


# The rest is quadrature. Time is cut into short panels, on each of which all functions are
# polynomials through a few nodes. Their values there are iterated until they obey the equations.

#: Chebyshev nodes on [-1, 1], both ends included.
NODES = -np.cos(np.linspace(0, np.pi, 10))
#: The integral of f from -1 to node m is Σ_n WEIGHTS_mn f(node n).
WEIGHTS = legendre.legval(
    NODES, legendre.legint(np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1)), lbnd=-1)
).T


class History:
    """The nodes so far with their weights in (4), and Q, ρ and the memory at the last."""

    def __init__(self, density: np.ndarray, damping: float, correlated: bool) -> None:
        self.propagator = np.broadcast_to(np.eye(density.shape[-1]), density.shape)
        self.density, self.memory = density, np.zeros_like(density)
        self._damping, self._correlated = damping, correlated
        self._panels: list[tuple[Moments, np.ndarray]] = []

    def kick(self, angles: np.ndarray) -> None:
        """Multiply the state by exp(-i Σ angle n)."""
        phase = np.exp(-1j * angles)[:, :, None]
        self.propagator = phase * self.propagator
        self.density, self.memory = phase * [self.density, self.memory] * adjoint(phase)

    def add_panel(self, segment: Segment, start: float, stop: float) -> None:
        """Advance by a time that is short beside every period."""
        half = (stop - start) / 2
        time, weights = start + half * (1 + NODES), half * WEIGHTS
        one_body = np.array([segment.one_body(each).dense() for each in time])
        interaction = np.array([segment.interaction.strength(each) for each in time])
        first = np.array([self.propagator, self.density])[:, None]
        values = first.repeat(len(time), axis=1)
        for _ in range(50):
            now = Moments(time, interaction, *values)
            memory = self._memory(now, weights)
            change = np.einsum("mn,an...->am...", weights, rates(one_body, now, memory))
            previous, values = values, first + change
            if np.abs(values - previous).max() < 1e-12:
                self._panels.append((now, weights[-1]))
                (self.propagator, self.density), self.memory = values[:, -1], memory[-1]
                return
        raise ArithmeticError(f"the iteration does not converge at t = {start:g}")

    def _memory(self, now: Moments, weights: np.ndarray) -> np.ndarray:
        """Return I / U at the nodes of the newest panel."""
        memory = np.zeros(now.density.shape, complex)
        if self._correlated:
            for past, weight in [*self._panels, (now, weights)]:
                terms = integrand(now, past, self._damping)
                memory += (weight[..., None, None, None] * terms).sum(axis=1)
        return memory


def states(problem: Problem, times: np.ndarray, correlated: bool) -> Iterator[Trajectory]:
    """Yield the expectation values at each time."""
    on_site = problem.interaction.between is None and not problem.spin_flips
    if not on_site or problem.self_energy != "second-born":
        raise ValueError("the memory integral is that of second Born, without V or spin flips")
    history = History(problem.initial.density_matrix(problem.lattice), problem.damping, correlated)
    for segment, legs in itinerary(problem, times):
        history.kick(segment.kick)
        longest = min(drive_time(segment), 2 / (problem.scales.fastest(2) or 1))
        for start, stop, wanted in legs:
            for panel in pairwise(np.linspace(start, stop, ceil((stop - start) / longest) + 1)):
                history.add_panel(segment, *panel)
            if wanted:
                up, down = np.einsum("sii->si", history.density).real
                yield Trajectory(history.density, up * down + history.memory[0].diagonal().imag)
