"""The particle-hole T-matrix."""

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.solvers.gkba.pairs.space import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.resummed.channel import Channel, complex_factors
from mpinegf.solvers.gkba.resummed.fluctuations import Fluctuations
from mpinegf.solvers.gkba.resummed.resummation import Resummation
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, FILLED, ORBITALS


class ParticleHoleTMatrix(Resummation):
    """Repeated scattering of an up particle and a down hole: transverse spin fluctuations.

    With equal spins these obey the equation of the longitudinal ones, which is real.
    """

    hole = True

    @staticmethod
    def channels(sectors: Sectors, symmetry: Symmetry) -> list[Channel]:
        if sectors.shared:
            return Fluctuations.blocks(sectors, symmetry, sign=-1.0)
        space = PairSpace(symmetry, hole=True)
        return [SpinFlips(space, character) for character in space.sizes]


class SpinFlips(Channel):
    """Pairs of an up particle and a down hole.

    W = q↑ ⊗ conj(q↓), A = α↑ ⊗ conj(β↓) and B = β↑ ⊗ conj(α↓).
    """

    sign = -1.0

    def set_present(self, rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        up, down = vectors[ORBITALS]
        pair_products(rows, 1.0, up, down.conj(), out[:, 0])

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
        contract(rows, 1.0, response[:, 0], up.conj(), down, out[0], holes)
        out[1] += holes.conj()
