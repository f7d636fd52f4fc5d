"""Splitting is its plain twin but for rounding, and has the error that it states."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.errors import InputError
from mpinegf.model.drives import Step
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.phases import with_twist
from mpinegf.model.states import ProductState
from mpinegf.parallel import pool
from mpinegf.solvers.exact.splitting.schemes import SCHEMES
from mpinegf.solvers.exact.splitting.windows import layers_of
from mpinegf.twin.many_body import ManyBody
from tests.jobs import small_job
from tests.solvers.exact import fock
from tests.solvers.exact.cases import CASES, DRIVEN, assert_close, make, splitting, started
from tests.support import MemorySource, hubbard, measured, propagate, random_lattice

LADDER, LEFT = Lattice.rectangular([4, 2]), ProductState((0, 1, 4, 5), (0, 1, 4, 5))
FEW, RELEASE = ProductState((0, 2, 5), (1, 4)), hubbard(LADDER, 1.0, LEFT)
NEIGHBOURS = Interaction(np.ones(8), np.abs(LADDER.one_body()) * 0.4, np.ones(8))
SPLITTING = ("solver.method=exact", "solver.propagator=splitting")

#: Problems, each with the number of layers of its spins up.
PROBLEMS = {
    "release": (RELEASE, 2),
    "V": (replace(RELEASE, interaction=NEIGHBOURS), 2),
    "tilt": (hubbard(Lattice.rectangular([2, 3], potential=[0, 1, 3, 4, 6, 7]), 2.0, FEW), 2),
    "impurity": (hubbard(Lattice.rectangular([2, 3]), 2.0, FEW, (Step((3,), 1, spins=(0,)),)), 1),
    "cube": (hubbard(Lattice.rectangular([2, 2, 2]), 2.0, ProductState((0, 7), (3,))), 3),
    "torus": (hubbard(Lattice.rectangular([3, 3], True), -1.0, ProductState((0, 4), (8,))), 2),
    "flux": (hubbard(with_twist(Lattice.rectangular([7], True), np.array([0.7])), 2.0, FEW), 1),
    "random": (hubbard(random_lattice(6, seed=3), (1, 2, 0, -1, 3, 1), FEW), 1),
}


@pytest.mark.parametrize(("number", "name"), list(enumerate(PROBLEMS)))
def test_long_steps_are_those_of_the_twin(number, name, comm):
    (problem, layers), scheme = PROBLEMS[name], SCHEMES[2 + number % 3 * 2]
    solver = started(problem, comm, t_end=1.4, every=1.4, dt=0.7, **splitting(scheme.order))
    assert len(layers_of(problem.lattice, solver.segment.static.dense()[0])) == layers
    twin, initial = ManyBody(solver.segment, problem.whole_particles), problem.initial
    up, down = twin.configurations
    state = np.outer([each == initial.up for each in up], [each == initial.down for each in down])
    for _ in range(2):
        state = twin.split_step(state, 0.7, scheme.interacting, scheme.hopping)
    solver.reach(2)
    assert_close(solver.measure().density, twin.occupations(state), 1e-12)


@pytest.mark.parametrize("order", SCHEMES)
def test_the_error_falls_with_its_order(order):
    problem = CASES["unequal spins"]
    expected = fock.solve(problem, np.array([0.0, 1.0]))[0]
    runs = (started(problem, t_end=1, every=1, dt=1 / n, **splitting(order)) for n in (8, 16))
    coarse, fine = (np.abs(propagate(each)[0] - expected) for each in runs)
    assert np.log2(coarse.max() / fine.max()) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("name", [*CASES, "pulse and jumps"])
def test_every_state_and_drive_keeps_the_stated_error(name):
    problem = (CASES | DRIVEN)[name]
    found = propagate(started(problem, **splitting(6)))
    assert_close(found, fock.solve(problem, np.arange(5) / 2), SCHEMES[6].error)


def test_mixed_precision_halves_the_state_and_only_rounds(comm):
    times = {"t_end": 4, "every": 4, "dt": 0.25}
    mixed, double = (
        started(RELEASE, comm, **times, **splitting(2, p)) for p in ("mixed", "double")
    )
    assert_close(propagate(mixed), propagate(double), 2e-6)
    assert mixed.state()["wave_function"].data.dtype == np.float32


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_pauses_change_no_bit_and_other_ranks_only_the_rounding(precision, comm):
    options = {"t_end": 1.25, "every": 1.25, "dt": 0.25, **splitting(2, precision)}
    unbroken, paused = started(RELEASE, comm, **options), started(RELEASE, comm, **options)
    unbroken.reach(5)
    paused.reach(3)
    for ranks, tolerance in (comm, 0), (MPI.COMM_SELF, 1e-13 if precision == "double" else 1e-6):
        resumed = make(RELEASE, ranks, **options)
        resumed.restore(MemorySource(paused))
        resumed.step()
        resumed.step()
        assert_close(measured(resumed), measured(unbroken), tolerance)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("problem", [RELEASE, DRIVEN["pulse and jumps"]])
def test_messages_give_the_very_bits_of_common_memory(problem, precision, comm, monkeypatch):
    def run():
        solver = started(problem, comm, **splitting(2, precision))
        return propagate(solver), pool.pool_of(solver._state) is not None

    common, pooled = run()
    monkeypatch.setattr(pool, "_on_one_node", lambda _: False)
    sent, pooled_still = run()
    assert (pooled, pooled_still) == (comm.size > 1, False)
    assert_close(sent, common, 0)


@pytest.mark.parametrize("symmetry", ["true", "false"])
def test_a_checkpoint_file_holds_single_precision(symmetry, comm, folder):
    job = small_job(*SPLITTING, "solver.precision=mixed", f"solver.symmetry={symmetry}")
    mpinegf.run(job.with_end(1), folder / "run.h5", comm=comm)
    resumed = mpinegf.resume(folder / "run.h5", t_end=2, comm=comm)
    assert np.array_equal(resumed.density, mpinegf.run(job, comm=comm).density)


def test_a_run_admits_its_error_and_converge_measures_it():
    keys = ("interaction.U=2", "solver.t_end=2")
    run = mpinegf.run(small_job(*keys, *SPLITTING, "solver.order=2"))
    exact = mpinegf.run(small_job(*keys, SPLITTING[0]))
    error = np.abs(run.density - exact.density).max()
    assert 1e-6 < error < SCHEMES[2].error
    assert mpinegf.converge(run).largest == pytest.approx(error, rel=0.02)
    assert ["error of the time step" in each for each in run.warnings] == [True]
    assert not exact.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ((*SPLITTING, "solver.order=3"), r"solver\.order.*2, 4 or 6"),
        ((SPLITTING[0], "solver.order=2"), r'solver\.order.*propagator = "splitting"'),
        ((SPLITTING[0], "solver.precision=mixed"), r'solver\.precision.*= "splitting"'),
        (SPLITTING[1:], r"solver\.propagator.*use the method exact"),
        ((*SPLITTING, "lattice.rashba=0.3"), r"solver\.propagator.*spin flips"),
    ],
)
def test_what_it_cannot_do_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        mpinegf.run(small_job(*keys))


def test_mixed_precision_follows_a_change_of_method_only_into_a_splitting():
    for keys, precision in ((), "double"), (SPLITTING, "mixed"):
        job = small_job(*keys, "solver.precision=mixed")
        assert mpinegf.read_job(job, [SPLITTING[0]]).solver.precision == precision
