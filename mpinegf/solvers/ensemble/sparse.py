"""The flow on a large lattice: a Chebyshev series of the sparse h, on one orbital at a time.

With H = h scaled into [-1, 1], Clenshaw's recurrence sums Σ c_k T_k(H) ψ as

    b_k = c_k ψ + 2 H b_k+1 - b_k+2,      sum = c_0 ψ + H b_1 - b_2.

A site needs only those that are nearer in number than the `reach` of h. So each term follows the
one before at that distance, all in one pass over the orbital, and the b stay in the cache.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpinegf.model.one_body import OneBody
from mpinegf.model.segment import Segment
from mpinegf.numerics.chebyshev import coefficients
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import add_product, load_line, product, store
from mpinegf.solvers.ensemble.flow import Flow, magnus_halves
from mpinegf.solvers.ensemble.hartree import Phases, Turn, rotate, set_phases
from mpinegf.solvers.ensemble.samples import LANES, Samples

#: The error of one step's series.
TOLERANCE = 1e-11
#: The fewest sites that a term takes in one go.
_LEAST_REACH = 32


class Series(NamedTuple):
    """exp(-i h t) for one spin, up to a phase.

    Attributes
    ----------
    starts, columns : uint32
        H in compressed rows.
    real, imaginary : float
        Its values. `imaginary` is empty if H is real.
    weights : complex
        The c_k.
    reach
        No element lies further from the diagonal.
    """

    starts: np.ndarray
    columns: np.ndarray
    real: np.ndarray
    imaginary: np.ndarray
    weights: np.ndarray
    reach: int

    @classmethod
    def of(cls, one_body: OneBody, spin: int, duration: float) -> "Series":
        """Expand, within Gershgorin's bounds on the levels."""
        from scipy.sparse import identity

        matrix = one_body.sparse(spin)
        diagonal = matrix.diagonal().real
        radii = abs(matrix).sum(axis=1) - np.abs(diagonal)
        low, high = (diagonal - radii).min(), (diagonal + radii).max()
        radius = max((high - low) / 2, 1e-100)
        matrix = ((matrix - (high + low) / 2 * identity(len(radii))) / radius).tocsr()
        matrix.eliminate_zeros()
        rows = np.repeat(np.arange(len(radii)), np.diff(matrix.indptr))
        return cls(
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data.real.copy(),
            matrix.data.imag.copy() if matrix.data.imag.any() else np.zeros(0),
            coefficients(float(radius * duration), TOLERANCE),
            int(np.abs(matrix.indices - rows).max(initial=_LEAST_REACH)),
        )

    @property
    def ring(self) -> int:
        """The sites of each b that are alive at one time, as a power of two."""
        alive = min((len(self.weights) + 1) * self.reach, len(self.starts))
        return 1 << (alive - 1).bit_length()


class SparseFlow(Flow):
    """Applies a `Series` to every orbital."""

    def __init__(self, samples: Samples, phases: Phases) -> None:
        super().__init__(samples, phases)
        self._constant = lru_cache(maxsize=1)(_both_spins)
        self._rings = np.zeros((2, 0, LANES))

    def constant(self, turn: Turn, one_body: OneBody, duration: float) -> None:
        self._apply(turn, self._constant(one_body, duration))

    def driven(self, turn: Turn, segment: Segment, start: float, stop: float) -> None:
        for half in magnus_halves(segment, start, stop, 1):
            self._apply(turn, _both_spins(half, (stop - start) / 2))
            turn = Turn.none(len(turn.coupling))

    def _apply(self, turn: Turn, series: tuple[Series, Series]) -> None:
        rows = 2 * max(each.ring for each in series)
        if rows > self._rings.shape[1]:
            self._rings = aligned_zeros((2, rows, LANES))
        _step(self.samples, turn, series, self.phases, self._rings)


def _both_spins(one_body: OneBody, duration: float) -> tuple[Series, Series]:
    return Series.of(one_body, 0, duration), Series.of(one_body, 1, duration)


@kernel
def _step(
    samples: Samples, turn: Turn, series: tuple[Series, Series], phases: Phases, rings: np.ndarray
) -> None:
    for batch in range(len(samples.orbitals[0])):
        set_phases(samples, batch, turn, phases)
        for spin in range(2):
            for orbital in samples.orbitals[spin][batch]:
                _propagate(orbital, phases, spin, series[spin], rings)


@kernel
def _propagate(
    orbital: np.ndarray, phases: Phases, spin: int, series: Series, rings: np.ndarray
) -> None:
    """Turn and propagate one orbital in place. Stage s of the pass computes b_k, k = last - s."""
    sites, last, reach = len(orbital) // 2, len(series.weights) - 1, series.reach
    for front in range(0, sites + last * reach, reach):
        for stage in range(last + 1):
            first = front - stage * reach
            if 0 <= first < sites:
                stop = min(first + reach, sites)
                if stage == 0:
                    rotate(orbital, phases, spin, first, stop, orbital)
                _add_term(orbital, series, last - stage, first, stop, rings)


@kernel
def _add_term(
    orbital: np.ndarray, series: Series, order: int, first: int, stop: int, rings: np.ndarray
) -> None:
    """Put b_k in the place of b_k+2 on some sites; for k = 0, the sum in the place of ψ."""
    starts, columns, real, imaginary, weights, _ = series
    newer, older, mask = rings[(order + 1) % 2], rings[order % 2], len(rings[0]) - 1
    weight, later = weights[order], len(weights) - 1 - order
    twice = 2.0 if order else 1.0
    for site in range(first, stop):
        x, y, row = (
            load_line(orbital, 2 * site, 0),
            load_line(orbital, 2 * site + 1, 0),
            2 * site & mask,
        )
        u = add_product(product(weight.real, x), -weight.imag, y)
        v = add_product(product(weight.real, y), weight.imag, x)
        if later > 1:
            u = add_product(u, -1.0, load_line(older, row, 0))
            v = add_product(v, -1.0, load_line(older, row + 1, 0))
        if later > 0:
            for entry in range(starts[np.uint64(site)], starts[np.uint64(site + 1)]):
                source, value = 2 * np.int64(columns[entry]) & mask, twice * real[entry]
                x, y = load_line(newer, source, 0), load_line(newer, source + 1, 0)
                u, v = add_product(u, value, x), add_product(v, value, y)
                if len(imaginary):
                    value = twice * imaginary[entry]
                    u, v = add_product(u, -value, y), add_product(v, value, x)
        if order:
            store(older, row, 0, u)
            store(older, row + 1, 0, v)
        else:
            store(orbital, 2 * site, 0, u)
            store(orbital, 2 * site + 1, 0, v)
