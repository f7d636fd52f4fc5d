"""What a run keeps: its checkpoint, its results file and the `Result` that it returns."""

import platform
import sys
import uuid
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from mpinegf.errors import InputError
from mpinegf.parallel import launch
from mpinegf.parallel.agreement import together
from mpinegf.parallel.blocks import Block
from mpinegf.simulation.fingerprints import fingerprints
from mpinegf.simulation.planning import Plan
from mpinegf.simulation.recorder import Recorder, declared
from mpinegf.solvers.base import Solver
from mpinegf.storage import results
from mpinegf.storage.checkpoint import open_checkpoint, write_checkpoint
from mpinegf.storage.files import RunFiles, writing
from mpinegf.storage.layout import write_results
from mpinegf.storage.transfer import total_bytes
from mpinegf.version import VERSION

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Archive:
    """Saves and restores a solver with its recorder. All methods but `warnings` are collective.

    Attributes
    ----------
    files
        Where the run is kept, or None if only in memory.
    remarks
        The warnings that do not come from the monitor.
    run_id
        A random name that the files of this run share. That of rank 0 is written.
    """

    def __init__(self, plan: Plan, solver: Solver, files: RunFiles | None, threads: int) -> None:
        self.plan, self.solver, self.files, self.comm = plan, solver, files, solver.comm
        self.recorder = Recorder(plan.solver, plan.setup, self.comm.rank == 0)
        self.status, self.stepping_seconds = results.RUNNING, 0.0
        self.remarks = plan.warnings()
        self._constants: dict[str, np.ndarray] = {}
        for dataset in declared(plan.solver, plan.setup):
            if dataset.constant:
                self._constants[dataset.name] = np.asarray(dataset.constant(solver.problem))
            if dataset.caveat and dataset.caveat[1](solver.problem):
                self.remarks.append(dataset.caveat[0])
        self._saved_large: list[str] = []
        self.run_id = uuid.uuid4().hex
        self.job_text = plan.job.to_toml()
        self._provenance = _provenance(self.comm.size, threads)

    def warnings(self) -> list[str]:
        """Return all warnings so far, on rank 0."""
        return [*self.remarks, *self.recorder.monitor.warnings().values()]

    def drop_checkpoint(self) -> None:
        """Remove the checkpoint of a run that this one replaces."""
        with together(self.comm):
            if self.files and self.comm.rank == 0:
                with writing(self.files.checkpoint):
                    self.files.checkpoint.unlink(missing_ok=True)

    def save_checkpoint(self) -> int:
        """Write the checkpoint, and return its size."""
        assert self.files
        blocks = {f"solver/{name}": block for name, block in self.solver.state().items()}
        blocks |= {f"rows/{name}": block for name, block in self._rows().items()}
        passing = self.plan.passing_doubts()
        with together(self.comm):
            drives = fingerprints(self.solver)
        metadata = {
            "job": self.job_text,
            "run_id": self.run_id,
            "stride": self.solver.grid.stride,
            "node": int(self.solver.node),
            "time": self.solver.grid.time(self.solver.node),
            "stepping_seconds": self.stepping_seconds,
            "created": self._provenance["created"],
            "remarks": [text for text in self.remarks if text not in passing],
            **drives,
            "state_version": self.solver.state_version(),
            **self.recorder.notes(),
        }
        write_checkpoint(self.files.checkpoint, self.comm, blocks, metadata)
        return total_bytes(blocks)

    def restore(self, metadata: dict[str, Any]) -> None:
        """Take back the checkpoint that has this metadata."""
        assert self.files
        version = metadata["state_version"]
        if version > self.solver.state_version():
            raise InputError(
                f"{self.files.checkpoint} holds version {version} of its solver's state, from a "
                "newer mpinegf than this one; upgrade mpinegf"
            )
        with open_checkpoint(self.files.checkpoint, self.comm) as checkpoint:
            self.remarks += self.recorder.restore(checkpoint.group("rows"), metadata)
            self.solver.restore(self.solver.migrated(checkpoint.group("solver"), version))
        self.run_id = metadata.get("run_id", self.run_id)
        self.stepping_seconds = metadata["stepping_seconds"]
        self.remarks = list(dict.fromkeys(metadata["remarks"] + self.remarks))
        self._provenance["created"] = metadata["created"]

    def save_results(self) -> None:
        """Write the results file; with the solver's large arrays once the run has halted."""
        assert self.files
        blocks = self._rows() | {name: Block.whole(each) for name, each in self._constants.items()}
        large = self._large()
        write_results(self.files.results, self.comm, blocks | large, self._attributes())
        self._saved_large = list(large)

    def result(self, everyone: "Intracomm") -> results.Result:
        """Return the results on every rank, the idle ones included."""
        from mpi4py.util import pkl5

        comm = pkl5.Intracomm(everyone)  # Its messages may exceed 2 GB.
        needed = comm.rank < self.plan.ranks and not self._saved_large
        large = self._large() if needed else {}
        mine = self.recorder.rows, self._attributes(), self._saved_large or list(large)
        rows, attributes, names = comm.bcast(mine) if comm.size > 1 else mine
        path = self.files.results if self.files else None
        arrays: dict[str, Any] = rows | self._constants
        if path:
            arrays |= results.on_disk(path, attributes, names)
        else:
            arrays |= {name: _gather(comm, self.plan.ranks, large.get(name)) for name in names}
        return results.assemble(arrays, attributes, self.plan.job, path)

    def _rows(self) -> dict[str, Block]:
        return self.recorder.blocks(self.comm.bcast(self.recorder.count))

    def _large(self) -> dict[str, Block]:
        halted = self.status in (results.FINISHED, results.STOPPED)
        return self.solver.large_results() if halted and self.solver.node >= 0 else {}

    def _attributes(self) -> dict[str, Any]:
        stationarity = self.recorder.monitor.extremes.stationarity
        return {
            "job": self.job_text,
            "run_id": self.run_id,
            "dt": self.solver.grid.dt,
            "rows": self.recorder.count,
            "status": self.status,
            "stepping_seconds": self.stepping_seconds,
            # A file name in a warning may hold bytes that are no text, which HDF5 refuses.
            "warnings": "\n".join(self.warnings()).encode(errors="replace").decode(),
            **({} if stationarity is None else {"stationarity": stationarity}),
            **self._provenance,
            "updated": _now(),
        }


def _gather(comm: Any, owners: int, block: Block | None) -> np.ndarray:
    whole = np.empty(*comm.bcast(block and (block.shape, block.data.dtype)))
    for rank in range(owners):
        region, data = comm.bcast(block and (block.region, block.data), root=rank)
        whole[region] = data
    return whole


def _provenance(ranks: int, threads: int) -> dict[str, Any]:
    names = [name for name in ("numpy", "scipy", "numba", "h5py", "mpi4py") if name in sys.modules]
    libraries = [f"Python {platform.python_version()}"]
    libraries += [f"{name} {sys.modules[name].__version__}" for name in names]
    libraries += [f"HDF5 {h5py.version.hdf5_version}", launch.library()]
    return {
        "mpinegf_version": VERSION,
        "created": _now(),
        "host": platform.node(),
        "ranks": ranks,
        "threads": threads,
        "libraries": ", ".join(libraries),
    }


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
