"""The particle-particle T-matrix."""

import numpy as np

from mpinegf.solvers.gkba.channel import Channel, complex_factors
from mpinegf.solvers.gkba.frame import EMPTY, FILLED, ORBITALS
from mpinegf.solvers.gkba.pairs import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.resummation import Resummation


class TMatrix(Resummation):
    """Repeated scattering of an up and a down particle, which dominates at low density."""

    @staticmethod
    def channels(spins: int, sites: int) -> list[Channel]:
        return [ParticleParticle(spins, sites)]


class ParticleParticle(Channel):
    """Pairs of an up and a down particle: W = q↑ ⊗ q↓, A = α↑ ⊗ α↓ and B = β↑ ⊗ β↓."""

    dtype, sign = complex, 1.0

    def __init__(self, spins: int, sites: int) -> None:
        self._space = PairSpace(sites, symmetric=spins == 1)
        self.size, self.width = self._space.size, sites

    def rows(self, indices: range) -> np.ndarray:
        return self._space.pairs(indices)

    def probe(self, rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        q = vectors[ORBITALS]
        pair_products(rows, self._space.norm, 1 + 0j, q[0], q[-1], out, 0)

    def factors(
        self, rows: np.ndarray, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        up, down = (np.ascontiguousarray(vectors[EMPTY : FILLED + 1, spin]) for spin in (0, -1))
        complex_factors(rows, self._space.norm, up, down, response, out)

    def add_collision(
        self, rows: np.ndarray, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        # With one spin, `contract` counts every sum twice.
        bra = vectors[ORBITALS].conj() * (len(out) / 2)
        contract(rows, self._space.norm, response, 0, bra[0], bra[-1], out[0], out[-1])
