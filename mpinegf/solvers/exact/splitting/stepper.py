"""The steps of a scheme, with as few passes over the state as they allow.

The two spins hop independently, and the interaction may act in the panels of either. So one
*visit* to the panels of a spin ends a stage with its hop, interacts, and begins the next stage
with another hop. The other spin then does the same. `mpinegf.twin.many_body` is the plain form.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from math import floor
from operator import itemgetter

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import OneBody
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.pool import pool_of
from mpinegf.solvers.exact.splitting.hopping import Hopping, PanelAction
from mpinegf.solvers.exact.splitting.phases import Phases
from mpinegf.solvers.exact.splitting.schemes import Scheme
from mpinegf.solvers.exact.tiled.kernels import gather, scatter
from mpinegf.solvers.exact.tiled.space import TiledSpace
from mpinegf.solvers.jumps import cut_steps


class Stepper:
    """Propagates with a constant Hamiltonian, in a space that is not folded. Collective."""

    def __init__(
        self,
        space: TiledSpace,
        scheme: Scheme,
        one_body: OneBody,
        interaction: Interaction,
        lattice: Lattice,
    ) -> None:
        self._space, self._scheme, matrices = space, scheme, one_body.dense()[space.spins]
        hopping = (
            Hopping(each, lattice, matrices[each.side], space.dtype) for each in space.sweeps
        )
        phases = (Phases(each, interaction, space.dtype) for each in space.sweeps)
        kept = lru_cache(len(scheme.interacting))
        self._hops = [kept(each.propagator) for each in hopping]
        self._turns = [kept(each.propagator) for each in phases]

    def advance(self, state: np.ndarray, start: float, stop: float, step: float) -> None:
        """Go in place from one position on a grid to another.

        Which spin goes first depends on the position alone, so that a pause changes no rounding.
        """
        for spin, actions in groupby(self._actions(start, stop, step), itemgetter(0)):
            self._visit(state, spin, [action for _, action in actions])

    def _actions(self, start: float, stop: float, step: float) -> Iterator[tuple[int, PanelAction]]:
        """Yield the factors of the propagator as they act, each with the number of its sweep."""
        interacting, hopping = self._scheme.interacting, self._scheme.hopping
        for first, last in cut_steps(start, stop):
            spin, length = floor(first) * len(hopping) % 2, (last - first) * step
            yield spin, self._turns[spin](interacting[0] * length)
            for hop, turn in zip(hopping, interacting[1:], strict=True):
                yield spin, self._hops[spin](hop * length)
                spin = 1 - spin
                yield spin, self._hops[spin](hop * length)
                yield spin, self._turns[spin](turn * length)

    def _visit(self, state: np.ndarray, spin: int, actions: list[PanelAction]) -> None:
        sweep = self._space.sweeps[spin]
        # The panels of the columns have only this rank's tiles anyway.
        if sweep.side == 0 and (pool := pool_of(state)) is not None:
            visits, runs, rounds = sweep.pooled_visits, pool, sweep.pooled_round(pool)
        else:
            visits, runs, rounds = sweep.visits, state, sweep.rounds(state, state)
        panel, runs = self._space.panel(sweep, state.dtype), runs.reshape(-1, WIDTH)
        slots = visits, self._space.factors[spin].astype(state.dtype)
        for panels, fetched in rounds:
            for number in panels:
                gather(*slots, number, runs, fetched, panel)
                for action in actions:
                    action(number, panel)
                scatter(*slots, number, runs, fetched, panel)
