"""The lowest level of the Hamiltonian, by the Lanczos method with two vectors.

The Krylov basis is not kept. An eigenvector is summed up while the recurrence runs again.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from mpinegf.errors import NumericalError
from mpinegf.solvers.exact.operator import Operator

MOST_ITERATIONS = 20_000


class Level(NamedTuple):
    """An estimate, from above, of the lowest energy.

    Attributes
    ----------
    residual
        The length of (H - energy) ψ.
    weights
        The state ψ in the Krylov basis.
    """

    energy: float
    residual: float
    weights: np.ndarray


class Lanczos:
    """A search from a random vector, which has a part in every state of the selected block.

    Parameters
    ----------
    seed
        Chooses the vector, which does not depend on the number of ranks.
    excluded
        A state and an energy that is added to it, to move it out of the way.
    """

    def __init__(
        self, hamiltonian: Operator, seed: int, excluded: tuple[np.ndarray, float] | None = None
    ) -> None:
        self._hamiltonian, self._seed, self._excluded = hamiltonian, seed, excluded
        self._space = hamiltonian.space

    def lowest(self, settled: Callable[[Level], bool]) -> Level:
        """Iterate until the lowest level is `settled`."""
        diagonal, off_diagonal = [], []
        for _, _, alpha, beta in self._recurrence():
            diagonal.append(alpha)
            off_diagonal.append(beta)
            energies, states = eigh_tridiagonal(
                diagonal, off_diagonal[:-1], select="i", select_range=(0, 0)
            )
            level = Level(float(energies[0]), float(beta * abs(states[-1, 0])), states[:, 0])
            # Ranks on different processors must still stop together.
            level = self._space.comm.bcast(level)
            if settled(level):
                return level
        raise NumericalError(
            f"the search for the ground state did not converge in {MOST_ITERATIONS} iterations, "
            "since its lowest levels lie too close; separate them with initial.potential"
        )

    def state(self, level: Level) -> np.ndarray:
        """Return the normalised state of a level that `lowest` found."""
        total = self._space.zeros(self._hamiltonian.dtype)
        for weight, (vector, length, _, _) in zip(level.weights, self._recurrence(), strict=False):
            self._space.add(total, weight / length, vector)
        total /= self._space.norm(total)
        return total

    def _recurrence(self) -> Iterator[tuple[np.ndarray, float, float, float]]:
        """Yield each Krylov vector, its length, and its two elements of the tridiagonal matrix."""
        space = self._space
        dtype = self._hamiltonian.dtype
        vector, other = space.tidied(space.random(self._seed, dtype)), space.zeros(dtype)
        length, earlier_length = space.norm(vector), 1.0
        for _ in range(MOST_ITERATIONS):
            self._hamiltonian.apply(1 / length, vector, -length / earlier_length, other)
            if self._excluded:
                state, penalty = self._excluded
                space.add(other, penalty * space.dot(state, vector) / length, state)
            alpha = space.dot(vector, other).real / length
            space.add(other, -alpha / length, vector)
            beta = space.norm(space.tidied(other))
            yield vector, length, alpha, beta
            vector, other, length, earlier_length = other, vector, beta, length
