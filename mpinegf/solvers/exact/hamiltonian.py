"""The Hamiltonian on the whole Hilbert space."""

from itertools import pairwise

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.one_body import OneBody
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.exact.flips import Elements, Flip
from mpinegf.solvers.exact.halo import Bands
from mpinegf.solvers.exact.kernels import (
    FetchedHops,
    add_fetched_hops,
    add_row_hops,
    apply_within_rows,
)
from mpinegf.solvers.exact.operator import Operator
from mpinegf.solvers.exact.space import Space
from mpinegf.solvers.exact.subspace import Subspace

_NO_TOTAL = np.zeros((0, 0), complex)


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


class Hamiltonian(Operator):
    """It acts within each subspace, and spin flips join them."""

    space: Space

    def __init__(self, space: Space) -> None:
        super().__init__(space, [(each.row_sites, each.column_sites) for each in space.subspaces])
        self._flips = [(Flip(a, b), Flip(b, a)) for a, b in pairwise(space.subspaces)]
        widest = max((each.shape[1] for each in space.held), default=0)
        self._panel = aligned_zeros((widest + 2 * WIDTH, WIDTH), complex)
        self._energies = aligned_zeros((space.sites + 1, WIDTH), float)

    def set(self, one_body: OneBody, interaction: Interaction, shift: float) -> None:
        super().set(one_body, interaction, shift)
        flips, self._flip_elements = one_body.flips, None
        if flips is not None and flips.any():
            self._flip_elements = Elements.of(flips), Elements.of(flips.conj())

    def apply(
        self,
        alpha: complex,
        x: np.ndarray,
        beta: float,
        y: np.ndarray,
        total: np.ndarray | None = None,
        weights: tuple[complex, complex] = (0, 0),
    ) -> None:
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
        x, y = self.space.zeros(dtype), self.space.zeros(dtype)
        self.apply(1, x, 0, y)
        matrix, no_hops = self.space.subspaces[0].matrix(x), self._hopping[0].fetched[0]
        add_fetched_hops(x.dtype.type(1), no_hops, self._values[0], matrix, matrix)

    def _build_tables(self, links: np.ndarray) -> None:
        self._hopping = [_Hopping(each, links) for each in self.space.subspaces]
        self._band = aligned_zeros((max(each.buffer_size for each in self._hopping),), complex)

    def _is_real(self, one_body: OneBody) -> bool:
        return one_body.flips is None or not one_body.flips.any()
