"""Baths, with which a cluster exchanges particles from t = 0 on.

Each couples to its sites one by one, with a rate Γ. In the equations of motion h becomes h - iΓ/2,
and the density matrix gains an inflow J; `mpinegf.twin.baths` has them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.drives import BOTH_SPINS
from mpinegf.model.patterns import OnSites, Pattern
from mpinegf.model.terms import Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem

#: A rate that is so many times those of the closed cluster is what makes a run slow.
_DOMINANT = 10


@dataclass(frozen=True)
class Lead:
    """The Fermi function of a wide band. From `bias_start` on, `bias` adds to its potential."""

    temperature: float
    chemical_potential: float = 0.0
    bias: float = 0.0
    bias_start: float = 0.0

    def potential(self, start: float) -> float:
        """Return the chemical potential in the segment that starts at a time."""
        return self.chemical_potential + self.bias * (start >= self.bias_start)

    def angle(self, start: float, time: float) -> float:
        """Return the integral of that from t = 0 to a time, which may lie beyond the segment."""
        biased = (time - self.bias_start) * (start >= self.bias_start)
        return self.chemical_potential * time + self.bias * biased


@dataclass(frozen=True)
class Bath:
    """A reservoir, whose inflow is J = `filling` × Γ plus what its `lead` adds.

    The filling is 0 for loss, 1 for gain and 1/2 for a lead.
    """

    sites: tuple[int, ...]
    rate: float
    filling: float
    spins: tuple[int, ...] = BOTH_SPINS
    lead: Lead | None = None

    @property
    def jumps(self) -> tuple[float, ...]:
        """The times at which it changes."""
        return (self.lead.bias_start,) if self.lead and self.lead.bias else ()

    def rates(self, sites: int) -> np.ndarray:
        """Return the diagonal of Γ, shape (2, N)."""
        rates = np.zeros((2, sites))
        rates[np.ix_(self.spins, self.sites)] = self.rate
        return rates


def total_rates(baths: Iterable[Bath], sites: int) -> np.ndarray:
    """Return the diagonal of Γ of some baths together, shape (2, N)."""
    return sum((each.rates(sites) for each in baths), np.zeros((2, sites)))


class Baths(Term):
    """All baths of a problem. Only their sum need have a symmetry."""

    span = (0.0, inf)
    does_work = True

    def __init__(self, baths: Sequence[Bath], sites: int) -> None:
        self._baths, self._sites = baths, sites

    @cached_property
    def spins(self) -> Spins:
        alike = all(each.spins == BOTH_SPINS for each in self._baths)
        return Spins.EQUAL if alike else Spins.UNEQUAL

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        sums: dict[tuple, np.ndarray] = {}
        for bath in self._baths:
            kind = bath.filling, bath.lead
            sums[kind] = sums.get(kind, 0) + bath.rates(self._sites)
        return map(OnSites, sums.values())

    def scales(self, problem: "Problem") -> Scales:
        """Loss and gain may charge the whole cluster. A lead moves its levels towards its own."""
        V, charging = problem.interaction.between, np.zeros(1)
        if V is not None and (V.min() < 0 or not all(each.lead for each in self._baths)):
            charging = 2 * V.sum(axis=1)
        others = (
            term for term in problem.terms if term is not self and term is not problem.lattice
        )
        distances = [_distance(problem, each.lead) for each in self._baths if each.lead]
        shifts = (
            each.scales(problem).levels for each in (others if distances else [problem.interaction])
        )
        return Scales(
            exchange=float(total_rates(self._baths, self._sites).max()),
            detuning=max(distances, default=0.0) + sum(shifts) + float(np.abs(charging).max()),
            long_range=float(np.ptp(charging)),
        )

    def doubts(self, problem: "Problem") -> list[str]:
        doubts = [
            f"bath[{index}].bias_start has no effect, since its bias is 0"
            for index, bath in enumerate(self._baths)
            if bath.lead and bath.lead.bias_start and not bath.lead.bias
        ]
        coupled = total_rates((each for each in self._baths if each.lead), self._sites)
        for segment in problem.segments() if coupled.any() else ():
            if segment.start > 0 and np.any(coupled * segment.kick):
                return [
                    *doubts,
                    f"the kick at t = {segment.start:g} acts on a site of a lead, whose current "
                    "then diverges as the logarithm of the time since: do not use bath_current "
                    "within a time step of such a kick",
                ]
        return doubts


def notes(problem: "Problem") -> list[str]:
    """Explain it, if the baths make a run unexpectedly slow."""
    if not (baths := problem.baths):
        return []
    scales, found = problem.scales, []
    closed = _DOMINANT * (scales.band_width + scales.interaction)
    if scales.exchange > closed > 0:
        index = max(range(len(baths)), key=lambda index: baths[index].rate)
        found.append(f"The steps are short because of bath[{index}].rate = {baths[index].rate:g}")
    distances = [_distance(problem, each.lead) if each.lead else 0.0 for each in baths]
    if max(distances) > closed > 0:
        found.append(
            f"The steps are short because bath[{np.argmax(distances)}].chemical_potential, or that "
            "with its bias, is far from all levels; so full a lead acts like gain, and so empty a "
            "one like loss, which need no short steps"
        )
    return found


def _distance(problem: "Problem", lead: Lead) -> float:
    """Return how far the potential of a lead ever is from a level of the lattice."""
    potentials = [lead.potential(0.0), lead.potential(inf)]
    return float(np.abs(np.subtract.outer(potentials, problem.lattice.level_range())).max())
