"""A way of grouping the four indices of the pair correlation into two pairs."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.solvers.gkba.pairs.space import PairSpace


class Channel(ABC):
    """Supplies the factors W, E and B of a `Series`, and reads Z off its Y.

    Each factor has `size` rows, one for each pair, and `width` columns, one for each vertex.
    With A and B the pair products of a scattering into and out of a state, E = -i (A - B). A
    real multiple of A - B may be added to B without effect, and (A + B) / 2 is used.

    Parameters
    ----------
    space, character
        The pairs of orbitals, and the block of them that this channel is.
    copies
        How many sectors have rows and columns of their own.
    is_complex
        Whether the factors are complex. A symmetry may make them real.

    Attributes
    ----------
    reals
        The real numbers in one row of a factor.
    orbits : (width,) int
        The orbit of sites that each column stands for.
    is_paired
        Whether the factors are real, but their columns the two parts of complex ones in turn.
    sign
        The sign with which the series is summed.
    """

    sign: float = 1.0
    is_paired = False

    def __init__(
        self, space: PairSpace, character: int, copies: int = 1, is_complex: bool = True
    ) -> None:
        self.space, self.character = space, character
        self.size = copies * space.sizes[character]
        self.orbits = np.tile(np.arange(len(space.symmetry.representatives)), copies)
        self.width = len(self.orbits)
        self.is_complex, self.reals = is_complex, self.width * (2 if is_complex else 1)

    @property
    def dtype(self) -> type:
        """The type of the factors."""
        return complex if self.is_complex else float

    def rows(self, indices: range) -> Any:
        """Describe some rows, for the methods below."""
        return self.space.pairs(self.character, indices)

    def orbitals(self, rows: np.ndarray) -> np.ndarray:
        """Return the pair (a, b) of each of some `rows`."""
        return rows

    def room(self, rows: int) -> int:
        """Return the bytes that a description of so many rows holds as room."""
        return 0

    def images(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the column and the sign in each row of P; see `Halved`."""
        holes = self.space.symmetry.holes
        return self.space.images(self.character, bool(holes and holes.swaps_spins))

    def trace(self) -> int:
        """Return the trace of P, if the channel is real, with no table of its rows."""
        raise NotImplementedError

    @abstractmethod
    def set_present(self, rows: Any, vectors: np.ndarray, out: np.ndarray) -> None:
        """Set out[:, 0] to W, the pairs of the present orbitals, from the vectors of the frame."""

    @abstractmethod
    def factors(
        self, rows: Any, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        """Set out[:, 0] to E and out[:, 1] to B + response[:, 0]."""

    @abstractmethod
    def add_collision(
        self, rows: Any, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        """Add to Z what these rows of sign Y = response[:, 0] contribute."""


@kernel
def complex_factors(
    pairs: np.ndarray,
    norm: float,
    left: np.ndarray,
    right: np.ndarray,
    response: np.ndarray,
    out: np.ndarray,
) -> None:
    """Do `Channel.factors` for A = left[0] ⊗ right[0] and B = left[1] ⊗ right[1]."""
    for m in range(len(pairs)):
        a, b = pairs[m, 0], pairs[m, 1]
        factor = 1.0 if a == b else norm
        half = factor / 2
        for x in range(out.shape[2]):
            into, out_of = left[0, a, x] * right[0, b, x], left[1, a, x] * right[1, b, x]
            difference, total = into - out_of, into + out_of
            out[m, 0, x] = complex(factor * difference.imag, -factor * difference.real)
            out[m, 1, x] = response[m, 0, x] + complex(half * total.real, half * total.imag)
