"""Many-body states, however they are laid out over the ranks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.parallel.collectives import add_up

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The elements given to NumPy at once, so that its temporaries stay in the cache.
BATCH = 2**14

#: The numbers of spins up and down that a state may have.
Fillings = list[tuple[int, int]]

#: A state of one spin: it gives the amplitudes of configurations, from their occupied sites.
Amplitudes = Callable[[np.ndarray], np.ndarray]


class Vectors(ABC):
    """A Hilbert space. A *vector* is a flat array that holds this rank's part of a state.

    Attributes
    ----------
    spins
        The spin of the rows of the state matrix, and that of its columns.
    characters
        The number of its symmetry blocks. Vectors lie in the one that was last selected.
    dtype
        That of the state which is propagated.
    """

    characters = 1
    dtype: type = complex

    def __init__(
        self, sites: int, fillings: Fillings, spins: list[int], comm: "Intracomm", length: int
    ) -> None:
        self.sites, self.fillings, self.spins, self.comm = sites, fillings, spins, comm
        self._length = length
        self._batches = [slice(start, start + BATCH) for start in range(0, length, BATCH)]

    @abstractmethod
    def blocks(self, name: str, vector: np.ndarray) -> dict[str, Block]:
        """Name the parts of a vector for a checkpoint."""

    @abstractmethod
    def dot(self, left: np.ndarray, right: np.ndarray) -> complex:
        """Return <left|right>, which is real for real vectors. Collective."""

    @abstractmethod
    def kick(self, vector: np.ndarray, angles: np.ndarray) -> None:
        """Multiply a vector by exp(-i Σ angles n), for angles of shape (2, N)."""

    @abstractmethod
    def product_state(
        self, particles: tuple[int, ...], amplitudes: Sequence[Amplitudes]
    ) -> np.ndarray:
        """Return the product of a state of each spin, and select its block. Collective."""

    @abstractmethod
    def random(self, seed: int, dtype: type) -> np.ndarray:
        """Return a vector that does not depend on the number of ranks, to be `tidied`."""

    def select(self, character: int) -> None:  # noqa: B027
        """Go to a symmetry block."""

    def tidied(self, vector: np.ndarray) -> np.ndarray:
        """Drop in place whatever part of an array stands for no state, and return it."""
        return vector

    def state(self) -> dict[str, Block]:
        """Name what says how to read its vectors."""
        return {}

    def restore(self, source: BlockSource) -> None:  # noqa: B027
        """Take back a `state`. Collective."""

    def read(self, source: BlockSource, name: str) -> np.ndarray:
        """Return a vector of a checkpoint. Collective."""
        vector = self.new_state()
        for part, block in self.blocks(name, vector).items():
            source.read_into(part, block)
        return vector

    def zeros(self, dtype: DTypeLike = complex) -> np.ndarray:
        """Return a new vector."""
        return aligned_zeros((self._length,), dtype)

    def new_state(self) -> np.ndarray:
        """Return a new vector that is to be propagated. Collective."""
        return self.zeros(self.dtype)

    def as_state(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector itself if it is like a `new_state`, or else a copy. Collective."""
        return self.as_type(vector, self.dtype)

    def copy(self, vector: np.ndarray, dtype: DTypeLike = complex) -> np.ndarray:
        """Return a new vector with the values of another."""
        result = self.zeros(dtype)
        result[...] = vector
        return result

    def as_type(self, vector: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Return a vector itself if it has a type, or else a copy that does."""
        return vector if vector.dtype == dtype else self.copy(vector, dtype)

    def add(self, target: np.ndarray, factor: complex, vector: np.ndarray) -> None:
        """Add factor × vector to `target`."""
        for batch in self._batches:
            target[batch] += factor * vector[batch]

    def norm(self, vector: np.ndarray) -> float:
        """Return the length of a vector. Collective."""
        return self.dot(vector, vector).real ** 0.5

    def sum(self, local: np.ndarray) -> np.ndarray:
        """Replace an array by its sum over the ranks, and return it. Collective."""
        return add_up(self.comm, local)
