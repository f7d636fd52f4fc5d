"""The cores and the memory that each rank may use."""

import logging
import os
import resource
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import ThreadpoolController

from mpinegf.parallel.launch import environment_number, launched, launched_on_node

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

THREAD_VARIABLES = tuple(
    f"{library}_NUM_THREADS" for library in ("OPENBLAS", "GOTO", "MKL", "BLIS", "OMP")
)
NO_POOL = (
    "no BLAS library was found whose threads can be limited, so each rank may use all cores; "
    "set OMP_NUM_THREADS to the cores of a rank, or upgrade threadpoolctl"
)
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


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
    limits: list[float] = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    per_cpu = environment_number("SLURM_MEM_PER_CPU") * environment_number("SLURM_CPUS_ON_NODE")
    limits.append((environment_number("SLURM_MEM_PER_NODE") or per_cpu or inf) * 2**20)
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(min(limits) / ranks, address_space if address_space > 0 else inf)


@contextmanager
def blas_threads(cores: int, *, defer_to_user: bool = True) -> Iterator[int]:
    """Give the BLAS of NumPy and that of SciPy `cores` threads for a while; yield their number.

    If the user has set one of `THREAD_VARIABLES`, the libraries are left as they are.
    """
    pools = blas_pools()
    chosen = next(filter(None, map(environment_number, THREAD_VARIABLES)), 0)
    if not (pools.info() or chosen or launched()[1]):
        logging.getLogger("mpinegf").warning(NO_POOL)
    with pools.limit(limits=None if chosen and defer_to_user else cores):
        counts = [pool["num_threads"] for pool in pools.info()]
        yield max(counts, default=chosen or len(allowed_cores()))


def current_threads() -> int:
    """Return the threads that BLAS has now; 1 if that is not known."""
    return max((pool["num_threads"] for pool in blas_pools().info()), default=1)


def blas_pools() -> ThreadpoolController:
    """Return the BLAS libraries whose threads can be limited."""
    import_module("scipy.linalg")  # Only a library that is loaded can be found.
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
