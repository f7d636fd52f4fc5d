"""The cores and the memory that each rank may use."""

import logging
import os
import re
import resource
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import ThreadpoolController

from mpinegf.numerics.scipy_blas import cython_blas
from mpinegf.parallel.launch import environment_number, launched, launched_on_node

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

THREAD_VARIABLES = tuple(
    f"{library}_NUM_THREADS" for library in ("OPENBLAS", "GOTO", "MKL", "BLIS", "OMP")
)
#: Those that each library reads, the one that prevails first. Any other library may read them all.
_VARIABLES_OF = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS", "OMP_NUM_THREADS"),
    "blis": ("BLIS_NUM_THREADS", "OMP_NUM_THREADS"),
}
#: The limits on a process: their option of ulimit, their line in its status file, and the bytes
#: that starting MPI adds to that line.
_ULIMITS = (
    (resource.RLIMIT_AS, "-v", "VmSize", 160 * 2**20),
    (resource.RLIMIT_DATA, "-d", "VmData", 32 * 2**20),
)
NO_POOL = (
    "no BLAS library was found whose threads can be limited, so each rank may use all cores; "
    "set OMP_NUM_THREADS to the cores of a rank, or upgrade threadpoolctl"
)
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_STATUS = Path("/proc/self/status")


@dataclass(frozen=True)
class Resources:
    """What a rank has to itself.

    Attributes
    ----------
    cores
        This rank's cores.
    memory, ranks_per_node
        The bytes for each rank, and the number of ranks, on the node where memory is shortest.
    """

    cores: int
    memory: float
    ranks_per_node: int

    @classmethod
    def of(cls, comm: "Intracomm") -> "Resources":
        """Share each node out among its ranks, those outside `comm` included. Collective."""
        from mpi4py import MPI

        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        masks = node.allgather(allowed_cores())
        node.Free()
        ranks = max(len(masks), launched_on_node())
        memory, ranks_per_node = comm.allreduce((memory_per_rank(ranks), ranks), op=min)
        return cls(core_share(allowed_cores(), masks, ranks), memory, ranks_per_node)


def allowed_cores() -> set[int]:
    """Return the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_share(own: set[int], masks: list[set[int]], ranks: int) -> int:
    """Count the cores of one of `ranks` on a node, given the masks of some, its own among them."""
    users = Counter(core for mask in masks for core in mask)
    limits = [sum(1 / users[core] for core in own), _cpu_quota() / ranks]
    if ranks > len(masks):
        # Ranks outside the communicator may be anywhere among the cores of the job.
        limits.append((environment_number("SLURM_CPUS_ON_NODE") or os.cpu_count() or 1) / ranks)
    limits.append(environment_number("SLURM_CPUS_PER_TASK") or inf)
    return max(1, int(min(limits) + 1e-9))


def memory_per_rank(ranks: int) -> float:
    """Return the bytes for each of `ranks` on this node.

    This follows limits, not the memory free at the moment, so that solvers which adapt to it
    choose alike in every run.
    """
    return min([_share_of_node(ranks), *_room_under_ulimits().values()])


def ulimit_advice(ranks: int) -> str:
    """Name the ulimit that leaves each of `ranks` less than its share of the node, if one does."""
    rooms = _room_under_ulimits()
    options = [f"ulimit {option}" for option, room in rooms.items() if room < _share_of_node(ranks)]
    if not options:
        return ""
    return (
        f"The memory of a rank is what its libraries leave under {' and '.join(options)}: raise "
        "that limit if you may"
    )


def _share_of_node(ranks: int) -> float:
    limits: list[float] = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    per_cpu = environment_number("SLURM_MEM_PER_CPU") * environment_number("SLURM_CPUS_ON_NODE")
    limits.append((environment_number("SLURM_MEM_PER_NODE") or per_cpu or inf) * 2**20)
    return min(limits) / ranks


def _room_under_ulimits() -> dict[str, float]:
    """Return the bytes that are left under each ulimit that is set.

    These limits count all that is mapped, which for the libraries is several times what is
    resident. A plan's allowance for the interpreter then covers the kernels and buffers to come.
    """
    rooms: dict[str, float] = {}
    for kind, option, line, mpi_bytes in _ULIMITS:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            to_come = 0 if "mpi4py.MPI" in sys.modules else mpi_bytes
            rooms[option] = max(limit - _mapped(line) - to_come, 0)
    return rooms


def _mapped(line: str) -> int:
    """Return the bytes in a line of this process's status, with the large libraries loaded."""
    for library in ("scipy.linalg", "numba"):
        import_module(library)
    with suppress(OSError):
        if match := re.search(rf"^{line}:\s*(\d+) kB", _STATUS.read_text(), re.MULTILINE):
            return 1024 * int(match[1])
    return 0


@contextmanager
def blas_threads(cores: int, *, defer_to_user: bool = True) -> Iterator[int]:
    """Give the BLAS of NumPy and that of SciPy `cores` threads for a while; yield their number.

    A library gets no more threads than the user asks for in one of `THREAD_VARIABLES`. It gets more
    than `cores` only through a variable of its own.
    """
    pools, asked = blas_pools(), _asked(THREAD_VARIABLES)
    if not (pools.info() or asked or launched()[1]):
        logging.getLogger("mpinegf").warning(NO_POOL)
    with ExitStack() as stack:
        for pool in pools.info():
            threads = cores
            if defer_to_user and asked:
                own = _asked(_VARIABLES_OF.get(pool["internal_api"], THREAD_VARIABLES))
                threads = min(own, pool["num_threads"]) if own else min(asked, cores)
            stack.enter_context(pools.select(filepath=pool["filepath"]).limit(limits=threads))
        counts = [pool["num_threads"] for pool in pools.info()]
        yield max(counts, default=asked or len(allowed_cores()))


def _asked(variables: tuple[str, ...]) -> int:
    return next(filter(None, map(environment_number, variables)), 0)


def current_threads() -> int:
    """Return the threads that BLAS has now; 1 if that is not known."""
    return max((pool["num_threads"] for pool in blas_pools().info()), default=1)


@cache
def blas_pools() -> ThreadpoolController:
    """Return the BLAS libraries whose threads can be limited."""
    cython_blas()  # Only a library that is loaded can be found.
    return ThreadpoolController().select(user_api="blas")


def _cpu_quota() -> float:
    """Return the cores' worth of time that the control groups grant."""
    quotas = [inf]
    for folder in _cgroup_folders("cpu"):
        numbers = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(numbers) == 2:
            quotas.append(numbers[0] / numbers[1])
    return min(quotas)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield this process's control groups, of version 1 or 2, and all that contain them."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                mount = _CGROUPS / controller if controllers else _CGROUPS
                yield from (mount / each for each in (group, *group.parents))


def _numbers(path: Path) -> list[float]:
    """Return the numbers in a control file, without the words and negatives for "no limit"."""
    try:
        return [float(word) for word in path.read_text().split() if word.isdigit()]
    except OSError:
        return []
