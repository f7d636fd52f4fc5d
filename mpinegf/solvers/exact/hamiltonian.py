"""The many-body Hamiltonian, which is applied and never stored."""

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.exact.halo import Halo
from mpinegf.solvers.exact.kernels import Diagonal, add_row_hops, apply_within_rows
from mpinegf.solvers.exact.space import Space
from mpinegf.solvers.exact.spectrum import Spectrum

_NO_TOTAL = np.zeros((0, 0), complex)


class Hamiltonian:
    """Hψ = T ψ + ψ T'ᵀ + diagonal × ψ, with the hopping T of one spin and T' of the other.

    The hopping tables say which element of h each hop takes, so that a new h costs little.
    The constructor is followed by `set`. All methods are collective.

    Attributes
    ----------
    dtype
        float if H is real, else complex. Only a real H can be applied to real vectors.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._links = np.zeros((space.sites, space.sites), bool)
        self._build_tables()
        self._panel = aligned_zeros((space.shape[1] + 2 * WIDTH, WIDTH), complex)
        self._energies = aligned_zeros((space.sites + 1, WIDTH), float)

    def set(self, one_body: np.ndarray, interaction: Interaction, shift: float) -> None:
        """Become H - shift, for a one-body Hamiltonian of shape (2, N, N)."""
        space = self.space
        links = self._links | one_body.any(axis=0)
        np.fill_diagonal(links, False)
        if np.count_nonzero(links) > np.count_nonzero(self._links):
            self._links = links
            self._build_tables()
        values = one_body[:, links][space.spins]
        self.dtype = complex if values.imag.any() else float
        self._values = np.repeat(values if self.dtype is complex else values.real, 2, axis=1)
        self._values[:, 1::2] *= -1
        potentials = np.ascontiguousarray(one_body.diagonal(0, 1, 2).real[space.spins])
        self._diagonal = Diagonal(
            space.row_sites, space.column_sites, potentials, interaction.on_site, float(shift)
        )

    def set_centered(self, one_body: np.ndarray, interaction: Interaction) -> Spectrum:
        """Become H less the centre of its spectrum, and return that spectrum."""
        spectrum = Spectrum.of(np.linalg.eigvalsh(one_body), interaction, self.space.particles)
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
        total: np.ndarray = _NO_TOTAL,
        weights: tuple[complex, complex] = (0, 0),
    ) -> None:
        """Set y = alpha H x + beta y.

        In the same pass, x and the old y are added with `weights` to a complex `total`.
        """
        alpha = x.dtype.type(alpha)
        panel = self._panel.view(x.dtype).reshape(-1, WIDTH)
        row_values, column_values = self._values
        x_weight, y_weight = map(complex, weights)
        columns = (self._column_hops, column_values, self._diagonal)
        sums = (total, x_weight, y_weight)
        apply_within_rows(alpha, *columns, x, float(beta), y, *sums, panel, self._energies)
        add_row_hops(alpha, self._local_hops, row_values, x, y, 0)
        for left, strip in self._halo.strips(x):
            add_row_hops(alpha, self._remote_hops, row_values, strip, y, left)

    def _build_tables(self) -> None:
        space = self.space
        hops = space.columns.hops(space.column_sites, self._links)
        self._column_hops = hops._replace(sources=hops.sources.astype(np.uint32))
        hops = space.rows.hops(space.row_sites, self._links)
        local = (space.owned.start <= hops.sources) & (hops.sources < space.owned.stop)
        self._local_hops = hops.select(local, hops.sources[local] - space.owned.start)
        wanted, places = np.unique(hops.sources[~local], return_inverse=True)
        self._remote_hops = hops.select(~local, places)
        self._halo = Halo(space, wanted)
