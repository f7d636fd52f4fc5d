import mmap
import os
import resource

import pytest
from mpi4py import MPI
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from mpinegf.cli import doctor
from mpinegf.parallel import resources


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Pretend a node of 16 cores outside SLURM, whose control groups are in the files given."""
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    "files",
    [
        {
            "membership": "0::/job/step",
            "job/memory.max": "600000000",
            "job/step/memory.max": "max",
            "job/cpu.max": "400000 100000",
            "job/step/cpu.max": "max 100000",
        },
        {
            "membership": "4:memory:/outside/the/container\n2:cpu,cpuacct:/job",
            "memory/memory.limit_in_bytes": "600000000",
            "cpu/job/cpu.cfs_quota_us": "400000",
            "cpu/job/cpu.cfs_period_us": "100000",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
        },
    ],
)
def test_control_groups_are_shared_among_the_ranks(cgroups, files):
    cgroups(files)
    assert resources.memory_per_rank(2) == 3e8
    assert resources.core_share(set(range(16)), [set(range(16))] * 2, 2) == 2


def test_slurm_allocation_limits_memory_and_cores(cgroups, monkeypatch):
    for name, value in {"MEM_PER_CPU": "100", "CPUS_ON_NODE": "6", "CPUS_PER_TASK": "3"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert resources.memory_per_rank(2) == 300 * 2**20
    assert resources.core_share(set(range(16)), [set(range(16))] * 2, 2) == 3


def test_cores_follow_the_binding(cgroups):
    node, socket = set(range(16)), set(range(8))
    assert resources.core_share(node, [node] * 3, 3) == 5
    assert resources.core_share(socket, [socket, socket, node - socket], 3) == 4
    assert resources.core_share({3}, [{3}] * 4, 4) == 1
    assert resources.core_share(node, [node], ranks=8) == 2


@pytest.mark.parametrize(
    ("variables", "at_first", "cores", "expected"),
    [
        ({}, 1, 2, 2),
        ({"OMP": 1}, 1, 2, 1),
        ({"OMP": 2}, 2, 1, 2),
        ({"OPENBLAS": 1, "MKL": 2}, 2, 2, 1),
        ({"MKL": 1}, 2, 2, 1),
        ({"BLIS": 64}, 2, 1, 1),
        ({"MKL": 1, "OMP": 2}, 2, 1, 2),
    ],
)
def test_blas_threads_are_set_and_restored(monkeypatch, variables, at_first, cores, expected):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    if {pool["internal_api"] for pool in resources.blas_pools().info()} != {"openblas"}:
        pytest.skip("the cases are those of OpenBLAS")
    for name in resources.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    for library, number in variables.items():
        monkeypatch.setenv(f"{library}_NUM_THREADS", str(number))
    with threadpool_limits(at_first):
        with resources.blas_threads(cores) as threads:
            assert counts() == {threads} == {expected}
        assert counts() == {at_first}


@pytest.mark.parametrize(
    ("kind", "option"), [(resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")]
)
def test_memory_under_a_ulimit_is_what_can_still_be_mapped(cgroups, kind, option):
    assert not resources.ulimit_advice(1)
    before, margin = resource.getrlimit(kind), 2**24
    resource.setrlimit(kind, (resources._mapped("VmSize") + 2**28, before[1]))
    try:
        room = int(resources.memory_per_rank(1))
        mmap.mmap(-1, room - margin, mmap.MAP_PRIVATE).close()
        with pytest.raises(OSError, match="Cannot allocate memory"):
            mmap.mmap(-1, room + margin, mmap.MAP_PRIVATE)
        assert f"ulimit {option}" in resources.ulimit_advice(1)
    finally:
        resource.setrlimit(kind, before)


def test_blas_that_cannot_be_limited_is_reported(cgroups, monkeypatch, caplog):
    monkeypatch.setattr(ThreadpoolController, "_load_libraries", lambda _: None)
    monkeypatch.setattr(resources, "blas_pools", resources.blas_pools.__wrapped__)
    monkeypatch.setattr(resources, "allowed_cores", lambda: set(range(16)))
    for name in resources.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with resources.blas_threads(2) as threads:
        assert threads == 16
    assert [(each.name, each.message) for each in caplog.records] == [
        ("mpinegf", resources.NO_POOL)
    ]
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with resources.blas_threads(2) as threads:
        assert threads == 3 and len(caplog.records) == 1
    assert doctor._blas(MPI.COMM_SELF) == f"warning: {resources.NO_POOL}"
