"""An equation that rides along is integrated, and acts back, on every path of the step."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.model.drives import Kick
from mpinegf.model.interaction import Interaction
from mpinegf.parallel.blocks import share
from mpinegf.solvers.gkba.solver import GkbaSolver, HartreeFockSolver
from mpinegf.solvers.gkba.stepping import frame as frames
from mpinegf.solvers.gkba.stepping.mean_field import FILLED, ORBITALS
from mpinegf.solvers.gkba.stepping.riders import Rider
from tests.solvers.gkba.support import STATES, build, resumed, solve
from tests.support import MemorySource, hubbard, propagate, random_lattice

SITES, JUMP, LOSS, DT = 3, 0.61, 0.3, 1 / 64
PLAIN = hubbard(random_lattice(SITES, seed=1), 0.7, STATES["equal"], (Kick((0,), 0.5, JUMP),))
LONG_RANGE = Interaction(np.full(SITES, 0.7), 0.2 - 0.2 * np.eye(SITES))
PATHS = {
    "fused": (GkbaSolver, PLAIN),
    "general": (GkbaSolver, replace(PLAIN, interaction=LONG_RANGE)),
    "resummed": (GkbaSolver, replace(PLAIN, self_energy="t-matrix")),
    "hartree-fock": (HartreeFockSolver, PLAIN),
}
every_path = pytest.mark.parametrize(("method", "problem"), PATHS.values(), ids=PATHS)


class Continuity(Rider):
    """Adds up the currents into this rank's sites, which must give their occupations."""

    def __init__(self, problem, comm):
        self._problem, self._own = problem, share(SITES, comm.size, comm.rank)
        self.rows = self._own.start, SITES

    def initial(self):
        return self._problem.initial_density()[0].diagonal().real[self._own]

    def rate(self, moment, values, frame):
        density = frame.vectors[ORBITALS, 0].conj().T @ frame.vectors[FILLED, 0]
        return 2 * (self._problem.lattice.one_body() @ density).diagonal().imag[self._own]


class Loss(Rider):
    """y decays, and doubles at a jump. Particles are lost at the rate y."""

    def initial(self):
        return np.array([LOSS])

    def rate(self, moment, values, frame):
        return -values

    def source(self, moment, values, frame):
        filled = frame.vectors[FILLED][:, frame.own]
        return -values[0] * filled @ np.linalg.inv(frame.vectors[ORBITALS])

    def enter(self, segment, values, frame):
        values *= 2 if segment.start else 1


def with_rider(method, make):
    return type("Riding", (method,), {"riders": lambda self: {"rider": make(self)}})


def carried(solver):
    block = solver.carried()["rider"]
    whole = np.zeros(block.shape)
    for region, data in solver.comm.allgather((block.region, block.data)):
        whole[region] = data
    return whole


def walk(method, problem, comm):
    """Yield the solver at nodes within and after the start-up blocks, with a restart after each."""
    solver = build(problem, 1.25, dt=DT, comm=comm, method=method)
    solver.start()
    for node in 4, 32, 42, 80:
        solver.reach(node)
        yield solver
        solver = resumed(solver, 1.25, comm)


@pytest.fixture(autouse=True)
def rows_are_spread(monkeypatch):
    monkeypatch.setattr(frames, "MANY_ORBITALS", 1)


@every_path
def test_a_rider_sees_the_state_and_leaves_it_alone(method, problem, comm):
    riding = with_rider(method, lambda solver: Continuity(problem, solver.comm))
    for solver in walk(riding, problem, comm):
        density = solver.measure().density_matrix
        np.testing.assert_allclose(carried(solver), density[0].diagonal().real, atol=1e-9, rtol=0)
    expected = solve(problem, 1.25, dt=DT, method=method).density_matrix[-1]
    np.testing.assert_allclose(density, expected, atol=1e-10, rtol=0)


@every_path
def test_a_rider_acts_on_the_density_matrix(method, problem, comm):
    for solver in walk(with_rider(method, lambda _: Loss()), problem, comm):
        time = solver.grid.time(solver.node)
        exposure = LOSS * (1 - np.exp(-time) + max(0, np.exp(-JUMP) - np.exp(-time)))
        particles = np.trace(solver.measure().density_matrix[0]).real
        assert particles == pytest.approx(2 * np.exp(-exposure), abs=1e-9)
        assert carried(solver) == pytest.approx(LOSS * np.exp(-time) * (1 + (time > JUMP)), 1e-11)


@pytest.mark.mpi
def test_a_rider_that_is_shared_out_resumes_on_one_rank():
    riding = with_rider(GkbaSolver, lambda solver: Continuity(PLAIN, solver.comm))
    solver = build(PLAIN, 1, dt=DT, comm=MPI.COMM_WORLD, method=riding)
    solver.start()
    solver.reach(32)
    assert MemorySource(solver).shape("rider_rider_values") == (SITES,)
    alone = resumed(solver, 1, MPI.COMM_SELF)
    occupations = propagate(alone).density_matrix[-1, 0].diagonal().real
    np.testing.assert_allclose(carried(alone), occupations, atol=1e-9, rtol=0)
