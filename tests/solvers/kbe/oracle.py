"""The Dyson equation G = G0 + G0 (V + Σ) G, iterated as a whole on Gauss points.

It shares no numerics with the solver: no time steps, no symmetry, no interaction picture.
A function is an array (2, time, time, site, site) of its lesser and greater components.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp


def solve(problem, times):
    """Return G, (2, time, time, spin, site, site), and the double occupancy at `times`."""
    points, segments, weights = _quadrature(problem, times)
    U = np.array(
        [problem.segment(s).interaction.strength(t) for s, t in zip(segments, points, strict=True)]
    )

    def product(a, b):
        return _product(a * U[:, None, :], b, weights)

    free = _free_functions(problem, points, segments)
    green, ladder = free, 0 * free[0]
    for _ in range(200):
        pair = -1j * green[0] * green[1]
        ladder = pair - product(pair, ladder) if problem.self_energy == "t-matrix" else pair
        collisions, sources = [], []
        for own, other in zip(green, green[::-1], strict=True):
            collisions.append(product(1j * ladder * other[::-1].transpose(0, 2, 1, 4, 3), own))
            hartree = np.einsum("ttii->ti", other[0]).imag
            sources.append(hartree[:, None, :, None] * own + collisions[-1])
        previous, green = green, free + np.array(list(map(product, free, sources)))
        if np.abs(green - previous).max() < 1e-11:
            break
    else:
        raise AssertionError("the oracle did not converge")
    wanted = slice(-len(times), None)
    green = np.moveaxis(green, 0, 3)[:, wanted, wanted]
    up, down = np.einsum("ttsii->sti", green[0]).imag
    return green, up * down + np.einsum("ttii->ti", collisions[0][0]).imag[wanted]


def _product(a, b, weights):
    """Apply Langreth's rule, where weights[t, s] integrate from the start to t."""
    retarded = (a[1] - a[0]) * weights[:, :, None, None]
    advanced = (b[0] - b[1]) * weights.T[:, :, None, None]
    first = np.einsum("tsik,csukj->ctuij", retarded, b, optimize=True)
    return first + np.einsum("ctsik,sukj->ctuij", a, advanced, optimize=True)


def _quadrature(problem, times):
    """Return the Gauss points of all segments followed by `times`, their segments and weights."""
    edges = [*(start for start in problem.starts if start <= times[-1]), times[-1]]
    panels = [(a, b, legendre.leggauss(7 + int(12 * (b - a)))[0]) for a, b in pairwise(edges)]
    points = np.concatenate([*(a + (b - a) * (x + 1) / 2 for a, b, x in panels), times])
    columns = []
    for a, b, x in panels:
        integrals = legendre.legint(np.linalg.inv(legendre.legvander(x, len(x) - 1)), lbnd=-1)
        limits = np.clip(2 * (points - a) / (b - a) - 1, -1, 1)
        columns.append((b - a) / 2 * legendre.legvander(limits, len(x)) @ integrals)
    weights = np.hstack([*columns, np.zeros((len(points), len(times)))])
    return points, np.searchsorted(problem.starts, points, side="right") - 1, weights


def _free_functions(problem, points, segments):
    """Return G0 of each spin."""
    sites = problem.lattice.sites
    evolution = np.empty((len(points), 2, sites, sites), complex)
    current = np.array([np.eye(sites, dtype=complex)] * 2)
    for index in range(segments.max() + 1):
        segment = problem.segment(index)
        stop = min(segment.stop, points.max())
        solution = solve_ivp(
            lambda t, y, h=segment.one_body: (
                -1j * (h(t).dense() @ y.reshape(2, sites, sites)).ravel()
            ),
            (segment.start, stop),
            (np.exp(-1j * segment.kick)[..., None] * current).ravel(),
            method="DOP853",
            dense_output=True,
            rtol=1e-13,
            atol=1e-13,
        ).sol
        evolution[segments == index] = solution(points[segments == index]).T.reshape(
            -1, 2, sites, sites
        )
        current = solution(stop).reshape(2, sites, sites)
    density = problem.initial.density_matrix(problem.lattice)
    initial = 1j * np.stack([density, density - np.eye(sites)], axis=1)
    return np.einsum("tsik,sckl,usjl->sctuij", evolution, initial, evolution.conj(), optimize=True)
