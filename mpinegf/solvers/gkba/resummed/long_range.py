"""The GW approximation for an interaction of any range."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.resummed.gw import Gw
from mpinegf.solvers.gkba.resummed.series import Series

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class LongRangeGw(Gw):
    """The vertex g of each series is a matrix: V joins all spins, and U only opposite ones.

    With equal spins it is U + 2 V for the charge, and U for the spin. It uses no symmetry, and
    so also serves an on-site U if correlation functions are wanted.
    """

    on_site = False

    @classmethod
    def choose(cls, setup: Setup) -> Choices:
        return Choices.of(setup, largest=1)

    def series_of(self, channel: Channel) -> Series:
        vertex = partial(self._vertex, channel.sign)
        return _MatrixSeries(
            channel, self.choices, self.comm, self.decay, vertex, self.frame.arrays.couplings
        )

    def cumulants(self, time: float, amplitudes: np.ndarray) -> np.ndarray:
        vectors, sites = self.selected(), self.sectors.size
        parts = [series.projected(time, amplitudes, vectors) for series in self.series]
        if not self.sectors.shared:
            # The columns of W that belong to one spin are those of the other's vertices.
            return parts[0].reshape(2, sites, 2, sites).swapaxes(1, 2)[::-1, ::-1]
        same, opposite = (parts[0] - parts[1]) / 2, (parts[0] + parts[1]) / 2
        return np.array([[same, opposite], [opposite, same]])

    def _vertex(self, sign: float, amplitudes: np.ndarray) -> np.ndarray:
        """Return g in the channel of a sign, for any number of rows of amplitudes."""
        opposite = self.setup.problem.interaction.vertex(amplitudes)
        same = opposite * (1 - np.eye(self.sectors.size))
        if self.sectors.shared:
            return opposite + sign * same
        return np.block([[opposite, same], [same, opposite]])


class _MatrixSeries(Series):
    """A real series whose g is the matrix `vertex` of the amplitudes. Z includes it."""

    def __init__(
        self,
        channel: Channel,
        choices: Choices,
        comm: "Intracomm",
        decay: Callable[[float], float],
        vertex: Callable[[np.ndarray], np.ndarray],
        couplings: np.ndarray,
    ) -> None:
        super().__init__(channel, choices, comm, decay)
        self._vertex, self._couplings = vertex, couplings

    def _weighted(self, overlaps: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        width = self._channel.width
        return (
            self._vertex(amplitudes)[..., None, :, :] @ overlaps.reshape(-1, 2, width, width)
        ).reshape(overlaps.shape)

    def _scaled_term(self, term: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        swapped = term[:, ::-1].reshape(-1, term.shape[2])
        return (swapped @ self._vertex(amplitudes)).reshape(term.shape)

    def _coupled(self, response: np.ndarray) -> np.ndarray:
        return self._scaled_term(response, self._couplings)
