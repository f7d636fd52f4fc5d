import os
import signal

import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.simulation.stopping import Limits, Schedule, Signals
from mpinegf.solvers.gkba.solver import GkbaSolver
from tests.jobs import assert_same, small_job


def play(step, write, every, walltime, fastest_step=0.0):
    """Follow a schedule on a pretended clock; return its end, checkpoint gaps and stretches."""
    schedule = Schedule(Limits(Signals(), walltime, 0.0), every, 1000, fastest_step, 0.0)
    now = saved = 0.0
    node, steps, gaps, stretches = 0, 1, [], []
    while True:
        stretches.append(sum(map(step, range(node, node := node + steps))))
        now += stretches[-1]
        schedule.note_steps(steps, stretches[-1])
        steps = schedule.steps()
        if schedule.out_of_time(now):
            return now + write, gaps, stretches
        if schedule.checkpoint_due(now):
            gaps.append(now - saved)
            now = saved = now + write
            schedule.note_checkpoint(1000, write, now)


@pytest.mark.parametrize(
    ("step", "write", "every", "walltime"),
    [(1.5e-4, 0.01, 1, 10), (1.5e-4, 0.01, 0.01, 10), (20, 90, 600, 7200), (0.3, 30, 60, 1000)],
)
def test_limit_and_interval_are_kept_and_used(step, write, every, walltime):
    end, gaps, stretches = play(lambda _: step, write, every, walltime)
    assert 0.85 * walltime < end < walltime
    assert every / 2 <= min(gaps) <= max(gaps) <= every * (1 + 1e-9)
    assert min(0.05, every / 3) < max(stretches) <= max(0.1, step)


def test_steps_worked_out_in_advance_do_not_mislead():
    _, _, stretches = play(lambda node: 20 * (node > 8), 1, 600, 1000, fastest_step=2)
    assert max(stretches) == 20


def signal_at_step(monkeypatch, number, node):
    reach = GkbaSolver.reach

    def interrupted(solver, stop):
        passes = stop > 0 and solver.node < node <= stop
        reach(solver, stop)
        if passes and solver.problem.lattice.sites == 4:
            os.kill(os.getpid(), number)

    monkeypatch.setattr(GkbaSolver, "reach", interrupted)


def test_signal_to_one_rank_stops_all_at_the_same_step(comm, folder, monkeypatch):
    job, handler = small_job("solver.t_end=10"), signal.getsignal(signal.SIGUSR1)
    if comm.rank == comm.size - 1:
        signal_at_step(monkeypatch, signal.SIGUSR1, 10)
    assert mpinegf.run(job, folder / "run.h5", comm=comm).status == "stopped"
    assert signal.getsignal(signal.SIGUSR1) == handler
    monkeypatch.undo()
    assert_same(mpinegf.resume(folder / "run.h5", comm=comm), mpinegf.run(job, comm=comm))


def test_interrupt_reaches_the_script_after_the_checkpoint(tmp_path, monkeypatch):
    signal_at_step(monkeypatch, signal.SIGINT, 3)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            mpinegf.run(small_job(), tmp_path / "run.h5", comm=MPI.COMM_SELF)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert mpinegf.load(tmp_path / "run.h5").status == "stopped"
    assert mpinegf.resume(tmp_path / "run.h5").finished
