import os

import pytest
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


@pytest.mark.parametrize("chosen", [False, True])
def test_blas_threads_are_set_and_restored_unless_the_user_chose(monkeypatch, chosen):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    resources.blas_pools()
    for name in resources.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    if chosen:
        monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with threadpool_limits(1):
        with resources.blas_threads(2) as threads:
            assert counts() == {threads} == {1 if chosen else 2}
        assert counts() == {1}


def test_blas_that_cannot_be_limited_is_reported(cgroups, monkeypatch, caplog):
    from mpi4py import MPI

    monkeypatch.setattr(ThreadpoolController, "_load_libraries", lambda _: None)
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
