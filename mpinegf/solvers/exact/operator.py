"""The many-body Hamiltonian, which is applied and never stored, whatever the layout."""

from abc import ABC, abstractmethod

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.one_body import OneBody
from mpinegf.solvers.exact.kernels import Diagonal, pair_energies
from mpinegf.solvers.exact.spectrum import Spectrum, levels_of
from mpinegf.solvers.exact.vectors import Vectors

_NO_V = np.zeros((0, 0))


class Operator(ABC):
    """Hψ = T ψ + ψ T'ᵀ + diagonal × ψ, with the hopping T of one spin and T' of the other.

    The tables say which element of h each hop takes, so that a new h costs little. The
    constructor is followed by `set`. All methods are collective.

    Parameters
    ----------
    configurations
        For each part of the space, the occupied sites of its rows and of its columns.

    Attributes
    ----------
    dtype
        float if H is a real matrix, else complex. Only then may vectors be real.
    """

    dtype: type

    def __init__(self, space: Vectors, configurations: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self.space, self._configurations = space, configurations
        self._links = np.zeros((space.sites, space.sites), bool)
        self._build_tables(self._links)
        self._between: np.ndarray | None = None
        self._column_energies: list[np.ndarray] = []

    @abstractmethod
    def apply(
        self,
        alpha: complex,
        x: np.ndarray,
        beta: float,
        y: np.ndarray,
        total: np.ndarray | None = None,
        weights: tuple[complex, complex] = (0, 0),
    ) -> None:
        """Set y = alpha H x + beta y, and add x and the old y with `weights` to a complex total."""

    @abstractmethod
    def compile(self, dtype: type) -> None:
        """Load the kernels of a product, also those that only several ranks need."""

    @abstractmethod
    def _build_tables(self, links: np.ndarray) -> None:
        """Prepare the hops along the elements of h that are marked, shape (N, N)."""

    @abstractmethod
    def _is_real(self, one_body: OneBody) -> bool:
        """Whether H is real, given that the hopping is."""

    def set(self, one_body: OneBody, interaction: Interaction, shift: float) -> None:
        """Become H - shift, with the interaction at full strength."""
        matrices = one_body.dense()[self.space.spins]
        links = self._links | matrices.any(axis=0)
        np.fill_diagonal(links, False)
        if np.count_nonzero(links) > np.count_nonzero(self._links):
            self._links = links
            self._build_tables(links)
        values = matrices[:, links]
        self.dtype = float if self._is_real(one_body) and not values.imag.any() else complex
        values = values.astype(complex) if self.dtype is complex else values.real
        self._values = np.repeat(values, 2, axis=1)
        self._values[:, 1::2] *= -1
        self._set_diagonals(matrices.diagonal(0, 1, 2).real.copy(), interaction, float(shift))

    def set_centered(self, one_body: OneBody, interaction: Interaction) -> Spectrum:
        """Become H less the centre of its spectrum, and return that spectrum."""
        spectrum = Spectrum.of(levels_of(one_body), interaction, self.space.fillings)
        # Ranks on different processors must still agree on the length of an expansion.
        spectrum = self.space.comm.bcast(spectrum)
        self.set(one_body, interaction, spectrum.center)
        return spectrum

    def _set_diagonals(
        self, potentials: np.ndarray, interaction: Interaction, shift: float
    ) -> None:
        parts, between = self._configurations, _NO_V
        column_energies = [np.zeros(0)] * len(parts)
        if interaction.between is not None:
            between = np.ascontiguousarray(interaction.between, float)
            potentials += interaction.background_potential
            shift += float(np.sum(interaction.background * interaction.background_potential)) / 2
            if interaction.between is not self._between:
                self._between = interaction.between
                self._column_energies = [pair_energies(columns, between) for _, columns in parts]
            column_energies = self._column_energies
        terms = (potentials, interaction.on_site, between, shift)
        self._diagonals = [
            Diagonal(rows, columns, energies, *terms)
            for (rows, columns), energies in zip(parts, column_energies, strict=True)
        ]
