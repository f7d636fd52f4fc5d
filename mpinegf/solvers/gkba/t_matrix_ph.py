"""The particle-hole T-matrix."""

import numpy as np

from mpinegf.solvers.gkba.channel import Channel, complex_factors
from mpinegf.solvers.gkba.fluctuations import Fluctuations
from mpinegf.solvers.gkba.frame import EMPTY, FILLED, ORBITALS
from mpinegf.solvers.gkba.pairs import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.resummation import Resummation


class ParticleHoleTMatrix(Resummation):
    """Repeated scattering of an up particle and a down hole: transverse spin fluctuations.

    With equal spins these obey the equation of the longitudinal ones, which is real.
    """

    @staticmethod
    def channels(spins: int, sites: int) -> list[Channel]:
        return [Fluctuations(1, sites, sign=-1.0) if spins == 1 else SpinFlips(sites)]


class SpinFlips(Channel):
    """Pairs of an up particle and a down hole.

    W = q↑ ⊗ conj(q↓), A = α↑ ⊗ conj(β↓) and B = β↑ ⊗ conj(α↓).
    """

    dtype, sign = complex, -1.0

    def __init__(self, sites: int) -> None:
        self._space = PairSpace(sites, symmetric=False)
        self.size, self.width = self._space.size, sites

    def rows(self, indices: range) -> np.ndarray:
        return self._space.pairs(indices)

    def probe(self, rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        up, down = vectors[ORBITALS]
        pair_products(rows, 1.0, 1 + 0j, up, down.conj(), out, 0)

    def factors(
        self, rows: np.ndarray, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        particle, hole = vectors[[EMPTY, FILLED], 0], vectors[[FILLED, EMPTY], 1].conj()
        complex_factors(rows, 1.0, particle, hole, response, out)

    def add_collision(
        self, rows: np.ndarray, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        up, down = self.sign * vectors[ORBITALS]
        holes = np.zeros_like(down)
        contract(rows, 1.0, response, 0, up.conj(), down, out[0], holes)
        out[1] += holes.conj()
