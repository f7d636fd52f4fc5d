"""Two plain evaluations of the HF-GKBA, in the site basis, that share nothing with the solver."""

import numpy as np
from scipy.integrate import solve_ivp


def memory_integral(one_body, interaction, density, t_end, steps):
    """Return ρ(t_end) in second Born from the paper's memory integral, by the trapezoid rule."""
    dt, identity = t_end / steps, np.eye(len(one_body))
    rho = np.zeros((steps + 1, *density.shape), complex)
    propagator = rho.copy()
    rho[0], propagator[0] = density, identity

    def adjoint(x):
        return x.conj().swapaxes(-1, -2)

    def rates(n):
        retarded = propagator[n] @ adjoint(propagator[: n + 1])
        lesser, greater = 1j * retarded @ rho[: n + 1], -1j * retarded @ (identity - rho[: n + 1])
        back_lesser, back_greater = -adjoint(lesser), -adjoint(greater)
        sigma_greater = greater * (greater * back_lesser.swapaxes(-1, -2))[:, ::-1]
        sigma_lesser = lesser * (lesser * back_greater.swapaxes(-1, -2))[:, ::-1]
        terms = interaction**2 * (sigma_greater @ back_lesser - sigma_lesser @ back_greater)
        collision = dt * (terms.sum(axis=0) - (terms[0] + terms[-1]) / 2)
        h = one_body + interaction * rho[n, ::-1] * identity
        change = -1j * h @ rho[n] - collision
        return np.array([change + adjoint(change), -1j * h @ propagator[n]])

    for n in range(steps):
        before = after = rates(n)
        for _ in range(8):
            rho[n + 1], propagator[n + 1] = (rho[n], propagator[n]) + dt / 2 * (before + after)
            after = rates(n + 1)
    return rho[-1]


def site_basis(problem, times):
    """Return ρ and the double occupancy at some times, from the N⁴ equations of motion."""
    found = site_basis_states(problem, times)
    double = [np.diag(a) * np.diag(b) + np.einsum("pppp->p", c[0]) for (a, b), c in found]
    return np.array([rho for rho, _ in found]), np.array(double).real


def site_basis_states(problem, times):
    """Return for each time ρ, and the up-down, up-up and down-down pair correlations."""
    n = problem.lattice.sites

    def unpack(y):
        return y[: 2 * n * n].reshape(2, n, n), y[2 * n * n :].reshape(3, n, n, n, n)

    def pack(rho, pairs):
        return np.concatenate([rho.ravel(), pairs.ravel()])

    def derivative(time, y, segment):
        return pack(
            *_rates(
                problem,
                segment.one_body(time).dense(),
                segment.interaction.strength(time),
                *unpack(y),
            )
        )

    y = pack(problem.initial.density_matrix(problem.lattice), np.zeros(3 * n**4))
    found = []
    for segment in problem.segments():
        if segment.start > times[-1]:
            break
        rho, pairs = unpack(y)
        phase = np.exp(-1j * segment.kick)
        turns = phase[:, :, None] * phase[:, None, :].conj()
        both = np.einsum("sik,sjl->sijkl", turns[[0, 0, 1]], turns[[1, 0, 1]])
        span = segment.start, min(segment.stop, times[-1] + 1e-3)
        solution = solve_ivp(
            derivative, span, pack(rho * turns, pairs * both), "DOP853",
            dense_output=True, args=(segment,), rtol=1e-12, atol=1e-12,
        )  # fmt: skip
        found += [unpack(solution.sol(t)) for t in times if segment.start <= t < segment.stop]
        y = solution.y[:, -1]
    return found


def _rates(problem, one_body, u, rho, pairs):
    """The G1-G2 equations for ρ and for the up-down, up-up and down-down correlations."""
    (a, b), (c, up_up, down_down), one = rho, pairs, np.eye(rho.shape[-1])
    h = one_body + u * rho[::-1] * one
    single = h @ rho + u[:, None] * np.array([np.einsum("iiki->ik", c), np.einsum("jjjl->jl", c)])
    pair = np.einsum("sip,spjkl->sijkl", h[[0, 0, 1]], pairs)
    pair += np.einsum("sjp,sipkl->sijkl", h[[1, 0, 1]], pairs)
    blocking = np.einsum("ip,jp->ijp", one - a, one - b) - np.einsum("ip,jp->ijp", a, b)
    pair[0] += np.einsum("ijp,pk,pl->ijkl", blocking * u, a, b)
    ua, ub = u[:, None] * a, u[:, None] * b
    if problem.self_energy == "t-matrix":
        pair[0] += np.einsum("ijp,ppkl->ijkl", blocking * u, c)
    if problem.self_energy == "t-matrix-ph":
        pair[0] -= np.einsum("il,ijki->ijkl", ub, c) + np.einsum("jk,ijjl->ijkl", ua, c)
    if problem.self_energy == "gw":
        pair[0] += np.einsum("ik,ijil->ijkl", ua, down_down)
        pair[0] += np.einsum("jl,ijkj->ijkl", ub, up_up)
        same = np.array([np.einsum("ik,jili->ijkl", ua, c), np.einsum("ik,ijil->ijkl", ub, c)])
        pair[1:] += same + same.transpose(0, 2, 1, 4, 3)
    return (
        -1j * (single - single.conj().swapaxes(1, 2)),
        -1j * (pair - pair.conj().transpose(0, 3, 4, 1, 2)) - 4 * problem.damping * pairs,
    )
