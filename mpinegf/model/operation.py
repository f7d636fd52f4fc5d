"""What a symmetry may do to the particles: move them, exchange their spins, make holes of them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Operation:
    """The unitary map c_iσ → c_g(i)σ' or, if it makes holes, c_iσ → s_i c+_g(i)σ'.

    It is never antiunitary, so it keeps the direction of time. With the matrix M_g(i),i = s_i, a
    problem that has it as a symmetry has at all times

        without holes:  h' = M h Mᵀ,                   ρ' = M ρ Mᵀ,
        with holes:     h' = constant - M conj(h) Mᵀ,  ρ' = 1 - M conj(ρ) Mᵀ,

    where h includes the mean field, and the prime marks the spin σ'.

    Attributes
    ----------
    name
        What it is, for the log.
    images : (N,) int
        The image g(i) of each site.
    swaps_spins
        Whether σ' is the opposite of σ.
    hole_signs : (N,) int, or None
        The signs s_i of the sublattices, if it makes holes.
    """

    name: str
    images: np.ndarray
    swaps_spins: bool = False
    hole_signs: np.ndarray | None = None

    @property
    def makes_holes(self) -> bool:
        """Whether it exchanges particles and holes."""
        return self.hole_signs is not None

    @property
    def only_moves(self) -> bool:
        """Whether it is just a permutation of the sites."""
        return not (self.swaps_spins or self.makes_holes)

    def matrix(self) -> np.ndarray:
        """Return M, shape (N, N). With holes, M² is -1 for a mirror that swaps the sublattices."""
        matrix = np.eye(len(self.images))[:, self.images]
        return matrix if self.hole_signs is None else matrix * self.hole_signs

    def at_images(self, values: np.ndarray) -> np.ndarray:
        """Given values (2, N) for each spin, or (N,) for both, return those at σ' and g(i)."""
        return (values[::-1] if self.swaps_spins and values.ndim > 1 else values)[..., self.images]
