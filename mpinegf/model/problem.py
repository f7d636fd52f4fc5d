"""Everything physical that a solver is given."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from math import inf

import numpy as np

from mpinegf.model.baths import Bath, Baths
from mpinegf.model.damping import Damping
from mpinegf.model.drives import Drive
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.operation import Operation
from mpinegf.model.probe import Probe
from mpinegf.model.sectors import Sectors
from mpinegf.model.segment import Modulation, Segment
from mpinegf.model.states import InitialState
from mpinegf.model.terms import Interval, Scales, Spins, Term


@dataclass(frozen=True, eq=False)
class Problem:
    """A Hubbard cluster, its initial state, drives, probe and baths, and the approximation.

    Time is cut into segments at every jump. With a `GroundState` the first segment is the
    switching, from -switch_time to 0. The others start at t >= 0, and the last never ends.

    All that it tells of itself follows from what its `terms` declare.
    """

    lattice: Lattice
    interaction: Interaction
    initial: InitialState
    drives: tuple[Drive, ...] = ()
    self_energy: str = "second-born"
    damping: float = 0.0
    probe: Probe | None = None
    baths: tuple[Bath, ...] = ()

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """All its parts."""
        kinds: dict[type[Drive], list[Drive]] = {}
        for drive in self.drives:
            kinds.setdefault(type(drive), []).append(drive)
        driven = (term for kind in kinds for term in kind.terms(kinds[kind], self.lattice))
        damped = [Damping(self.damping)] if self.damping else []
        probing = [self.probe] if self.probe else []
        baths = [Baths(self.baths, self.lattice.sites)] if self.baths else []
        return self.lattice, self.interaction, self.initial, *driven, *damped, *probing, *baths

    @cached_property
    def starts(self) -> tuple[float, ...]:
        """The time at which each segment starts, ascending."""
        return tuple(sorted({self.initial.start, 0.0, *self._jumps}))

    @property
    def _jumps(self) -> list[float]:
        of_baths = [time for bath in self.baths for time in bath.jumps]
        return [time for drive in self.drives for time in drive.jumps] + of_baths

    def segment(self, index: int) -> Segment:
        """Build the Hamiltonian from `starts[index]` to the next jump."""
        start = self.starts[index]
        stop = self.starts[index + 1] if index + 1 < len(self.starts) else inf
        potential, kick = np.zeros((2, 2, self.lattice.sites))
        segment = Segment(self.lattice, start, stop, self.interaction, potential, kick)
        first, last = self._acting.T
        for number in np.flatnonzero((first <= index) & (index < last)).tolist():
            self.terms[number].apply(segment)
        return segment

    @cached_property
    def _acting(self) -> np.ndarray:
        """For each term, its first segment and the one after its last; shape (terms, 2)."""
        spans = np.array([term.span for term in self.terms])
        if undeclared := set(spans[np.isfinite(spans)].tolist()) - set(self.starts):
            raise TypeError(f"a term starts or stops at {undeclared}, where no drive has a jump")
        return np.searchsorted(self.starts, spans)

    def segments(self) -> Iterator[Segment]:
        """Build every segment in turn."""
        return map(self.segment, range(len(self.starts)))

    @cached_property
    def spins(self) -> Spins:
        """What happens to the spins at any time."""
        return max(term.spins for term in self.terms)

    @property
    def equal_spins(self) -> bool:
        """Whether both spins behave alike at all times."""
        return self.spins == Spins.EQUAL

    @property
    def spin_flips(self) -> bool:
        """Whether anything ever turns one spin into the other."""
        return self.spins == Spins.FLIPPED

    def particle_drift(self, density: np.ndarray, gained: np.ndarray | None = None) -> np.ndarray:
        """Return how far occupations (T, 2, N) are from the numbers that its terms conserve.

        `gained`, shape (T, baths, 2), is what has come from each bath.
        """
        numbers, initial = density.sum(axis=2), self.initial.particles
        if gained is not None:
            numbers -= gained.sum(axis=1)
        if self.spin_flips:
            return np.abs(numbers.sum(axis=1) - sum(initial))
        return np.abs(numbers - initial).max(axis=1)

    @property
    def whole_particles(self) -> tuple[int, int]:
        """The particle numbers of a state in which they are whole."""
        up, down = self.initial.particles
        return round(up), round(down)

    @property
    def sectors(self) -> Sectors:
        """The blocks of the density matrix that have to be propagated."""
        return Sectors.of(self.lattice.sites, self.equal_spins, self.spin_flips)

    def initial_density(self) -> np.ndarray:
        """Return ρ of each sector at the first time."""
        matrices = self.initial.density_matrix(self.lattice)
        return matrices if len(matrices) == 1 else self.sectors.by_sector(matrices)

    @cached_property
    def has_dense_terms(self) -> bool:
        """Whether a Python drive ever acts, which may connect any two sites."""
        return any(isinstance(each, Modulation) and each.term for each in self.terms)

    @cached_property
    def scales(self) -> Scales:
        """The largest rates over all times; those of a Python drive, up to the end of the run."""
        return Scales.greatest([term.scales(self) for term in self.terms], self._acting)

    def symmetries_among(self, operations: Iterable[Operation]) -> list[Operation]:
        """Return the operations that keep the patterns of all its terms, and so at all times."""
        kept = list(operations)
        for term in self.terms:
            for pattern in term.patterns(self):
                blind = term.spins == Spins.EQUAL
                seen = (replace(each, swaps_spins=False) if blind else each for each in kept)
                kept = list(compress(kept, map(pattern.is_kept_by, seen)))
        return kept

    @property
    def does_work(self) -> bool:
        """Whether anything changes the energy at t >= 0."""
        return any(term.does_work for term in self.terms)

    @cached_property
    def disturbances(self) -> list[Interval]:
        """When the Hamiltonian jumps or changes by enough to matter, ascending, at t >= 0."""
        jumps = {(time, time) for time in self._jumps}
        return sorted(jumps.union(*(term.disturbances for term in self.terms)))

    def doubts(self) -> list[str]:
        """Warn if it may not be what the user has in mind, whatever the method."""
        return [doubt for term in self.terms for doubt in term.doubts(self)]

    @property
    def named_drives(self) -> dict[str, Drive]:
        """The drives, by what messages and checkpoints call them."""
        return {f"drive[{index}]": drive for index, drive in enumerate(self.drives)}
