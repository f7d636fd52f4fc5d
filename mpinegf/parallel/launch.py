"""Starting MPI, and checking it against what the launcher says it started."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mpinegf.errors import InputError, MpinegfError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# The innermost launcher comes first: mpirun may itself start its daemons with srun.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
#: How the variables begin, one of which any launcher sets.
_OF_LAUNCHERS = ("PMI", "OMPI_", "SLURM_", "PALS_", "ALPS_")
_MEMORY_HOOKS, _NETWORK_CARDS = "UCX_MEM_EVENTS", Path("/sys/class/infiniband")
#: The terminals on which rich draws nothing until the end.
_DUMB = ("dumb", "unknown")


def world() -> "Intracomm":
    """Start MPI if need be, and return the communicator of all ranks."""
    if environment_number("MPI_LOCALNRANKS") > _cores_of_launcher():
        # MPICH's waiting ranks would spin on the cores that the working ones need.
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    try:
        with _without_memory_hooks():
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise MpinegfError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]})",
            remedy="on a cluster load its MPI module, which on an HPE Cray is cray-mpich-abi; "
            "on your own computer install one with: pip install mpich",
        ) from error
    size, _ = launched()
    if MPI.COMM_WORLD.size == 1 < size:
        raise InputError(
            f"the launcher started {size} processes, but each is rank 0 of its own world: it does "
            f"not match the MPI library ({library()}). Use that library's mpiexec, or give "
            "srun its plugin, by --mpi or SLURM_MPI_TYPE: pmix for Open MPI, pmi2 for MPICH, "
            "cray_shasta for Cray MPICH, and pmi2 with I_MPI_PMI_LIBRARY set for Intel MPI. To "
            f"run alone in a shell inside a job step, unset {_size_and_rank()[0]}"
        )
    return MPI.COMM_WORLD


@contextmanager
def _without_memory_hooks() -> Iterator[None]:
    """Keep UCX from patching the allocator of a lone process, which takes most of MPI's start.

    The hooks serve only to send over InfiniBand and its like. Child processes are left as they are.
    """
    needless = not (
        _MEMORY_HOOKS in os.environ
        or any(name.startswith(_OF_LAUNCHERS) for name in os.environ)
        or _NETWORK_CARDS.exists()
    )
    if needless:
        os.environ[_MEMORY_HOOKS] = "no"
    try:
        yield
    finally:
        if needless:
            del os.environ[_MEMORY_HOOKS]


def launched() -> tuple[int, int]:
    """Return the number of processes and the rank of this one, according to the launcher."""
    size, rank = map(environment_number, _size_and_rank())
    return max(size, 1), rank


def _size_and_rank() -> tuple[str, str]:
    return next((pair for pair in _SIZE_AND_RANK if pair[0] in os.environ), _SIZE_AND_RANK[0])


def launched_on_node() -> int:
    """Return the number of processes on this node according to the launcher, or 1."""
    names = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
    return next(filter(None, map(environment_number, names)), 0) or _slurm_tasks_on_node()


def _slurm_tasks_on_node() -> int:
    """Find this node in SLURM's list for the whole step, in which "2(x3),1" means 2, 2, 2, 1."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    node = environment_number("SLURM_NODEID")
    known = "SLURM_NODEID" in os.environ and node < len(counts)
    return max(1, counts[node] if known else min(counts, default=1))


def _cores_of_launcher() -> int:
    """Count the cores of the parent process, which has them all even if each rank is pinned."""
    try:
        return len(os.sched_getaffinity(0) | os.sched_getaffinity(os.getppid()))
    except (AttributeError, OSError):
        return os.cpu_count() or 1


def shows_bar() -> bool:
    """Whether standard output is a terminal on which a progress bar can be redrawn.

    Open MPI's mpirun and srun --unbuffered give their ranks a pseudo-terminal, wherever their own
    output goes. Of SLURM's job steps, only those of srun --pty have the user's terminal.
    """
    in_step = "SLURM_STEP_NUM_TASKS" in os.environ and "SLURM_PTY_PORT" not in os.environ
    if in_step or "OMPI_COMM_WORLD_SIZE" in os.environ:
        return False
    return bool(sys.stdout and sys.stdout.isatty()) and os.environ.get("TERM") not in _DUMB


def library() -> str:
    """Return the name and version of the MPI library."""
    from mpi4py import MPI

    return " ".join(re.split(r"[,\n\0]", MPI.Get_library_version())[0].split())


def environment_number(name: str) -> int:
    """Return the whole number that an environment variable starts with, or 0."""
    match = re.match(r"\d+", os.environ.get(name, ""))
    return int(match[0]) if match else 0
