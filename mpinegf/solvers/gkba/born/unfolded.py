"""Second-Born terms kept as factors: the memory integral of the paper."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.real_products import complexify, embed, scaled
from mpinegf.solvers.gkba.stepping.frame import EMPTY, ORBITALS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The vertices that go into one matrix product: enough for full speed, and no more.
BATCH = 512


class UnfoldedTerms:
    """The factors α and β of some terms, for this rank's share of the sites.

    A term at one site is a vertex of the self-energy. With the overlaps Gα = α† q and
    Gβ = β† q, which are G^> and G^< between that vertex and now, it adds to Z of spin s

        -i amplitude [α^s (conj(Gα^s') Gβ↑ Gβ↓) - β^s (conj(Gβ^s') Gα↑ Gα↓)],

    where s' is the other spin and products in round brackets are taken site by site.

    Attributes
    ----------
    factors : (terms, own sites, 2, sectors, N) complex
        The rows of α† and of β†. Memory is taken up only as terms are stored.
    """

    def __init__(self, terms: int, sectors: Sectors, comm: "Intracomm") -> None:
        sites = sectors.size
        self._own = share(sites, comm.size, comm.rank)
        self.factors = aligned_zeros((terms, len(self._own), 2, sectors.total, sites), complex)
        rows = 2 * min(BATCH, terms * len(self._own))
        self._overlaps = aligned_zeros((sectors.total, rows, sites), complex)
        self._real = aligned_zeros((2, sectors.total, 2 * sites, 2 * sites))

    @staticmethod
    def cost(terms: int, sectors: Sectors, ranks: int, passes: float) -> Cost:
        """Predict the memory of so many terms, and the work of some passes over them all."""
        sites = sectors.size
        vertices, vertex_bytes = terms * len(share(sites, ranks, 0)), 32 * sectors.total * sites
        each = Work(
            flops=vertices * vertex_bytes * sites,
            streamed_bytes=3 * vertices * vertex_bytes,
            calls=1,
        )
        return Cost(
            memory=(vertices + min(BATCH, vertices) + 2 * sites * bool(terms)) * vertex_bytes,
            checkpoint=terms * sites * vertex_bytes,
            work=passes * each,
        )

    def store(self, term: int, vectors: np.ndarray) -> None:
        """Take the factors of a term from the vectors of the frame."""
        _store(vectors, self._own.start, self.factors, term)

    def add_collision(self, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        """Add to Z what the first len(amplitudes) terms contribute on this rank."""
        factors, first_site = self.factors, self._own.start
        _add_collision(factors, first_site, amplitudes, vectors, self._overlaps, self._real, out)

    def block(self, terms: int) -> Block:
        """Return this rank's part of the first so many terms."""
        return Block.along(self.factors[:terms], 1, self._own.start, self.factors.shape[-1])


@kernel
def _store(vectors: np.ndarray, first_site: int, factors: np.ndarray, term: int) -> None:
    _, own, _, sectors, orbitals = factors.shape
    for site in range(own):
        for kind in range(2):
            for sector in range(sectors):
                for a in range(orbitals):
                    value = vectors[EMPTY + kind, sector, a, first_site + site]
                    factors[term, site, kind, sector, a] = value.conjugate()


@kernel
def _add_collision(
    factors: np.ndarray,
    first_site: int,
    amplitudes: np.ndarray,
    vectors: np.ndarray,
    overlaps: np.ndarray,
    real: np.ndarray,
    out: np.ndarray,
) -> None:
    terms, own, _, sectors, sites = factors.shape
    rows = factors.reshape(terms * own * 2, sectors, sites).view(np.float64)
    real_overlaps, q, sums = overlaps.view(np.float64), real[0], real[1]
    for sector in range(sectors):
        embed(vectors[ORBITALS, sector], q[sector])
    vertices = len(amplitudes) * own
    for first in range(0, vertices, BATCH):
        count = min(BATCH, vertices - first)
        batch, values = rows[2 * first : 2 * (first + count)], real_overlaps[:, : 2 * count]
        for sector in range(sectors):
            gemm(1, batch[:, sector], PLAIN, q[sector], PLAIN, 0, values[sector])
        _scatter(overlaps, amplitudes[:, first_site : first_site + own], first, count)
        kept = 1.0 if first else 0.0
        for sector in range(sectors):
            gemm(1, batch[:, sector], TRANSPOSED, values[sector], PLAIN, kept, sums[sector])
    if vertices:
        for sector in range(sectors):
            complexify(sums[sector])
            total = sums[sector].view(np.complex128)
            for a in range(sites):
                for x in range(sites):
                    out[sector, a, x] += -1j * total[2 * a, x]


@kernel
def _scatter(overlaps: np.ndarray, amplitudes: np.ndarray, first: int, count: int) -> None:
    """Replace Gα and Gβ of each vertex, in neighbouring rows, by what multiplies α and β."""
    sectors, _, sites = overlaps.shape
    for vertex in range(count):
        term, site = divmod(first + vertex, amplitudes.shape[1])
        amplitude, row = amplitudes[term, site], 2 * vertex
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
