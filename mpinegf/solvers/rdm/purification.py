"""Removing negative probabilities from the two-particle and the two-hole matrix.

These are g + ρ ⊗ ρ and g + (1 - ρ) ⊗ (1 - ρ), for each part. A round takes their negative parts
out of g, and then restores the traces and the energy, which brings some negativity back.

In a cold state about a quarter of the eigenvalues are negative, so that no iteration on a few
vectors can stand in for a diagonalization. Each of the matrices is diagonalized on another rank,
as far as there are ranks, and all ranks share in the products of the eigenvectors.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.parallel.collectives import add_up, broadcast
from mpinegf.solvers.rdm import kernels
from mpinegf.solvers.rdm.eigen import lowest_eigenvalue, negative_part
from mpinegf.solvers.rdm.equations import State
from mpinegf.solvers.rdm.exchange import collect
from mpinegf.solvers.rdm.pairs import Pairs
from mpinegf.solvers.rdm.traces import Traces

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Eigenvalues may be this far below 0. Only what lies beyond is removed.
SLACK = 1e-4
#: The rounds of a step, and the multiple of the negative parts that each takes out. Restoring
#: the traces undoes much of a round. Twice the part, a reflection, halves the error of a step.
ROUNDS, RELAXATION = 2, 2.0


class Task(NamedTuple):
    """A matrix that has to be positive: of particles or of `holes`, in a `part` of a `space`."""

    space: int
    part: int
    holes: int
    states: int
    owner: int


def tasks_of(spaces: list[Pairs]) -> list[Task]:
    """Share the matrices out, each of the largest first to the rank that has least to do."""
    loads, tasks = [0] * min(spaces[0].ranks, 6), []
    for index, space in enumerate(spaces):
        for part, parity in enumerate(space.parities):
            for holes in range(2 if (states := space.states(parity)) else 0):
                owner = loads.index(min(loads))
                loads[owner] += states**3
                tasks.append(Task(index, part, holes, states, owner))
    return tasks


class Purifier:
    """Keeps the parts of a `State` in order. Its methods are collective."""

    def __init__(self, spaces: list[Pairs], between: np.ndarray | None, comm: "Intracomm") -> None:
        self._spaces, self._comm, self._tasks = spaces, comm, tasks_of(spaces)
        self._traces = {
            (index, part): Traces(space, part, between, comm)
            for index, space in enumerate(spaces)
            for part in range(len(space.parities))
        }

    def restore_traces(self, state: State) -> dict[tuple[int, int], np.ndarray]:
        """Undo the error that a step has made in the traces; return the diagonal of each part."""
        return {
            key: traces.restore(state.parts[key[0]], state.density)
            for key, traces in self._traces.items()
        }

    def purify(self, state: State) -> bool:
        """Restore the traces, take the rounds of a step, and return whether any was needed."""
        diagonals, tasks = self.restore_traces(state), self._tasks
        for done in range(ROUNDS):
            factors = {task: negative_part(each, SLACK) for task, each in self._own(state, tasks)}
            widths = np.array([len(factors.get(task, ())) for task in tasks], np.int64)
            changed = set()
            for task, width in zip(tasks, add_up(self._comm, widths).tolist(), strict=True):
                if width:
                    own = task.owner == self._comm.rank
                    factor = factors[task] if own else np.empty((width, task.states), complex)
                    broadcast(self._comm, factor, task.owner)
                    self._add_square(state, task, factor)
                    changed.add((task.space, task.part))
            for key in sorted(changed):
                self._traces[key].restore(state.parts[key[0]], state.density, diagonals[key])
            if not changed:
                return done > 0
            tasks = [task for task in tasks if (task.space, task.part) in changed]
        return True

    def negativity(self, state: State) -> float:
        """Return how far the lowest eigenvalue of any of the matrices is below 0."""
        found = [-lowest_eigenvalue(each) for _, each in self._own(state, self._tasks)]
        return self._comm.allreduce(max([0.0, *found]), op=max)

    def _add_square(self, state: State, task: Task, factor: np.ndarray) -> None:
        rows = self._spaces[task.space].rows
        left = RELAXATION * factor[:, rows.start : rows.stop].conj().T
        state.parts[task.space][task.part, : len(left), : task.states] += left @ factor

    def _own(self, state: State, tasks: list[Task]) -> Iterator[tuple[Task, np.ndarray]]:
        """Yield the matrices of this rank, of which only the upper triangles count."""
        gathered = []
        for task in tasks:
            space, rows = self._spaces[task.space], state.parts[task.space][task.part]
            if (matrix := collect(self._comm, space, rows, task.states, task.owner)) is not None:
                gathered.append((task, space, matrix))
        while gathered:
            task, space, matrix = gathered.pop()
            first, second = state.density[list(space.spins)] - task.holes * np.eye(space.sites)
            kernels.add_uncorrelated(
                matrix, space.members, space.parities[task.part], first, second
            )
            yield task, matrix
