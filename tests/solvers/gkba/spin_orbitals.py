"""The HF-GKBA of any Hamiltonian, as dense equations for 2N spin-orbitals in the site basis."""

import numpy as np
from scipy.integrate import solve_ivp

from mpinegf.model.sectors import Sectors


def spin_orbital_basis(problem, times, correlated=True):
    """Return ρ, and <n_p n_q> - <n_p><n_q>, at some times; both of shape (T, 2N, 2N)."""
    sectors = Sectors.mixed(problem.lattice.sites)
    n = sectors.size

    def unpack(y):
        return y[: n * n].reshape(n, n), y[n * n :].reshape(n, n, n, n)

    def pack(rho, cumulant):
        return np.concatenate([rho.ravel(), cumulant.ravel()])

    def derivative(time, y, segment):
        interaction = segment.interaction
        share = interaction.switching(time) if interaction.switching else 1
        between = share * (
            np.zeros((n // 2,) * 2) if interaction.between is None else interaction.between
        )
        opposite = between + np.diag(interaction.strength(time))
        background = np.tile(between @ (interaction.background * np.ones(n // 2)), 2)
        one_body = segment.one_body(time).in_sectors(sectors)[0] - np.diag(background)
        vertex = np.block([[between, opposite], [opposite, between]])
        single, pair = _rates(problem, one_body, vertex, *unpack(y))
        return pack(single, pair * correlated)

    start = problem.initial.density_matrix(problem.lattice)
    y = pack(start if len(start) == 1 else sectors.by_sector(start), np.zeros(n**4))
    found = []
    for segment in problem.segments():
        if segment.start > times[-1]:
            break
        (rho, cumulant), phase = unpack(y), np.exp(-1j * segment.kick.ravel())
        turn = np.outer(phase, phase.conj())
        solution = solve_ivp(
            derivative, (segment.start, min(segment.stop, times[-1] + 1e-3)),
            pack(rho * turn, np.einsum("ik,jl,ijkl->ijkl", turn, turn, cumulant)), "DOP853",
            dense_output=True, args=(segment,), rtol=1e-11, atol=1e-11,
        )  # fmt: skip
        found += [unpack(solution.sol(t)) for t in times if segment.start <= t < segment.stop]
        y = solution.y[:, -1]
    apart = 1 - np.eye(n)  # GW does not know that n² = n.
    correlations = [
        apart * np.einsum("pqpq->pq", c) + rho * (np.eye(n) - rho).T for rho, c in found
    ]
    return np.array([rho for rho, _ in found]), np.array(correlations).real


def _rates(problem, one_body, vertex, rho, c):
    holes = np.eye(len(rho)) - rho
    h = one_body + np.diag(vertex @ rho.diagonal()) - vertex * rho
    single = h @ rho + np.einsum("ij,ijkj->ik", vertex, c)
    scattered = np.einsum("pq,pk,ql->pqkl", vertex, rho, rho)
    pair = np.einsum("jq,iqkl->ijkl", holes, np.tensordot(holes, scattered, 1))
    if problem.self_energy == "gw":
        screening = np.einsum("ik,ijl->ijkl", rho, np.einsum("ip,pjpl->ijl", vertex, c))
        pair += screening + screening.transpose(1, 0, 3, 2)
    else:
        pair -= pair.swapaxes(2, 3).copy()
    pair += np.tensordot(h, c, 1) + np.einsum("jp,ipkl->ijkl", h, c)
    return (
        -1j * (single - single.conj().T),
        -1j * (pair - pair.conj().transpose(2, 3, 0, 1)) - 4 * problem.damping * c,
    )
