"""Second-Born terms kept as factors: the memory integral of the paper."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel, pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.real_products import complexify, embed, scaled
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, ORBITALS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The vertices that go into one matrix product: enough for full speed, and no more.
BATCH = 512


class _Vertices(NamedTuple):
    """The `factors` of a rank's `sites`, the `weights` of those, and room for products."""

    factors: np.ndarray
    sites: np.ndarray
    weights: np.ndarray
    overlaps: np.ndarray
    real: np.ndarray


class UnfoldedTerms:
    """The factors α and β of some terms, for this rank's share of the representative sites.

    A term at one site is a vertex of the self-energy. With the overlaps Gα = α† q and
    Gβ = β† q, which are G^> and G^< between that vertex and now, it adds to Z of spin s

        -i amplitude [α^s (conj(Gα^s') Gβ↑ Gβ↓) - β^s (conj(Gβ^s') Gα↑ Gα↓)],

    where s' is the other spin and products in round brackets are taken site by site.

    Attributes
    ----------
    factors : (terms, own sites, 2, sectors, N) complex
        The rows of α† and of β†. Memory is taken up only as terms are stored.
    """

    def __init__(self, terms: int, sectors: Sectors, symmetry: Symmetry, comm: "Intracomm") -> None:
        size, self._orbits = sectors.size, len(symmetry.representatives)
        self._own = own = share(self._orbits, comm.size, comm.rank)
        self.factors = aligned_zeros((terms, len(own), 2, sectors.total, size), complex)
        self._store, self._add_collision = pinned(_store), pinned(_add_collision)
        self._vertices = _Vertices(
            self.factors,
            symmetry.representatives[own],
            symmetry.orbit_sizes[own].astype(float),
            aligned_zeros((sectors.total, 2 * min(BATCH, terms * len(own)), size), complex),
            aligned_zeros((2 * bool(terms), sectors.total, 2 * size, 2 * size)),
        )

    @staticmethod
    def cost(terms: int, sectors: Sectors, symmetry: Symmetry, ranks: int, passes: float) -> Cost:
        """Predict the memory of so many terms, and the work of some passes over them all."""
        size, orbits = sectors.size, len(symmetry.representatives)
        vertices, vertex_bytes = terms * len(share(orbits, ranks, 0)), 32 * sectors.total * size
        each = Work(
            flops=vertices * vertex_bytes * size,
            streamed_bytes=3 * vertices * vertex_bytes,
            calls=1,
        )
        return Cost(
            memory=(vertices + min(BATCH, vertices) + 2 * size * bool(terms)) * vertex_bytes,
            checkpoint=terms * orbits * vertex_bytes,
            work=passes * each,
        )

    def store(self, term: int, vectors: np.ndarray) -> None:
        """Take the factors of a term from the vectors of the frame."""
        self._store(vectors, self._vertices.sites, self.factors, term)

    def add_collision(self, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        """Add to `out`, (sectors, N, N), what the first len(amplitudes) terms give on this rank.

        With a symmetry, Z is the symmetric part of that.
        """
        self._add_collision(self._vertices, amplitudes, vectors, out)

    def cumulants(self, amplitudes: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return what the first len(amplitudes) terms add to that of <n_i↑ n_j↓> on this rank.

        With a symmetry, the symmetric part of it counts.
        """
        total, vertices = np.zeros(q.shape[1:]), self._vertices
        for factors, amplitude in zip(self.factors, amplitudes, strict=False):
            empty, filled = factors.transpose(1, 2, 0, 3) @ q
            bubbles = empty.conj() * filled
            weights = amplitude[vertices.sites] * vertices.weights
            total += 2 * (bubbles[0].T * weights @ bubbles[-1]).imag
        return total

    def block(self, terms: int) -> Block:
        """Return this rank's part of the first so many terms."""
        return Block.along(self.factors[:terms], 1, self._own.start, self._orbits)


@kernel
def _store(vectors: np.ndarray, sites: np.ndarray, factors: np.ndarray, term: int) -> None:
    _, _, _, sectors, orbitals = factors.shape
    for index, site in enumerate(sites):
        for kind in range(2):
            for sector in range(sectors):
                for a in range(orbitals):
                    value = vectors[EMPTY + kind, sector, a, site]
                    factors[term, index, kind, sector, a] = value.conjugate()


@kernel
def _add_collision(
    vertices: _Vertices, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    terms, own, _, sectors, size = vertices.factors.shape
    rows = vertices.factors.reshape(terms * own * 2, sectors, size).view(np.float64)
    overlaps, q, sums = vertices.overlaps.view(np.float64), vertices.real[0], vertices.real[1]
    total = len(amplitudes) * own
    if not total:
        return
    for sector in range(sectors):
        embed(vectors[ORBITALS, sector], q[sector])
    for first in range(0, total, BATCH):
        count, kept = min(BATCH, total - first), 1.0 if first else 0.0
        batch, values = rows[2 * first : 2 * (first + count)], overlaps[:, : 2 * count]
        for sector in range(sectors):
            gemm(1, batch[:, sector], PLAIN, q[sector], PLAIN, 0, values[sector])
        _scatter(vertices, amplitudes, first, count)
        for sector in range(sectors):
            gemm(1, batch[:, sector], TRANSPOSED, values[sector], PLAIN, kept, sums[sector])
    for sector in range(sectors):
        complexify(sums[sector])
        products = sums[sector].view(np.complex128)
        for a in range(size):
            for x in range(size):
                out[sector, a, x] += -1j * products[2 * a, x]


@kernel
def _scatter(vertices: _Vertices, amplitudes: np.ndarray, first: int, count: int) -> None:
    """Replace Gα and Gβ of each vertex, in neighbouring rows, by what multiplies α and β."""
    overlaps = vertices.overlaps
    sectors, _, sites = overlaps.shape
    for vertex in range(count):
        term, index = divmod(first + vertex, len(vertices.sites))
        amplitude = amplitudes[term, vertices.sites[index]] * vertices.weights[index]
        row = 2 * vertex
        if sectors == 1:
            for x in range(sites):
                empty, filled = overlaps[0, row, x], overlaps[0, row + 1, x]
                bubble = scaled(amplitude, empty.conjugate() * filled)
                overlaps[0, row, x] = bubble * filled
                overlaps[0, row + 1, x] = -bubble.conjugate() * empty
            continue
        for x in range(sites):
            empty_up, filled_up = overlaps[0, row, x], overlaps[0, row + 1, x]
            empty_down, filled_down = overlaps[1, row, x], overlaps[1, row + 1, x]
            up = scaled(amplitude, empty_up.conjugate() * filled_up)
            down = scaled(amplitude, empty_down.conjugate() * filled_down)
            overlaps[0, row, x] = down * filled_up
            overlaps[0, row + 1, x] = -down.conjugate() * empty_up
            overlaps[1, row, x] = up * filled_down
            overlaps[1, row + 1, x] = -up.conjugate() * empty_down
