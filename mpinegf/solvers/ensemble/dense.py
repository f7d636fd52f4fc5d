"""The flow on a small lattice: one matrix product for each batch and spin."""

from functools import lru_cache, reduce

import numpy as np

from mpinegf.model.one_body import OneBody
from mpinegf.model.segment import Segment
from mpinegf.numerics.blas import PLAIN, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.solvers.ensemble.flow import Flow, magnus_halves
from mpinegf.solvers.ensemble.hartree import Phases, Turn, rotate, set_phases
from mpinegf.solvers.ensemble.samples import Samples

#: The parts of a step under a smooth drive. The propagator is cheap beside the samples.
PARTS = 4


class DenseFlow(Flow):
    """Multiplies by exp(-i h t), as a real matrix of 2N × 2N."""

    def __init__(self, samples: Samples, phases: Phases) -> None:
        super().__init__(samples, phases)
        self._room = samples.room()
        self._constant = lru_cache(maxsize=1)(lambda *both: _as_real(_exponential(*both)))

    def constant(self, turn: Turn, one_body: OneBody, duration: float) -> None:
        _step(self.samples, turn, self._constant(one_body, duration), self.phases, self._room)

    def driven(self, turn: Turn, segment: Segment, start: float, stop: float) -> None:
        halves = magnus_halves(segment, start, stop, PARTS)
        factors = (_exponential(each, (stop - start) / len(halves)) for each in reversed(halves))
        _step(self.samples, turn, _as_real(reduce(np.matmul, factors)), self.phases, self._room)


def _exponential(one_body: OneBody, duration: float) -> np.ndarray:
    levels, states = np.linalg.eigh(one_body.dense())
    return (states * np.exp(-1j * duration * levels)[:, None]) @ states.conj().swapaxes(1, 2)


def _as_real(matrices: np.ndarray) -> np.ndarray:
    """Return the real matrices that act alike on alternating real and imaginary parts."""
    real = aligned_zeros((2, *(2 * length for length in matrices.shape[1:])))
    real[:, 0::2, 0::2] = real[:, 1::2, 1::2] = matrices.real
    real[:, 0::2, 1::2], real[:, 1::2, 0::2] = -matrices.imag, matrices.imag
    return real


@kernel
def _step(
    samples: Samples, turn: Turn, propagators: np.ndarray, phases: Phases, room: tuple
) -> None:
    for batch in range(len(samples.orbitals[0])):
        set_phases(samples, batch, turn, phases)
        for spin in range(2):
            orbitals, turned = samples.orbitals[spin][batch, 0], room[spin]
            rotate(orbitals, phases, spin, 0, len(turn.coupling), turned)
            gemm(1.0, propagators[spin], PLAIN, turned, PLAIN, 0.0, orbitals)
