"""Turning snapshots into rows of results, in batches and on rank 0 alone."""

from collections.abc import Mapping
from dataclasses import asdict
from math import nan, prod
from typing import Any

import numpy as np

from mpinegf.errors import InputError, MpinegfError
from mpinegf.model.batch import Rows
from mpinegf.model.datasets import Dataset, Recording
from mpinegf.model.observables import Observables, datasets_of
from mpinegf.model.snapshot import Snapshot
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.simulation.health import Extremes, Monitor
from mpinegf.solvers.base import Setup, Solver

BATCH_BYTES = 2**21
#: Beyond this a value is as good as infinite, and its square would be.
_HUGE = 1e100


def declared(solver: type[Solver], setup: Setup) -> list[Dataset]:
    """Return the datasets that a run has."""
    asked = setup.density_matrix, setup.correlations, setup.two_time
    whole_density = solver.has_density_matrix(setup)
    return datasets_of(Recording(setup.problem, solver.sampled, whole_density, *asked))


def row_bytes(solver: type[Solver], setup: Setup) -> int:
    """Return the size of one row of everything that is recorded."""
    return sum(
        prod(each.row_shape(setup.problem)) * np.dtype(each.dtype).itemsize
        for each in declared(solver, setup)
        if each.recorded
    )


class Recorder:
    """Holds the sound rows of a run. On ranks that are not `active` it stays empty.

    Attributes
    ----------
    count
        The number of rows.
    failure
        Why no more rows are taken. It waits here until all ranks can raise it together.
    """

    def __init__(self, solver: type[Solver], setup: Setup, active: bool) -> None:
        problem, grid = setup.problem, setup.grid
        self.monitor = Monitor(problem, grid, solver.tolerances(setup))
        self._problem, self._observables = problem, Observables(problem, grid)
        self.count, self._active = 0, active
        self.failure: MpinegfError | None = None
        self._datasets = [each for each in declared(solver, setup) if each.recorded]
        self._rows: Rows = {
            each.name: np.empty((grid.rows * active, *each.row_shape(problem)), each.dtype)
            for each in self._datasets
        }
        #: The solver's work at the last row.
        self._work = 0.0
        self._pending: list[tuple[int, Snapshot]] = []
        correlated = setup.correlations or problem.interaction.between is not None
        blocks = 2 * solver.has_density_matrix(setup) + problem.spin_flips + 2 * correlated
        matrices = 16 * blocks * problem.lattice.sites**2
        self._batch = BATCH_BYTES // (matrices + row_bytes(solver, setup) + 500)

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
            self.monitor.note_switching(node, snapshot)
        elif rows:
            self.monitor.note_rows(rows)
            for name, array in self._rows.items():
                assert rows[name].shape[1:] == array.shape[1:], f"{name} does not fit its axes"
                array[self.count : self.count + len(rows[name])] = rows[name]
            self.count += len(rows["time"])
            self._work = float(rows["work"][-1])

    def inspect(self, node: int, snapshot: Snapshot) -> None:
        """Judge a state between the output times, without keeping anything of it."""
        if self._active:
            self.flush()
            self._judge([(node, snapshot)])

    def blocks(self, count: int) -> dict[str, Block]:
        """Return the rows as distributed arrays, given the `count` of the active rank."""
        return {name: Block.along(data, 0, 0, count) for name, data in self.rows.items()}

    def notes(self) -> dict[str, Any]:
        """Return what a checkpoint keeps beside the `blocks`, as plain values."""
        extremes = asdict(self.monitor.extremes)
        return {"extremes": extremes, "work": self._work, "recorded": self._layout()}

    def restore(self, source: BlockSource, notes: Mapping[str, Any]) -> list[str]:
        """Take back `blocks` and `notes`, and warn of rows that they lack. Collective."""
        count = source.shape("time")[0]
        self.count = count * self._active
        blocks, doubts = self.blocks(count), []
        for name, axes in notes.get("recorded", {}).items():
            if self._layout().get(name) != axes or source.shape(name) != blocks[name].shape:
                raise InputError(
                    f"the checkpoint holds the dataset {name}, which is now declared otherwise or "
                    "not at all",
                    remedy="resume it with the program that began it, so that no rows are lost",
                )
        for dataset in self._datasets:
            if dataset.name in source:
                source.read_into(dataset.name, blocks[dataset.name])
            elif count and not dataset.derived:
                blocks[dataset.name].data[...] = nan
                doubts.append(
                    f"{dataset.name} is NaN in the first {count} output time(s), since the run "
                    "did not record it before it was resumed"
                )
        self._derive_again()
        self.monitor.extremes, self._work = Extremes(**notes["extremes"]), notes["work"]
        if self._work is None:  # The run has kept no work so far.
            self._work = nan if self._problem.does_work else 0.0
            if self.count:
                self.monitor.note_rows(self.rows)
        return doubts

    def _layout(self) -> dict[str, list[list[str]]]:
        """Return the coordinates of each dataset's axes, in digits that all processors share."""
        return {
            each.name: [
                [f"{value:.10g}" for value in axis.coordinates(self._problem)]
                for axis in each.axes
                if axis.coordinates
            ]
            for each in self._datasets
        }

    def _derive_again(self) -> None:
        """Work out the rows that follow from others, so that each dataset has one definition."""
        derived, step = [each for each in self._datasets if each.derived], max(self._batch, 1)
        nodes = np.arange(self.count) * self._observables.grid.stride
        for first in range(0, self.count, step):
            span = slice(first, first + step)
            rows = {name: array[span] for name, array in self.rows.items()}
            fresh = self._observables.completed(rows, nodes[span], None, derived)
            for each in derived:
                rows[each.name][...] = fresh[each.name]

    def _judge(self, states: list[tuple[int, Snapshot]]) -> Rows:
        """Return the rows of the leading sound states, if any, and note why the next is not."""
        if self.failure:
            return {}
        nodes = np.array([node for node, _ in states])
        stacked = Snapshot.stacked([snapshot for _, snapshot in states])
        tame = np.ones(len(nodes), bool)
        for values in (
            stacked.density,
            stacked.coherence,
            stacked.double_occupancy,
            stacked.density_matrix,
            stacked.flip_matrix,
            stacked.correlation,
            stacked.bath_current,
            stacked.bath_particles,
        ):
            if values is not None:
                parts, axes = values.view(float), tuple(range(1, values.ndim))
                tame &= np.maximum(parts.max(axes, initial=0), -parts.min(axes, initial=0)) < _HUGE
        sound = len(nodes) if tame.all() else int(tame.argmin())
        rows, symptom = {}, None
        if sound:
            try:
                rows = self._evaluate(nodes[:sound], stacked.at(slice(sound)))
            except MpinegfError as error:
                self.failure = error
                return {}
            sound, symptom = self.monitor.first_runaway(rows)
        if sound < len(nodes):
            self.failure = self.monitor.failure(nodes[sound], symptom or "values are not finite")
        return {name: values[:sound] for name, values in rows.items()} if sound else {}

    def _evaluate(self, nodes: np.ndarray, states: Snapshot) -> Rows:
        if nodes[0] < 0:
            return {"density": states.density, "energy_drift": np.zeros(len(nodes))}
        rows = self._observables.evaluate(nodes, states, self._datasets)
        balance = rows["energy/total"] - states.work
        before, drift = balance[0], 0.0
        if self.count:
            before = self._rows["energy/total"][self.count - 1] - self._work
            drift = self._rows["energy_drift"][self.count - 1]
        # An interval whose work is not known is left out.
        changes = np.diff(np.append(before, balance))
        rows["unchecked"], changes = np.isnan(changes), np.nan_to_num(changes)
        drifts = np.cumsum(np.append(drift, changes))[1:]
        return rows | {"energy_drift": drifts, "work": states.work}
