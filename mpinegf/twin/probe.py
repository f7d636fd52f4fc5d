"""The spectra of a probe, by the real-time Dyson expansion of Reeves and Vlček (arXiv:2403.07155).

As in `site_basis`, an index is a spin-orbital. X_i = <A† c_i> is driven by the probe, and is
scattered by F_abc, the correlated part of <A† c+_c c_b c_a>:

    dX_i/dt   = -i [(h_HF X)_i + Σ_b v_ib F_ibb] + s (ρ w)_i
    dF_abc/dt = -i [(h_HF F)_abc + (h_HF F)_bac - (F h_HF)_abc + scattering] + s Σ_j c_ab,jc w_j

and <A† A> = 2 Re ∫ dt conj(s) w† X. For <A A†> the sources are s (1 - ρ) w and -s c w.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.twin import site_basis as plain
from mpinegf.twin.trajectory import drive_time, itinerary


def scattering(v: np.ndarray, rho: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The added particle, or the hole, makes a pair; less the same with a and b exchanged."""
    empty = plain.holes(rho)
    direct = sum(
        np.einsum("ap,bq,pq,qc,...p->...abc", one, one, v, other, X, optimize="greedy")
        for one, other in [(empty, rho), (rho, empty)]
    )
    return direct - np.swapaxes(direct, -3, -2)


def spectra(problem: Problem, correlated: bool = True) -> np.ndarray:
    """Return `occupied` and `empty` of the first centre, shape (2, frequency, spin, operator)."""
    probe = problem.probe
    assert probe
    center, n = probe.centers[0], 2 * problem.lattice.sites
    orbitals = probe.orbitals(problem.lattice, np.arange(probe.operators)).T
    w = block_diag(orbitals, orbitals)
    columns = 2, len(probe.frequencies), len(w)
    shapes = [(n, n), (n,) * 4, (*columns, n), (*columns, n, n, n), columns]
    ends = np.cumsum([np.prod(each) for each in shapes])

    def split(values: np.ndarray) -> list[np.ndarray]:
        return list(map(np.reshape, np.split(values, ends[:-1]), shapes))

    def rates(time: float, values: np.ndarray, segment: Segment) -> np.ndarray:
        rho, c, X, F, _ = split(values)
        h, v = plain.hamiltonian(segment, time, rho)
        s = probe.signal(center, time)[:, None]
        sources = np.array([w @ rho.T, w @ plain.holes(rho).T])[:, None]
        X_rate = -1j * (X @ h.T + np.einsum("ib,...ibb->...i", v, F)) + s[..., None] * sources
        moving = (h @ F.reshape(*columns, n, -1)).reshape(F.shape) + h @ F - F @ h
        pairs = np.einsum("k,f,abjc,oj->kfoabc", [1, -1], s[:, 0], c, w, optimize="greedy")
        changes = [
            plain.density_rate(h, v, rho, c),
            correlated * plain.pair_rate(h, plain.second_born(v, rho, c), c),
            X_rate,
            correlated * (-1j * (moving + scattering(v, rho, X)) + pairs),
            2 * s.conj() * (w.conj() * X).sum(axis=-1),
        ]
        return np.concatenate(changes, axis=None)

    values = np.zeros(ends[-1], complex)
    split(values)[0][...] = block_diag(*problem.initial.density_matrix(problem.lattice))
    for segment, legs in itinerary(problem, np.array(probe.span_of(center)).clip(0)):
        phase, (rho, c, X, F, _) = np.exp(-1j * segment.kick.ravel()), split(values)
        turn = np.outer(phase, phase.conj())
        rho *= turn
        c *= np.einsum("ik,jl->ijkl", turn, turn)
        X *= phase
        F *= np.einsum("a,bc->abc", phase, turn)
        for start, stop, _ in legs:
            values = solve_ivp(
                rates, (start, stop), values, "DOP853", args=(segment,),
                max_step=min(drive_time(segment), probe.width), rtol=1e-9, atol=1e-10,
            ).y[:, -1]  # fmt: skip
    return split(values)[-1].real.reshape(*columns[:2], 2, -1) / probe.norm
