"""The particle-particle T-matrix."""

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.solvers.gkba.pairs import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.resummed.channel import Channel, complex_factors
from mpinegf.solvers.gkba.resummed.resummation import Resummation
from mpinegf.solvers.gkba.stepping.frame import EMPTY, FILLED, ORBITALS


class TMatrix(Resummation):
    """Repeated scattering of an up and a down particle, which dominates at low density."""

    @staticmethod
    def channels(sectors: Sectors) -> list[Channel]:
        return [ParticleParticle(sectors)]


class ParticleParticle(Channel):
    """Pairs of an up and a down particle: W = q↑ ⊗ q↓, A = α↑ ⊗ α↓ and B = β↑ ⊗ β↓."""

    is_complex, sign = True, 1.0

    def __init__(self, sectors: Sectors) -> None:
        self._space, self._spins = PairSpace.of_particles(sectors), (sectors.up, sectors.down)
        self.size, self.width, self.sites = self._space.size, sectors.size, sectors.size

    def rows(self, indices: range) -> np.ndarray:
        return self._space.pairs(indices)

    def probe(self, rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        up, down = (vectors[ORBITALS, spin] for spin in self._spins)
        pair_products(rows, self._space.norm, 1 + 0j, up, down, out, 0)

    def factors(
        self, rows: np.ndarray, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        up, down = (vectors[EMPTY : FILLED + 1, spin].copy() for spin in self._spins)
        complex_factors(rows, self._space.norm, up, down, response, out)

    def add_collision(
        self, rows: np.ndarray, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        up, down = self._spins
        # With equal spins, `contract` counts every sum twice.
        bra = vectors[ORBITALS].conj() * (0.5 if up == down else 1.0)
        contract(rows, self._space.norm, response, 0, bra[up], bra[down], out[up], out[down])
