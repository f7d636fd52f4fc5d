"""The particle-particle T-matrix."""

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.solvers.gkba.pairs.space import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.resummed.channel import Channel, complex_factors
from mpinegf.solvers.gkba.resummed.resummation import Resummation
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, FILLED, ORBITALS


class TMatrix(Resummation):
    """Repeated scattering of an up and a down particle, which dominates at low density."""

    swaps = True

    @staticmethod
    def channels(sectors: Sectors, symmetry: Symmetry) -> list[Channel]:
        space = PairSpace.of_particles(sectors, symmetry)
        return [ParticleParticle(sectors, space, character) for character in space.sizes]


class ParticleParticle(Channel):
    """Pairs of an up and a down particle: W = q↑ ⊗ q↓, A = α↑ ⊗ α↓ and B = β↑ ⊗ β↓."""

    def __init__(self, sectors: Sectors, space: PairSpace, character: int) -> None:
        super().__init__(space, character)
        self._spins = sectors.up, sectors.down

    def set_present(self, rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        up, down = (vectors[ORBITALS, spin] for spin in self._spins)
        pair_products(rows, self.space.norm, up, down, out[:, 0])

    def factors(
        self, rows: np.ndarray, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        up, down = (vectors[EMPTY : FILLED + 1, spin].copy() for spin in self._spins)
        complex_factors(rows, self.space.norm, up, down, response, out)

    def add_collision(
        self, rows: np.ndarray, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        up, down = self._spins
        # With equal spins, `contract` counts every sum twice.
        bra = vectors[ORBITALS].conj() * (0.5 if up == down else 1.0)
        contract(rows, self.space.norm, response[:, 0], bra[up], bra[down], out[up], out[down])
