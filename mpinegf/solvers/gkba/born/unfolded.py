"""Second-Born terms kept as factors: the memory integral of the paper."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.blas import ADJOINT, PLAIN
from mpinegf.numerics.jit import kernel, pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.products import product
from mpinegf.numerics.records import frozen
from mpinegf.numerics.views import matrix_at, span
from mpinegf.parallel.blocks import Block, share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, ORBITALS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The vertices that go into one matrix product: enough for full speed, and no more.
BATCH = 512


class Vertices(NamedTuple):
    """The `factors` of a rank's `sites`, the `weights` of those, and room for products.

    `numbers` is a flat view of the factors.
    """

    factors: np.ndarray
    numbers: np.ndarray
    sites: np.ndarray
    weights: np.ndarray
    overlaps: np.ndarray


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
    vertices
        What the kernels take.
    """

    def __init__(self, terms: int, sectors: Sectors, symmetry: Symmetry, comm: "Intracomm") -> None:
        size, self._orbits = sectors.size, len(symmetry.representatives)
        self._own = own = share(self._orbits, comm.size, comm.rank)
        self.factors = aligned_zeros((terms, len(own), 2, sectors.total, size), complex)
        vertices = Vertices(
            self.factors,
            self.factors.reshape(-1),
            symmetry.representatives[own],
            symmetry.orbit_sizes[own].astype(float),
            aligned_zeros((sectors.total, 2 * min(BATCH, terms * len(own)), size), complex),
        )
        self.vertices = frozen(vertices)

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
            memory=(vertices + min(BATCH, vertices)) * vertex_bytes,
            checkpoint=terms * orbits * vertex_bytes,
            work=passes * each,
        )

    def store(self, term: int, vectors: np.ndarray) -> None:
        """Take the factors of a term from the vectors of the frame."""
        _store_term(self.vertices, term, vectors)

    def transform(self, G: np.ndarray, terms: int) -> None:
        """Multiply α and β of the first so many terms by a matrix for each sector."""
        for factors in self.factors[:terms]:
            for sector, matrix in enumerate(G):
                factors[:, :, sector] = factors[:, :, sector] @ matrix.conj().T

    def add_collision(self, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        """Add to `out`, (sectors, N, N), what the first len(amplitudes) terms give on this rank.

        With a symmetry, Z is the symmetric part of that.
        """
        add_unfolded_terms(self.vertices, amplitudes, vectors, out)

    def cumulants(self, amplitudes: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return what the first len(amplitudes) terms add to that of <n_i↑ n_j↓> on this rank.

        With a symmetry, the symmetric part of it counts.
        """
        total, vertices = np.zeros(q.shape[1:]), self.vertices
        weights = amplitudes[:, vertices.sites] * vertices.weights
        batch = max(1, BATCH // max(1, len(vertices.sites)))
        for first in range(0, len(amplitudes), batch):
            some = weights[first : first + batch]
            factors = self.factors[first : first + len(some)].reshape(some.size, 2, *q.shape[:2])
            empty, filled = factors.transpose(1, 2, 0, 3) @ q
            bubbles = empty.conj() * filled
            total += 2 * (bubbles[0].T * some.ravel() @ bubbles[-1]).imag
        return total

    def block(self, terms: int) -> Block:
        """Return this rank's part of the first so many terms."""
        return Block.along(self.factors[:terms], 1, self._own.start, self._orbits)


@kernel
def store_term(vertices: Vertices, term: int, vectors: np.ndarray) -> None:
    """Do `UnfoldedTerms.store`."""
    factors = vertices.factors
    _, _, _, sectors, orbitals = factors.shape
    for index, site in enumerate(vertices.sites):
        for kind in range(2):
            for sector in range(sectors):
                for a in range(orbitals):
                    value = vectors[EMPTY + kind, sector, a, site]
                    factors[term, index, kind, sector, a] = value.conjugate()


_store_term = pinned(store_term)


@kernel
def add_unfolded_terms(
    vertices: Vertices, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    """Do `UnfoldedTerms.add_collision`."""
    total, sectors = len(amplitudes) * len(vertices.sites), len(out)
    for first in range(0, total, BATCH):
        count = min(BATCH, total - first)
        for sector in range(sectors):
            batch, values = _batch(vertices, sector, first, count)
            product(1.0, batch, PLAIN, vectors[ORBITALS, sector], 0.0, values)
        _scatter(vertices, amplitudes, first, count)
        for sector in range(sectors):
            batch, values = _batch(vertices, sector, first, count)
            product(1.0, batch, ADJOINT, values, 1.0, out[sector])


@inlined
def _batch(vertices: Vertices, sector: int, first: int, count: int) -> tuple[np.ndarray, ...]:
    """View the factors of some vertices, and the room for their overlaps."""
    size, sectors = vertices.factors.shape[4], vertices.factors.shape[3]
    start = (2 * first * sectors + sector) * size
    factors = matrix_at(vertices.numbers, start, 2 * count, size, sectors * size)
    return factors, span(vertices.overlaps[sector], 0, 2 * count)


@inlined
def _scatter(vertices: Vertices, amplitudes: np.ndarray, first: int, count: int) -> None:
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
                bubble = _bubble(amplitude, empty, filled)
                overlaps[0, row, x] = bubble * filled
                overlaps[0, row + 1, x] = bubble.conjugate() * empty
            continue
        for x in range(sites):
            empty_up, filled_up = overlaps[0, row, x], overlaps[0, row + 1, x]
            empty_down, filled_down = overlaps[1, row, x], overlaps[1, row + 1, x]
            up = _bubble(amplitude, empty_up, filled_up)
            down = _bubble(amplitude, empty_down, filled_down)
            overlaps[0, row, x] = down * filled_up
            overlaps[0, row + 1, x] = down.conjugate() * empty_up
            overlaps[1, row, x] = up * filled_down
            overlaps[1, row + 1, x] = up.conjugate() * empty_down


@inlined
def _bubble(amplitude: float, empty: complex, filled: complex) -> complex:
    """Return -i amplitude conj(Gα) Gβ."""
    value = empty.conjugate() * filled
    return complex(amplitude * value.imag, -amplitude * value.real)
