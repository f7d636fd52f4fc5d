"""Everything physical that a solver is given."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from mpinegf.model.drives import Drive, Quench
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.sectors import Sectors
from mpinegf.model.segment import Segment
from mpinegf.model.states import FreeState, GroundState, InitialState


@dataclass(frozen=True)
class Scales:
    """The largest rates of a problem over all times, from which solvers choose a time step.

    Attributes
    ----------
    band_width
        A bound on the spread of the levels of the constant part of h.
    interaction
        The greatest |U_i| or |V_ij|.
    drive_strength, drive_frequency
        The norm and the highest angular frequency of the smooth drives, switching included.
    long_range
        The rate at which V makes charge move, to within a small factor.
    """

    band_width: float
    interaction: float
    drive_strength: float
    drive_frequency: float
    long_range: float

    def fastest(self, interaction_weight: float) -> float:
        """Return the sum of the rates, in which a method counts the interaction so many times."""
        rate = self.band_width + interaction_weight * self.interaction + self.long_range
        return rate + (self.drive_frequency + 2 * self.drive_strength)


@dataclass(frozen=True, eq=False)
class Problem:
    """A Hubbard cluster, its initial state, its drives and the approximation to be used.

    Time is cut into segments at every jump. With a `GroundState` the first segment is the
    switching, from -switch_time to 0. The others start at t >= 0, and the last never ends.
    """

    lattice: Lattice
    interaction: Interaction
    initial: InitialState
    drives: tuple[Drive, ...] = ()
    self_energy: str = "second-born"
    damping: float = 0.0

    @cached_property
    def starts(self) -> tuple[float, ...]:
        """The time at which each segment starts, ascending."""
        times = {0.0, *(time for drive in self.drives for time in drive.jumps)}
        if isinstance(self.initial, GroundState):
            times.add(-self.initial.switch_time)
        return tuple(sorted(times))

    def segment(self, index: int) -> Segment:
        """Build the Hamiltonian from `starts[index]` to the next jump."""
        start = self.starts[index]
        stop = self.starts[index + 1] if index + 1 < len(self.starts) else inf
        potential, kick = np.zeros((2, 2, self.lattice.sites))
        segment = Segment(self.lattice, start, stop, self.interaction, potential, kick)
        if start < 0 and isinstance(self.initial, GroundState):
            segment.interaction = replace(self.interaction, switching=self.initial.switching)
            if self.initial.trap is not None:
                segment.potential += self.initial.trap
        else:
            for drive in self._ordered_drives:
                drive.apply(segment)
            segment.interaction = segment.interaction.since(start)
        return segment

    @cached_property
    def _ordered_drives(self) -> list[Drive]:
        """The drives, with the quenches last and by time: each starts from the U before it."""
        return sorted(self.drives, key=lambda each: each.start if isinstance(each, Quench) else -1)

    def segments(self) -> Iterator[Segment]:
        """Build every segment in turn."""
        return map(self.segment, range(len(self.starts)))

    @cached_property
    def equal_spins(self) -> bool:
        """Whether both spins behave alike at all times."""
        return self.initial.equal_spins and all(each.equal_spins for each in self.segments())

    @cached_property
    def spin_flips(self) -> bool:
        """Whether anything ever turns one spin into the other."""
        return any(each.spin_flips for each in self.segments())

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
        return any(each.term for segment in self.segments() for each in segment.modulations)

    @cached_property
    def scales(self) -> Scales:
        """The largest rates over all times; those of a Python drive, up to the end of the run."""
        spread = interaction = strength = frequency = 0.0
        for segment in self.segments():
            spread = max(spread, np.ptp(segment.potential, axis=1).max())
            interaction = max(interaction, segment.interaction.scale)
            strength = max(strength, sum(each.strength for each in segment.modulations))
            frequency = max([frequency, *(each.frequency for each in segment.modulations)])
            if ramp := segment.interaction.ramp:
                frequency = max(frequency, 2 * ramp.frequency)
        if isinstance(self.initial, GroundState):
            frequency = max(frequency, 3 / self.initial.switch_tau)
        lattice, state = self.lattice, self.initial
        fillings = [np.full(lattice.sites, sum(state.particles) / lattice.sites)]
        if not isinstance(state, FreeState):
            fillings.append(state.occupations(lattice).sum(axis=0))
        long_range = max(map(self.interaction.long_range_rate, fillings))
        band_width = lattice.scales(self).band_width + spread
        return Scales(float(band_width), interaction, float(strength), float(frequency), long_range)
