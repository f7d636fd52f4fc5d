"""The two-particle method as it is written on paper, with the whole three-particle matrix.

    P_ij,kl = <c+_k↑ c+_l↓ c_j↓ c_i↑>,    S_ij,kl = <c+_k↑ c+_l↑ c_j↑ c_i↑>,
    T_abc,def = <c+_d↑ c+_e↑ c+_f↓ c_c↓ c_b↑ c_a↑>,    and the same with the spins exchanged.

The least changes are found by least squares, where the solver has closed forms. docs/rdm.md has
the equations.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import permutations, product

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array, vstack
from scipy.sparse.linalg import lsqr

from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.twin.trajectory import Trajectory, drive_time, itinerary


def outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return first_ik second_jl, with the indices ijkl."""
    return np.einsum("ik,jl->ijkl", first, second)


def exchanges(equal: int) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield the sign and the order of six indices for all exchanges among the first particles."""
    orders = [(*each, 2)[:3] for each in permutations(range(equal))]
    signs = [round(np.linalg.det(np.eye(3)[list(each)])) for each in orders]
    for (one, upper), (two, lower) in product(zip(signs, orders, strict=True), repeat=2):
        yield one * two, (*upper, *(3 + each for each in lower))


_EXCHANGES = {equal: list(exchanges(equal)) for equal in (2, 3)}


def antisymmetrized(three: np.ndarray, equal: int) -> np.ndarray:
    """Return the sum of those exchanges."""
    return np.sum([sign * three.transpose(order) for sign, order in _EXCHANGES[equal]], axis=0)


def sums(numbers: np.ndarray, pattern: str) -> csr_array:
    """Return the matrix of a sum over m, such as "pmrm->prm", given the number of each element."""
    taken = np.einsum(pattern, numbers).reshape(-1, len(numbers))
    rows = np.arange(len(taken)).repeat(len(numbers))
    return csr_array((np.ones(taken.size), (rows, taken.ravel())), (len(taken), numbers.size))


@cache
def traces(sites: int, equal: int, patterns: tuple[str, ...]) -> csr_array:
    """Return the matrix of some traces of a three-particle matrix that is first made fermionic."""
    numbers, swaps = np.arange(sites**6).reshape((sites,) * 6), _EXCHANGES[equal]
    return vstack(
        [
            sum(sign * sums(numbers.transpose(order), f"{each}->pqrsm") for sign, order in swaps)
            for each in patterns
        ]
    ).tocsr() / len(swaps)


def nearest(start: np.ndarray, conditions: csr_array, wanted: np.ndarray) -> np.ndarray:
    """Return the array nearest to `start` that meets some linear conditions."""
    missing = wanted - conditions @ start.ravel()
    return start + lsqr(conditions, missing, atol=1e-14, btol=1e-14)[0].reshape(start.shape)


def rebuilt(
    rho: np.ndarray, P: np.ndarray, S: np.ndarray, numbers: tuple[int, ...], singlet: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return T↑↑↓ and T↑↑↑ without a three-particle cumulant, but with the right traces."""
    (up, down), (n_up, n_down), sites = rho, numbers, len(P)
    mixed = antisymmetrized(np.einsum("ad,bcef->abcdef", up, P - outer(up, down)), 2)
    mixed += np.einsum("abde,cf->abcdef", S, down)
    wanted = {"pqmrsm": n_down * S, "pmqrms": (n_up - 1) * P}
    wanted |= {"pqmrms": S, "pmqrsm": S} if singlet else {}
    mixed = nearest(mixed, traces(sites, 2, tuple(wanted)), np.ravel(list(wanted.values())))
    same = antisymmetrized(np.einsum("ad,bcef->abcdef", up, S / 4 - outer(up, up) / 3), 3)
    if singlet:  # Its total spin fixes T↑↑↑.
        return mixed, antisymmetrized(mixed, 3) / 12
    return mixed, nearest(same, traces(sites, 3, ("pqmrsm",)), (n_up - 2) * S.ravel())


def rates(
    problem: Problem, segment: Segment, time: float, rho: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivatives of ρ, (2, N, N), and of the `pairs` S↑, S↓ and P, (3, N, N, N, N).

    It rebuilds T in every case, also for two particles or two holes, where the solver needs none.
    """
    couplings = segment.interaction.couplings(time)
    W = segment.interaction.vertex(couplings)
    background = couplings[-1] * np.diag(segment.interaction.background_potential)
    h = segment.one_body(time).dense() + background
    one, two = np.zeros_like(rho), np.zeros_like(pairs)
    for spin, (order, swap) in enumerate([(1, (0, 1, 2, 3)), (-1, (1, 0, 3, 2))]):
        S, P = pairs[spin], pairs[2].transpose(swap)
        numbers = problem.whole_particles[::order]
        mixed, same = rebuilt(rho[::order], P, S, numbers, problem.equal_spins)
        one[spin] = h[spin] @ rho[spin] + np.einsum("ix,ixkx->ik", W, P + S)
        both = W[:, None] + W  # W_ix + W_jx
        of_P = np.einsum("ix,xjkl->ijkl", h[spin], P) + W[:, :, None, None] * P / 2
        two[2] += (of_P + np.einsum("ijx,ixjkxl->ijkl", both, mixed)).transpose(swap)
        of_S = np.einsum("ix,xjkl->ijkl", h[spin], S)
        two[spin] = of_S + of_S.transpose(1, 0, 3, 2) + W[:, :, None, None] * S
        two[spin] += np.einsum("ijx,ijxklx->ijkl", both, mixed + same)
    return (
        -1j * (one - one.conj().swapaxes(1, 2)),
        -1j * (two - two.conj().transpose(0, 3, 4, 1, 2)),
    )


def purified(
    pair: np.ndarray, holes: np.ndarray, V: np.ndarray, exchange: bool, slack: float, factor: float
) -> np.ndarray:
    """Return P or S / 2 after a round of purification, given the two-hole matrix that goes with it.

    With `exchange`, as for a singlet or equal spins, the sums with k and l exchanged are kept too.
    """
    sites = len(pair)
    values, vectors = np.linalg.eigh(np.reshape([pair, holes], (2, sites**2, -1)))
    negative = np.einsum("sav,sv,sbv->ab", vectors, np.minimum(values + slack, 0), vectors.conj())
    numbers, one = np.arange(sites**4).reshape(pair.shape), np.eye(sites)
    kept = [csr_array([outer(np.diag(each), np.diag(each)).ravel() for each in one])]
    for order in [(0, 1, 2, 3), (0, 1, 3, 2)][: 1 + exchange]:
        kept += [sums(numbers.transpose(order), each) for each in ("pmrm->prm", "mpmr->prm")]
        kept += [csr_array([(V[:, :, None, None] * outer(one, one)).transpose(order).ravel()])]
    conditions = vstack(kept).tocsr()
    changed = pair - factor * negative.reshape(pair.shape)
    return nearest(changed, conditions, conditions @ pair.ravel())


def states(problem: Problem, times: np.ndarray) -> Iterator[Trajectory]:
    """Yield the state at some times, without purification."""
    rho = problem.initial.density_matrix(problem.lattice)
    same = [outer(each, each) - outer(each, each).swapaxes(2, 3) for each in rho]
    pairs = np.array([*same, outer(*rho)])

    def unpacked(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return vector[: rho.size].reshape(rho.shape), vector[rho.size :].reshape(pairs.shape)

    def derivative(segment: Segment, time: float, vector: np.ndarray) -> np.ndarray:
        return np.append(*rates(problem, segment, time, *unpacked(vector)))

    for segment, legs in itinerary(problem, times):
        turns = [np.exp(-1j * (each[:, None] - each)) for each in segment.kick]
        rho = rho * turns
        pairs = pairs * [outer(turns[a], turns[b]) for a, b in ((0, 0), (1, 1), (0, 1))]
        for start, stop, wanted in legs:
            if start < stop:
                options = {"rtol": 1e-9, "atol": 1e-9, "max_step": drive_time(segment)}
                equations, vector = partial(derivative, segment), np.append(rho, pairs)
                solution = solve_ivp(equations, (start, stop), vector, "DOP853", **options)
                rho, pairs = unpacked(solution.y[:, -1].copy())
            if wanted:
                yield _observed(rho, pairs)


def _observed(rho: np.ndarray, pairs: np.ndarray) -> Trajectory:
    density, (up, down, opposite) = np.einsum("sii->si", rho).real, np.einsum("sijij->sij", pairs)
    joint = [[up + np.diag(density[0]), opposite], [opposite.T, down + np.diag(density[1])]]
    correlation = np.real(joint) - np.einsum("si,tj->stij", density, density)
    return Trajectory(rho, opposite.diagonal().real, None, correlation)
