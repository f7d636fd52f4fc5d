"""The second Born approximation for an interaction of any range, and for spins that flip."""

from math import prod
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.blas import PLAIN, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.real_products import scaled
from mpinegf.numerics.views import real_rows
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.correlations import Correlations
from mpinegf.solvers.gkba.pairs.anchoring import transform_densities
from mpinegf.solvers.gkba.pairs.general import GeneralFoldedTerms
from mpinegf.solvers.gkba.stepping.adams import WINDOW, Tally
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, FILLED, ORBITALS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class GeneralSecondBorn(Correlations):
    """dC_ab,cd/dt = -i Σ_xy V_xy α_ax α_by conj(β_cx β_dy) + adjoint, with exchange in Z.

    V_xx is U_x. It also acts between equal spins of a site, where direct and exchange terms cancel.

    A term of the window, whose vertex is A, enters through its overlaps with the present,
    Gα = α† q and Gβ = β† q. It adds -i (α S - β S') to Z, where

        S_xi  = Gβ_xi (A Π V)_xi - Σ_j V_ij Gβ_xj T^i_xj,
        Π     = conj(Gα) ∘ Gβ, summed over the spins,
        T^i   = A (conj(Gα) ∘ column i of Gβ),

    and S' is S with α and β swapped. The ranks share out the terms, and their orbitals i.
    """

    on_site = False

    def __init__(self, setup: Setup, choices: Choices, comm: "Intracomm", frame: Frame) -> None:
        super().__init__(setup, choices, comm, frame)
        self._sites, size = setup.problem.lattice.sites, self.sectors.size
        own = share(WINDOW * size, comm.size, comm.rank)
        #: The terms in which this rank has a share, and which orbitals of each are its own.
        self._terms = slice(own.start // size, -(-own.stop // size))
        self._own = np.isin(np.arange(WINDOW * size), own).reshape(WINDOW, size)[self._terms]
        self._window = np.zeros((WINDOW, 2, *self.sectors.matrices), complex)
        self._folded = GeneralFoldedTerms(self.sectors, self._sites, choices, comm, self.decay)
        self._vertex = setup.problem.interaction.vertex

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        sectors, tally, sites = setup.problem.sectors, Tally.of(setup), setup.problem.lattice.sites
        n, terms = sectors.size, WINDOW * 32 * prod(sectors.matrices)
        per_orbital = sectors.total * len(share(WINDOW * n, ranks, 0))
        window = Work(
            flops=4 * per_orbital * n**3 + 32 * per_orbital * n**2,
            streamed_bytes=10 * terms + 20 * per_orbital * n**2,
            calls=40 + WINDOW * sectors.total,
        )
        folded = GeneralFoldedTerms.cost(sectors, sites, cls.choose(setup), ranks, tally)
        own = Cost(
            memory=terms + 2 * terms // min(ranks, WINDOW),
            checkpoint=terms,
            work=tally.collisions * window,
        )
        return folded + own + cls.summing_cost(setup, tally.collisions)

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        self.revise(slot)
        q, now = self.frame.vectors[ORBITALS], self.frame.arrays.vertex
        overlaps, vertices = self._overlaps(), self._vertex(amplitudes)[self._terms]
        screened = self._on_orbitals(vertices @ self._bubbles(overlaps).sum(axis=1) @ now)
        screened *= self._own[:, None]
        scattered = overlaps[:, ::-1] * np.stack([screened, screened.conj()], axis=1)[:, :, None]
        present = self._on_orbitals(now)
        for term, vertex in enumerate(self._on_orbitals(vertices)):
            _subtract_exchange(overlaps[term], vertex, present, self._own[term], scattered[term])
        empty, filled = (self._window[self._terms] @ scattered).sum(axis=0)
        self.partial[...] = -1j * (empty - filled)
        self._folded.add_collision(time, q, now, self.partial)
        return self.completed()

    def revise(self, slot: int) -> None:
        self._window[slot] = self.frame.vectors[EMPTY : FILLED + 1]

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        self._folded.fold(self._window[slot], time, self._vertex(amplitudes))

    def transform(self, G: np.ndarray) -> None:
        self._window[...] = G @ self._window
        transform_densities(self._folded.matrix, G, self.comm)

    def cumulants(self, time: float, amplitudes: np.ndarray) -> np.ndarray:
        sites, n = self._sites, self.sectors.size
        overlaps, vertices = self._overlaps(), self._vertex(amplitudes)[self._terms]
        bubbles = self._bubbles(overlaps).swapaxes(1, 2).reshape(-1, sites, 2 * sites)
        # The rank with the first orbital of a term adds its direct part.
        direct = 2 * (bubbles.swapaxes(1, 2) @ vertices @ bubbles)[self._own[:, 0]].imag.sum(axis=0)
        exchange = np.zeros((self.sectors.total, n, n))
        for term, vertex in enumerate(self._on_orbitals(vertices)):
            _add_exchange_cumulants(overlaps[term], vertex, self._own[term], exchange)
        q = self.frame.vectors[ORBITALS]
        rest = self._folded.cumulants(time, q, exchange=1.0)
        for sector, matrix in enumerate(exchange):
            rest[sector * n : (sector + 1) * n, sector * n : (sector + 1) * n] -= matrix
        if len(rest) == sites:  # One sector stands for both spins, and exchange is within each.
            opposite = self._folded.cumulants(time, q, exchange=0.0)
            rest = np.block([[rest, opposite], [opposite, rest]])
        whole = add_up(self.comm, np.ascontiguousarray(direct + rest))
        return whole.reshape(2, sites, 2, sites).swapaxes(1, 2)

    def state(self) -> dict[str, Block]:
        return {"window": Block.whole(self._window)} | self._folded.matrix.state("pair_correlation")

    def restore(self, source: BlockSource) -> None:
        source.read_into("window", Block.whole(self._window))
        self._folded.matrix.restore("pair_correlation", source)

    def _overlaps(self) -> np.ndarray:
        """Return Gα and Gβ of this rank's terms; shape (terms, 2, sectors, n, n)."""
        return self._window[self._terms].conj().swapaxes(3, 4) @ self.frame.vectors[ORBITALS]

    def _bubbles(self, overlaps: np.ndarray) -> np.ndarray:
        """Return Π of each term, by the spin now, the earlier site and the site now."""
        sites, (total, n, _) = self._sites, self.sectors.matrices
        products = overlaps[:, 0].conj() * overlaps[:, 1]
        by_site = products.reshape(-1, total, n // sites, sites, n).sum(axis=2)
        up, down = by_site[:, self.sectors.up, :, :sites], by_site[:, self.sectors.down, :, -sites:]
        return np.stack([up, down], axis=1)

    def _on_orbitals(self, matrices: np.ndarray) -> np.ndarray:
        """Turn matrices between sites into those between the orbitals of a sector."""
        return np.tile(matrices, (self.sectors.size // self._sites,) * 2)


@kernel
def _exchanged(
    overlaps: np.ndarray, vertex: np.ndarray, sector: int, i: int, room: np.ndarray
) -> np.ndarray:
    """Return T^i, in the second of two complex matrices of `room`."""
    empty, filled = overlaps[0, sector], overlaps[1, sector]
    for y in range(len(vertex)):
        for j in range(len(vertex)):
            room[0, y, j] = empty[y, j].conjugate() * filled[y, i]
    gemm(1, vertex, PLAIN, real_rows(room[0]), PLAIN, 0, real_rows(room[1]))
    return room[1]


@kernel
def _subtract_exchange(
    overlaps: np.ndarray, vertex: np.ndarray, present: np.ndarray, own: np.ndarray, out: np.ndarray
) -> None:
    """Take from S and S' of a term what the `own` T^i give. That of S' is the conjugate of T^j."""
    n = len(vertex)
    room = np.empty((2, n, n), np.complex128)
    for sector in range(overlaps.shape[1]):
        empty, filled = overlaps[0, sector], overlaps[1, sector]
        for i in range(n):
            if not own[i]:
                continue
            exchanged = _exchanged(overlaps, vertex, sector, i, room)
            for x in range(n):
                total, factor = 0j, empty[x, i]
                for j in range(n):
                    value = scaled(present[i, j], exchanged[x, j])
                    total += filled[x, j] * value
                    out[1, sector, x, j] -= factor * value.conjugate()
                out[0, sector, x, i] -= total


@kernel
def _add_exchange_cumulants(
    overlaps: np.ndarray, vertex: np.ndarray, own: np.ndarray, out: np.ndarray
) -> None:
    """Add 2 Im Σ_x conj(Gα_xi) Gβ_xj T^i_xj to the `own` rows i."""
    n = len(vertex)
    room = np.empty((2, n, n), np.complex128)
    for sector in range(len(out)):
        empty, filled = overlaps[0, sector], overlaps[1, sector]
        for i in range(n):
            if not own[i]:
                continue
            exchanged = _exchanged(overlaps, vertex, sector, i, room)
            for x in range(n):
                factor = 2 * empty[x, i].conjugate()
                for j in range(n):
                    out[sector, i, j] += (factor * filled[x, j] * exchanged[x, j]).imag
