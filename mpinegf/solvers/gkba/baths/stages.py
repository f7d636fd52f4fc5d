"""Short steps after a jump, for as long as the far poles of a lead have not decayed.

A wide band answers at once. After a jump its current goes as t log t, or after a kick as log t,
which no polynomial follows. So a segment begins in *stages*. The first resolves the furthest pole,
each further one has `RATIO` times longer steps, and the last has those of the run.
"""

from dataclasses import replace
from math import ceil, log
from typing import NamedTuple

from mpinegf.model.fermi import poles
from mpinegf.model.grid import TimeGrid
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.baths.leads import poles_for

RATIO = 12
#: A stage begins at least so many of its own steps after the jump.
DELAY = 4
#: The most by which the furthest pole decays in a step of the first stage, as an exponent.
_RESOLVED = 0.6


class Stage(NamedTuple):
    """The time at which a stage begins, and how many of its steps make one of the run."""

    start: float
    factor: int

    def grid(self, run: TimeGrid) -> TimeGrid:
        """Return its grid, which has all nodes of that of the run."""
        return replace(run, stride=run.stride * self.factor, last=run.last * self.factor)


def short_stages(setup: Setup) -> int:
    """Return how many stages of a segment come before that with the steps of the run."""
    dt, leads = setup.grid.dt, (bath.lead for bath in setup.problem.baths if bath.lead)
    rates = (each.temperature * poles(poles_for(each, dt))[0].max(initial=0) for each in leads)
    return ceil(log(max([1.0, *(rate * dt / _RESOLVED for rate in rates)]), RATIO))


def stages_from(start: float, setup: Setup) -> list[Stage]:
    """Return those of the segment that starts at a time, however soon it ends."""
    short = short_stages(setup) if start >= 0 else 0
    stages = [Stage(start, RATIO**short)]
    for factor in (RATIO**power for power in reversed(range(short))):
        grid = Stage(start, factor).grid(setup.grid)
        stages.append(Stage(grid.time(ceil(grid.position(start)) + DELAY), factor))
    return stages
