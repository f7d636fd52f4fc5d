"""The HF-GKBA as ordinary differential equations, for every self-energy and Hamiltonian.

This is the G1-G2 scheme of Schlünzen, Joost and Bonitz (arXiv:1909.11489). An index is one of
n = 2N spin-orbitals, all of spin up first, and the interaction is ½ Σ v_pq n_p n_q. The memory
integral is a contraction of the pair correlation

    c_ij,kl = <c+_k c+_l c_j c_i> - ρ_ik ρ_jl + ρ_il ρ_jk,

which has an equation of its own. With "- h.c." for minus the adjoint of all that precedes it,

    h_HF       = h(t) + diag(Σ_q v_pq ρ_qq) - v_pq ρ_pq                                 (6)
    i dρ_ik/dt = (h_HF ρ)_ik + Σ_j v_ij c_ij,kj - h.c.                                  (7)
    i dc/dt    = (h_HF ⊗ 1 + 1 ⊗ h_HF) c + scattering - h.c.                            (8)

A self-energy is a choice of the scattering term. Damping adds -4γ c to dc/dt. For what baths
add, see `baths`.
"""

from collections.abc import Callable, Iterator
from math import prod

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

from mpinegf.model.problem import Problem
from mpinegf.model.sectors import Sectors
from mpinegf.model.segment import Segment
from mpinegf.twin.baths import Reservoir
from mpinegf.twin.trajectory import Trajectory, drive_time, itinerary

#: The error that the integrator allows itself in a step.
TOLERANCE = 1e-11

#: Gives the scattering term, (n, n, n, n), from v, ρ and c.
Scattering = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def collision(v: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Two particles meet once, and leave for empty orbitals: (1 - ρ) ⊗ (1 - ρ) v ρ ⊗ ρ.  (9)"""
    return on_both(holes(rho), np.einsum("pq,pk,ql->pqkl", v, rho, rho))


def second_born(v: np.ndarray, rho: np.ndarray, c: np.ndarray) -> np.ndarray:
    """One collision, less the same with the two particles exchanged."""
    direct = collision(v, rho)
    return direct - np.einsum("ijlk->ijkl", direct)


def t_matrix(v: np.ndarray, rho: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The two particles, or the two holes, collide again and again."""
    again = np.einsum("pq,pqkl->pqkl", v, c)
    return collision(v, rho) + on_both(holes(rho), again) - on_both(rho, again)


def t_matrix_ph(v: np.ndarray, rho: np.ndarray, c: np.ndarray) -> np.ndarray:
    """One particle collides again and again with the hole that the other has left."""
    again = np.einsum("ip,ijkp->ijkp", v, c) @ rho
    return collision(v, rho) - for_either(again)


def gw(v: np.ndarray, rho: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Each particle feels the charge that the other has displaced, which screens v."""
    induced = np.einsum("ip,pjpl->ijl", v, c)
    return collision(v, rho) + for_either(np.einsum("ijl,ik->ijkl", induced, rho))


SELF_ENERGIES: dict[str, Scattering] = {
    "second-born": second_born,
    "t-matrix": t_matrix,
    "t-matrix-ph": t_matrix_ph,
    "gw": gw,
}


def density_rate(h_hf: np.ndarray, v: np.ndarray, rho: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return dρ/dt by (7)."""
    half = h_hf @ rho + np.einsum("ij,ijkj->ik", v, c)
    return -1j * (half - half.conj().T)


def pair_rate(h_hf: np.ndarray, scattering: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return dc/dt by (8)."""
    half = for_either(on_first(h_hf, c)) + scattering
    return -1j * (half - np.einsum("klij->ijkl", half).conj())


def hamiltonian(segment: Segment, time: float, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return h_HF by (6), and v. The background charges Z add the potential -V Z to h."""
    interaction, sites = segment.interaction, segment.lattice.sites
    opposite_spins = interaction.vertex(interaction.couplings(time))  # V, with U on its diagonal
    between = opposite_spins * (1 - np.eye(sites))
    v = np.block([[between, opposite_spins], [opposite_spins, between]])
    background = np.tile((between * interaction.background).sum(axis=1), 2)
    (h,) = segment.one_body(time).in_sectors(Sectors.mixed(sites))
    return h + np.diag(v @ rho.diagonal() - background) - v * rho, v


def holes(rho: np.ndarray) -> np.ndarray:
    return np.eye(len(rho)) - rho


def on_first(matrix: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return (matrix ⊗ 1) pairs."""
    return (matrix @ pairs.reshape(len(matrix), -1)).reshape(pairs.shape)


def on_both(matrix: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return (matrix ⊗ matrix) pairs."""
    return on_first(matrix, on_first(matrix, pairs).swapaxes(0, 1)).swapaxes(0, 1)


def for_either(term: np.ndarray) -> np.ndarray:
    """Add to a term the same one, with the roles of the two particles swapped."""
    return term + np.einsum("jilk->ijkl", term)


def expectation_values(rho: np.ndarray, c: np.ndarray) -> Trajectory:
    """Measure. Wick's theorem gives the mean field's share of <n_p n_q>, and c the rest."""
    distinct = 1 - np.eye(len(rho))  # n_p² = n_p leaves no room for c_pp,pp, though GW has one.
    covariance = (rho * holes(rho).T + distinct * np.einsum("pqpq->pq", c)).real
    blocks, correlation = (
        each.reshape(2, len(rho) // 2, 2, -1).swapaxes(1, 2) for each in (rho, covariance)
    )
    up, down = np.einsum("ssii->si", blocks).real
    double_occupancy = up * down + correlation[0, 1].diagonal()
    return Trajectory(np.einsum("ssij->sij", blocks), double_occupancy, blocks[0, 1], correlation)


def states(problem: Problem, times: np.ndarray, correlated: bool) -> Iterator[Trajectory]:
    """Yield the expectation values at each time."""
    scattering, n = SELF_ENERGIES[problem.self_energy], 2 * problem.lattice.sites
    baths = [Reservoir(bath, problem) for bath in problem.baths]
    shapes = [(n, n), (n, n, n, n), *(bath.shape for bath in baths)]
    ends = np.cumsum([prod(shape) for shape in shapes])

    def joined(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts, axis=None)

    def split(values: np.ndarray) -> list[np.ndarray]:
        return list(map(np.reshape, np.split(values, ends[:-1]), shapes))

    def rates(time: float, values: np.ndarray, segment: Segment) -> np.ndarray:
        rho, c, *memories = split(values)
        H, v = hamiltonian(segment, time, rho)
        connected = list(zip(baths, memories, strict=True)) if segment.start >= 0 else []
        H = H - 0.5j * sum(np.diag(bath.rates) for bath, _ in connected)
        change = pair_rate(H, scattering(v, rho, c), c) if correlated else 0
        return joined(
            density_rate(H, v, rho, c) + sum(bath.inflow(F) for bath, F in connected),
            change - 4 * problem.damping * c,
            *([bath.rate(F, H, segment.start) for bath, F in connected] or memories),
        )

    rho = block_diag(*problem.initial.density_matrix(problem.lattice))
    c, *memories = map(np.zeros, shapes[1:])
    for segment, legs in itinerary(problem, times):
        phase = np.exp(-1j * segment.kick.ravel())
        turn = np.outer(phase, phase.conj())
        rho, c = turn * rho, np.einsum("ik,jl,ijkl->ijkl", turn, turn, c)
        memories = [F * phase.conj() for F in memories]
        for start, stop, wanted in legs:
            solution = solve_ivp(
                rates, (start, stop), joined(rho, c, *memories), "DOP853", args=(segment,),
                max_step=drive_time(segment), rtol=TOLERANCE, atol=TOLERANCE,
            )  # fmt: skip
            if not solution.success:
                raise ArithmeticError(f"at t = {solution.t[-1]:g}: {solution.message}")
            rho, c, *memories = split(solution.y[:, -1].copy())  # A view would keep all steps.
            if wanted:
                flows = [bath.current(F, rho) for bath, F in zip(baths, memories, strict=True)]
                yield expectation_values(rho, c)._replace(bath_current=np.reshape(flows, (-1, 2)))
