"""The many-body Hamiltonian, which is applied and never stored."""

from itertools import pairwise

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.one_body import OneBody
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.exact.flips import Elements, Flip
from mpinegf.solvers.exact.halo import Bands
from mpinegf.solvers.exact.kernels import (
    Diagonal,
    FetchedHops,
    add_fetched_hops,
    add_row_hops,
    apply_within_rows,
    pair_energies,
)
from mpinegf.solvers.exact.space import Space
from mpinegf.solvers.exact.spectrum import Spectrum, levels_of
from mpinegf.solvers.exact.subspace import Subspace

_NO_TOTAL, _NO_V = np.zeros((0, 0), complex), np.zeros((0, 0))


class _Hopping:
    """The hops along `links` in a subspace: of columns, of own rows, and from other ranks' rows."""

    def __init__(self, subspace: Subspace, links: np.ndarray) -> None:
        hops = subspace.columns.hops(subspace.column_sites, links)
        self.columns = hops._replace(sources=hops.sources.astype(np.uint32))
        hops, owned = subspace.rows.hops(subspace.row_sites, links), subspace.owned
        local = (owned.start <= hops.sources) & (hops.sources < owned.stop)
        self.local = hops.select(local, hops.sources[local] - owned.start)
        wanted, places = np.unique(hops.sources[~local], return_inverse=True)
        self.bands = Bands(subspace, wanted)
        bands, sources = np.divmod(self.bands.places[places], self.bands.height)
        targets = np.searchsorted(hops.starts.astype(np.int64), np.flatnonzero(~local), "right") - 1
        # No other link affects the order of the terms of a row, so a resumed run rounds alike.
        order = np.lexsort((sources, targets, bands))
        entries = (each[order].astype(np.uint32) for each in (targets, sources, hops.codes[~local]))
        edges = np.bincount(bands).cumsum()[:-1]
        self.fetched = list(map(FetchedHops, *(np.split(each, edges) for each in entries)))
        self.buffer_size = min(self.bands.height, len(wanted)) * subspace.shape[1]


class Hamiltonian:
    """Hψ = T ψ + ψ T'ᵀ + diagonal × ψ, with the hopping T of one spin and T' of the other.

    That holds within each subspace, and spin flips join them. The tables say which element of h
    each hop takes, so that a new h costs little. The constructor is followed by `set`. All
    methods are collective.

    Attributes
    ----------
    dtype
        float if H is real and flips no spins, else complex. Only then may vectors be real.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._build_tables(np.zeros((space.sites, space.sites), bool))
        self._flips = [(Flip(a, b), Flip(b, a)) for a, b in pairwise(space.subspaces)]
        widest = max((each.shape[1] for each in space.held), default=0)
        self._panel = aligned_zeros((widest + 2 * WIDTH, WIDTH), complex)
        self._energies = aligned_zeros((space.sites + 1, WIDTH), float)
        self._between: np.ndarray | None = None
        self._column_energies: list[np.ndarray] = []

    def set(self, one_body: OneBody, interaction: Interaction, shift: float) -> None:
        """Become H - shift, with the interaction at full strength."""
        matrices, flips = one_body.dense()[self.space.spins], one_body.flips
        links = self._links | matrices.any(axis=0)
        np.fill_diagonal(links, False)
        if np.count_nonzero(links) > np.count_nonzero(self._links):
            self._build_tables(links)
        self._flip_elements = None
        if flips is not None and flips.any():
            self._flip_elements = Elements.of(flips), Elements.of(flips.conj())
        values = matrices[:, links]
        self.dtype = complex if self._flip_elements or values.imag.any() else float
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

    def apply(
        self,
        alpha: complex,
        x: np.ndarray,
        beta: float,
        y: np.ndarray,
        total: np.ndarray | None = None,
        weights: tuple[complex, complex] = (0, 0),
    ) -> None:
        """Set y = alpha H x + beta y.

        In the same pass, x and the old y are added with `weights` to a complex `total`.
        """
        alpha = x.dtype.type(alpha)
        buffers = (self._panel.view(x.dtype).reshape(-1, WIDTH), self._energies)
        row_values, column_values = self._values
        x_weight, y_weight = map(complex, weights)
        for subspace, hops, diagonal in zip(
            self.space.subspaces, self._hopping, self._diagonals, strict=True
        ):
            source, target = subspace.matrix(x), subspace.matrix(y)
            columns = (hops.columns, column_values, diagonal)
            sums = (_NO_TOTAL if total is None else subspace.matrix(total), x_weight, y_weight)
            apply_within_rows(alpha, *columns, source, float(beta), target, *sums, *buffers)
            add_row_hops(alpha, hops.local, row_values, source, target)
            for number, band in hops.bands.of(source, self._band):
                add_fetched_hops(alpha, hops.fetched[number], row_values, band, target)
        if self._flip_elements:
            for raising, lowering in self._flips:
                raising.add(alpha, self._flip_elements[0], x, y)
                lowering.add(alpha, self._flip_elements[1], x, y)

    def compile(self, dtype: type) -> None:
        """Load the kernels of a product, also those that only several ranks need."""
        x, y = self.space.zeros(dtype), self.space.zeros(dtype)
        self.apply(1, x, 0, y)
        matrix, no_hops = self.space.subspaces[0].matrix(x), self._hopping[0].fetched[0]
        add_fetched_hops(x.dtype.type(1), no_hops, self._values[0], matrix, matrix)

    def _build_tables(self, links: np.ndarray) -> None:
        self._links = links
        self._hopping = [_Hopping(each, links) for each in self.space.subspaces]
        self._band = aligned_zeros((max(each.buffer_size for each in self._hopping),), complex)

    def _set_diagonals(
        self, potentials: np.ndarray, interaction: Interaction, shift: float
    ) -> None:
        subspaces, between = self.space.subspaces, _NO_V
        column_energies = [np.zeros(0)] * len(subspaces)
        if interaction.between is not None:
            between = np.ascontiguousarray(interaction.between, float)
            potentials += interaction.background_potential
            shift += float(np.sum(interaction.background * interaction.background_potential)) / 2
            if interaction.between is not self._between:
                self._between = interaction.between
                self._column_energies = [
                    pair_energies(each.column_sites, between) for each in subspaces
                ]
            column_energies = self._column_energies
        terms = (potentials, interaction.on_site, between, shift)
        self._diagonals = [
            Diagonal(each.row_sites, each.column_sites, energies, *terms)
            for each, energies in zip(subspaces, column_energies, strict=True)
        ]
