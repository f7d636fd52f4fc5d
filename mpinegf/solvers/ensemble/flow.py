"""What a step asks of the propagation under the one-body Hamiltonian."""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from mpinegf.model.one_body import OneBody
from mpinegf.model.segment import Segment
from mpinegf.solvers.ensemble.hartree import Phases, Turn
from mpinegf.solvers.ensemble.samples import Samples

#: The Gauss points of a step, and how much h at the nearer one counts in each half of it.
_POINTS, _NEARER = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6), 0.5 + 3**0.5 / 3


class Flow(ABC):
    """Takes all of a rank's samples through a `Turn` and then through h, batch by batch."""

    def __init__(self, samples: Samples, phases: Phases) -> None:
        self.samples, self.phases = samples, phases

    @abstractmethod
    def constant(self, turn: Turn, one_body: OneBody, duration: float) -> None:
        """Propagate with an h that does not change. What was prepared for it last is kept."""

    @abstractmethod
    def driven(self, turn: Turn, segment: Segment, start: float, stop: float) -> None:
        """Propagate with the h(t) of a segment."""


def magnus_halves(segment: Segment, start: float, stop: float, parts: int) -> list[OneBody]:
    """Return 2 × `parts` constant Hamiltonians that, for equal times in turn, act like h(t).

    This is the commutator-free Magnus method of fourth order.
    """
    halves = []
    for begin, end in pairwise(np.linspace(start, stop, parts + 1)):
        early, late = (segment.one_body(begin + point * (end - begin)) for point in _POINTS)
        halves += [early.blended(late, 1 - _NEARER), early.blended(late, _NEARER)]
    return halves
