"""The moving frame of an open cluster, whose propagator is not unitary."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.baths import total_rates
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.matrices import adjoint
from mpinegf.parallel.collectives import gather_rows
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import DENSITY, EMPTY, FILLED, ORBITALS, PROPAGATOR
from mpinegf.solvers.gkba.stepping.ring import Ring

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class OpenFrame(Frame):
    """Q follows h - iΓ/2, so that ρ = Q r Q† and the pair correlation decay by themselves.

    Then q = Q† and β = r q are as before. But the *dual* Q⁻¹ takes the place of q in α = Q⁻¹ - β
    and in dr/dt. It grows by up to exp(Γt/2), and the pair correlation as its fourth power. Before
    that costs digits, the frame is *anchored*: a constant matrix G makes Q unitary again.

    Attributes
    ----------
    dual : (sectors, n, n) complex
        Q⁻¹, as of the last call of `complete` or `predict`.
    rates : (sectors, n) float
        The diagonal of Γ, which is 0 before t = 0.
    """

    def __init__(
        self,
        problem: Problem,
        symmetry: Symmetry,
        dt: float,
        comm: "Intracomm",
        on_site: bool,
        gathers: bool,
    ) -> None:
        super().__init__(problem, symmetry, dt, comm, on_site, gathers)
        rates = total_rates(problem.baths, problem.lattice.sites)
        self._connected_rates = self.sectors.by_sector(rates)
        self.dual = np.zeros(self.sectors.matrices, complex)

    def predict(self, ring: Ring, slot: int) -> None:
        super().predict(ring, slot)
        self._invert()

    def collide(self, collision: np.ndarray, rates: np.ndarray, pairs: np.ndarray) -> None:
        """Leave dr/dt to the `Exchange`, which adds the inflow to the same product."""
        q, up = self.vectors[ORBITALS], self.sectors.up
        if len(collision) and self.arrays.on_site:
            np.sum((q[up].conj() * collision[up]).real, axis=0, out=pairs)
            collision *= self.couplings[:-1]
        rates[DENSITY] = 0

    def correct(self, ring: Ring, slot: int) -> None:
        """The correction of q is far below the error of the step, so its dual is kept."""
        super().correct(ring, slot)
        np.subtract(self.dual, self.vectors[FILLED], out=self.vectors[EMPTY])

    def complete(self) -> None:
        super().complete()
        self._invert()

    def growth(self) -> float:
        """Return a bound on ‖Q⁻¹‖² - 1, the same on all ranks. Collective."""
        # No singular value of Q⁻¹ is below 1.
        squares = max(np.vdot(each, each).real for each in self.dual)
        return self._comm.bcast(float(squares) - self.sectors.size)

    def anchor(self, ring: Ring) -> np.ndarray:
        """Make q what it was at the start, in the values and rates of a ring. Collective.

        Returns G, shape (sectors, n, n), by which α, β and Z have to be multiplied.
        """
        self._invert()
        G, inverse = adjoint(self.vectors[ORBITALS]), adjoint(self.dual)
        if self.symmetry.order > 1:
            bras = self.symmetry.adapted_bras()
            G, inverse = bras @ G, bras @ inverse
        for unknowns in ring.values, *ring.rates:
            unknowns[PROPAGATOR] = inverse[:, self.own] @ self.whole(unknowns[PROPAGATOR])
            unknowns[DENSITY] = G[:, self.own] @ self.whole(unknowns[DENSITY] @ adjoint(G))
        self.agree(ring.values)
        self.evaluate(ring.values, ring.trial)
        self.complete()
        return G

    def whole(self, own: np.ndarray) -> np.ndarray:
        """Return an array whose last axis but one has all rows, given this rank's. Collective."""
        if not self.spread:
            return own
        rows = np.ascontiguousarray(np.moveaxis(own, -2, 0))
        whole = np.empty((self.sectors.size, *rows.shape[1:]), own.dtype)
        gather_rows(self._comm, rows, whole, np.array(self._counts) // self.sectors.size)
        return np.moveaxis(whole, 0, -2)

    def _invert(self) -> None:
        self.dual.fill(np.nan)
        with suppress(np.linalg.LinAlgError):  # The health checks report a run that diverges.
            self.dual[...] = np.linalg.inv(adjoint(self.vectors[ORBITALS]))
        np.subtract(self.dual, self.vectors[FILLED], out=self.vectors[EMPTY])

    def _adopt(self, segment: Segment) -> None:
        self.rates = self._connected_rates * (segment.start >= 0)
        super()._adopt(segment)

    def _set_hamiltonian(self, time: float, driven: bool) -> None:
        super()._set_hamiltonian(time, driven)
        if self.arrays is self._unmodulated:
            self.arrays = self._modulated
            self.arrays.modulation.fill(0)
        np.einsum("sii->si", self.arrays.modulation)[...] += 0.5j * self.dt * self.rates
