"""Turning snapshots into rows of results, in batches and on rank 0 alone."""

from math import prod

import numpy as np

from mpinegf.errors import MpinegfError
from mpinegf.model.grid import TimeGrid
from mpinegf.model.observables import Observables, Rows
from mpinegf.model.problem import Problem
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.simulation.health import Monitor
from mpinegf.solvers.base import Snapshot

BATCH_BYTES = 2**21
#: Beyond this a value is as good as infinite, and its square would be.
_HUGE = 1e100


def row_types(problem: Problem, density_matrix: bool) -> dict[str, tuple[tuple[int, ...], type]]:
    """Return the shape and the type of one row of everything that is recorded."""
    shapes = Observables.shapes(problem) | {"energy_drift": ()}
    types: dict = {name: (shape, float) for name, shape in shapes.items()}
    if density_matrix:
        types["density_matrix"] = ((2, problem.lattice.sites, problem.lattice.sites), complex)
    return types


def row_bytes(problem: Problem, density_matrix: bool) -> int:
    """Return the size of one row of everything that is recorded."""
    types = row_types(problem, density_matrix).values()
    return sum(prod(shape) * np.dtype(kind).itemsize for shape, kind in types)


class Recorder:
    """Holds the sound rows of a run. On ranks that are not `active` it stays empty.

    Attributes
    ----------
    count
        The number of rows.
    failure
        Why no more rows are taken. It waits here until all ranks can raise it together.
    """

    def __init__(
        self, problem: Problem, grid: TimeGrid, density_matrix: bool, active: bool
    ) -> None:
        self.monitor, self._observables = Monitor(problem, grid), Observables(problem, grid)
        self.count, self._stride, self._active = 0, grid.stride, active
        self.failure: MpinegfError | None = None
        self._rows: Rows = {
            name: np.empty((grid.rows * active, *shape), kind)
            for name, (shape, kind) in row_types(problem, density_matrix).items()
        }
        self._pending: list[tuple[int, Snapshot]] = []
        self._batch = BATCH_BYTES // (32 * problem.lattice.sites**2 + 500)

    @property
    def rows(self) -> Rows:
        """The rows so far."""
        return {name: array[: self.count] for name, array in self._rows.items()}

    def add(self, node: int, snapshot: Snapshot) -> None:
        """Take the state at an output time, or at any time of the switching."""
        if self._active:
            self._pending.append((node, snapshot))
            if node <= 0 or len(self._pending) >= self._batch:
                self.flush()

    def flush(self) -> None:
        """Evaluate the snapshots taken, and keep those before the first unsound one."""
        pending, self._pending = self._pending, []
        if not pending:
            return
        rows = self._judge(pending)
        node, snapshot = pending[0]
        if node < 0 and rows:
            self.monitor.note_switching(node, rows["density"], snapshot.double_occupancy)
        elif rows:
            self.monitor.note_rows(rows)
            for name, array in self._rows.items():
                array[self.count : self.count + len(rows[name])] = rows[name]
            self.count += len(rows["time"])

    def inspect(self, node: int, snapshot: Snapshot) -> None:
        """Judge a state between the output times, without keeping anything of it."""
        if self._active:
            self.flush()
            self._judge([(node, snapshot)])

    def blocks(self, count: int) -> dict[str, Block]:
        """Return the rows as distributed arrays, given the `count` of the active rank."""
        return {name: Block.along(data, 0, 0, count) for name, data in self.rows.items()}

    def restore(self, source: BlockSource) -> None:
        """Take back `blocks`. Collective."""
        count = source.shape("time")[0]
        self.count = count * self._active
        for name, block in self.blocks(count).items():
            source.read_into(name, block)

    def _judge(self, states: list[tuple[int, Snapshot]]) -> Rows:
        """Return the rows of the leading sound states, if any, and note why the next is not."""
        if self.failure:
            return {}
        nodes = np.array([node for node, _ in states])
        matrices = np.array([snapshot.density_matrix for _, snapshot in states], complex, order="C")
        pairs = np.array([snapshot.double_occupancy for _, snapshot in states])
        tame = (np.abs(matrices.view(float)) < _HUGE).all(axis=(1, 2, 3))
        tame &= (np.abs(pairs) < _HUGE).all(axis=1)
        sound = len(nodes) if tame.all() else int(tame.argmin())
        rows, symptom = {}, None
        if sound:
            try:
                rows = self._evaluate(nodes[:sound], matrices[:sound], pairs[:sound])
            except MpinegfError as error:
                self.failure = error
                return {}
            sound, symptom = self.monitor.first_runaway(rows["density"], rows["energy_drift"])
        if sound < len(nodes):
            self.failure = self.monitor.failure(nodes[sound], symptom or "values are not finite")
        return {name: values[:sound] for name, values in rows.items()} if sound else {}

    def _evaluate(self, nodes: np.ndarray, matrices: np.ndarray, pairs: np.ndarray) -> Rows:
        if nodes[0] < 0:
            density = matrices.diagonal(axis1=2, axis2=3).real
            return {"density": density, "energy_drift": np.zeros(len(nodes))}
        rows = self._observables.evaluate(nodes, matrices, pairs)
        energy, last = rows["energy/total"], self.count - 1
        node, before, drift = nodes[0], energy[0], 0.0
        if self.count:
            node = last * self._stride
            before, drift = self._rows["energy/total"][last], self._rows["energy_drift"][last]
        conserves = self._observables.conserves_energy(np.append(node, nodes))
        changes = np.diff(np.append(before, energy)) * conserves
        drifts = np.cumsum(np.append(drift, changes))[1:]
        return rows | {"energy_drift": drifts, "density_matrix": matrices}
