"""The interaction between the particles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.patterns import LongRange, PairEnergies, Pattern
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.terms import Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem


class Ramp(NamedTuple):
    """U_i goes from `origin` to its new value as sin² of the time since `start`."""

    origin: np.ndarray
    start: float
    duration: float

    @property
    def frequency(self) -> float:
        """The angular frequency of that."""
        return np.pi / self.duration


@dataclass(frozen=True, eq=False)
class Interaction(Term):
    """The terms Σ_i U_i(t) n_i↑ n_i↓ + Σ_i<j V_ij (n_i - Z_i)(n_j - Z_j) of the Hamiltonian.

    Attributes
    ----------
    on_site : (N,) float
        U_i at full strength.
    between : (N, N) float, or None
        V_ij at full strength: symmetric, with zeros on its diagonal.
    background : (N,) float, or 0
        Z_i.
    switching
        Gives the share of the full strength of both at a time, if they are being switched on.
    ramp
        How U_i approaches `on_site`, if it has not arrived.
    """

    on_site: np.ndarray
    between: np.ndarray | None = None
    background: np.ndarray | float = 0.0
    switching: Callable[[float], float] | None = None
    ramp: Ramp | None = None

    spins = Spins.EQUAL

    @classmethod
    def hubbard(cls, U: float | Sequence[float], sites: int) -> "Interaction":
        """Build it from one U for all sites, or one for each."""
        return cls(np.full(sites, U, float))

    def patterns(self, problem: "Problem") -> Iterator[Pattern]:
        yield PairEnergies(self.on_site)
        if self.between is not None:
            yield LongRange(self.between, self.background)

    def scales(self, problem: "Problem") -> Scales:
        """V moves charge by the spread of its Hartree potential, and by the change of that."""
        first = problem.segment(0).interaction  # A quench at t = 0 may have replaced U.
        mean_field = float(np.abs(self.on_site).max())
        if self.between is None:
            return Scales(interaction=first.scale, levels=mean_field)
        vertex = self.vertex(np.append(self.on_site, 1.0))
        centred = vertex - vertex.mean(axis=0) - vertex.mean(axis=1)[:, None] + vertex.mean()
        np.fill_diagonal(centred, 0)
        change = float(np.abs(centred).sum(axis=1).max())
        hartree = problem.initial.fillings(problem.lattice) @ self.between
        hartree += self.background_potential
        return Scales(
            interaction=first.scale,
            long_range=float(np.ptp(hartree, axis=1).max()) + change,
            levels=mean_field + float(np.abs(hartree).max()) + change,
        )

    @property
    def scale(self) -> float:
        """The greatest |U_i| or |V_ij|."""
        parts = self.on_site, self.between, self.ramp and self.ramp.origin
        return float(max(np.abs(each).max() for each in parts if each is not None))

    @property
    def varies(self) -> bool:
        """Whether it depends on time."""
        return bool(self.switching or self.ramp)

    def quenched(self, U: float | Sequence[float], start: float, duration: float) -> "Interaction":
        """Return it with a new U, which it reaches a `duration` after `start`."""
        ramp = Ramp(self.since(start).strength(start), start, duration) if duration else None
        return replace(self, on_site=np.full(len(self.on_site), U, float), ramp=ramp)

    def since(self, time: float) -> "Interaction":
        """Return it without a ramp that is over by a time."""
        over = self.ramp and self.ramp.start + self.ramp.duration <= time
        return replace(self, ramp=None) if over else self

    def strength(self, time: float) -> np.ndarray:
        """Return U_i(t), shape (N,). Do not write to it."""
        return self._ramped(time) * self.switching(time) if self.switching else self._ramped(time)

    def rate(self, time: float) -> np.ndarray:
        """Return the dU_i/dt of a ramp."""
        assert self.ramp
        origin, start, _ = self.ramp
        frequency = self.ramp.frequency
        return (self.on_site - origin) * frequency / 2 * np.sin(frequency * (time - start))

    def couplings(self, time: float) -> np.ndarray:
        """Return the N + 1 numbers in which it is linear: U_i(t), and the factor on V."""
        return np.append(self.strength(time), self.switching(time) if self.switching else 1.0)

    def vertex(self, couplings: np.ndarray) -> np.ndarray:
        """Return V with U on its diagonal, (..., N, N), for `couplings` of shape (..., N + 1)."""
        on_site = couplings[..., :-1, None] * np.eye(len(self.on_site))
        if self.between is None:
            return on_site
        return on_site + couplings[..., -1, None, None] * self.between

    @cached_property
    def background_potential(self) -> np.ndarray:
        """The potential -Σ_j V_ij Z_j at full strength, shape (N,)."""
        if self.between is None:
            return np.zeros(len(self.on_site))
        return -(self.between * self.background).sum(axis=1)

    def mean_field(self, time: float, partner_density: np.ndarray) -> np.ndarray:
        """Return the Hartree potential of U, given the occupations (..., N) of the other spin."""
        return self.strength(time) * partner_density

    def energies(self, state: Snapshot, time: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Hartree-Fock energy and the rest, of one state or of stacked ones.

        Switching is ignored.
        """
        up, down = state.density[..., 0, :], state.density[..., 1, :]
        uncorrelated, strength = up * down, self._ramped(time)
        if state.flip_matrix is not None:
            uncorrelated -= np.abs(state.flip_matrix.diagonal(axis1=-2, axis2=-1)) ** 2
        mean_field = (strength * uncorrelated).sum(axis=-1)
        rest = (strength * (state.double_occupancy - uncorrelated)).sum(axis=-1)
        if self.between is None:
            return mean_field, rest
        assert state.correlation is not None
        charges = up + down - self.background
        exchange = state.exchange().sum(axis=(-4, -3))
        hartree_fock = charges[..., :, None] * charges[..., None, :] - exchange
        beyond = state.correlation.sum(axis=(-4, -3)) + exchange
        return mean_field + self._paired(hartree_fock), rest + self._paired(beyond)

    def energy_range(self, particles: tuple[int, int]) -> tuple[float, float]:
        """Return the least and the greatest energy of U alone, in any state, at full strength."""
        fewest, most = max(0, sum(particles) - len(self.on_site)), min(particles)
        ascending = np.sort(self.on_site)
        lowest, highest = (np.append(0, each.cumsum()) for each in (ascending, ascending[::-1]))
        return float(lowest[fewest : most + 1].min()), float(highest[fewest : most + 1].max())

    def _ramped(self, time: float | np.ndarray) -> np.ndarray:
        if self.ramp is None:
            return self.on_site
        share = np.sin(self.ramp.frequency / 2 * (time - self.ramp.start)) ** 2
        return self.ramp.origin + np.multiply.outer(share, self.on_site - self.ramp.origin)

    def _paired(self, values: np.ndarray) -> np.ndarray:
        """Return Σ_i<j V_ij values_ij."""
        return (self.between * values).sum(axis=-1).sum(axis=-1) / 2
