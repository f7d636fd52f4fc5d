"""A method is its own folder and one entry in the registry."""

import numpy as np
import pytest
from scipy.linalg import expm

import mpinegf
from mpinegf.model.snapshot import Snapshot
from mpinegf.parallel.blocks import Block
from mpinegf.solvers import METHODS
from mpinegf.solvers.base import Solver
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.gkba.solver import GENERAL, SELF_ENERGIES
from mpinegf.solvers.method import Method
from tests.jobs import assert_same, small_job


class FreeSolver(Solver):
    """Particles that neither interact nor feel a drive."""

    @classmethod
    def default_step(cls, problem):
        return 1.0

    @classmethod
    def cost(cls, setup, ranks):
        return Cost()

    @classmethod
    def compile(cls, setup):
        pass

    def start(self):
        self.node, self.rho = 0, self.problem.initial.density_matrix(self.problem.lattice)

    def step(self):
        propagator = expm(-1j * self.grid.dt * self.problem.lattice.one_body())
        self.node, self.rho = self.node + 1, propagator @ self.rho @ propagator.conj().T

    def measure(self):
        return Snapshot.of(self.problem.lattice, self.rho, np.zeros(1))

    def state(self):
        return {"node": Block.whole(self.node), "rho": Block.whole(self.rho)}

    def restore(self, source):
        self.node, self.rho = int(source.read("node")), source.read("rho")


def test_a_new_method_runs_resumes_and_refuses(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "free", Method("free", "ideal", f"{__name__}:FreeSolver"))
    job = small_job("interaction.U=0", "solver.method=ideal")
    mpinegf.run(job.with_end(1), tmp_path / "run.h5")
    result = mpinegf.resume(tmp_path / "run.h5", t_end=2)
    assert_same(result, mpinegf.run(job, overrides=["solver.method=exact"]), 1e-7)
    for key in "solver.damping", "interaction.V", "solver.samples":
        with pytest.raises(mpinegf.InputError, match=rf"{key}: .*free"):
            mpinegf.read_job(job, f"{key}=4")


def test_the_gkba_has_what_it_declares():
    assert tuple(SELF_ENERGIES) == METHODS["gkba"].self_energies
    assert GENERAL.keys() == METHODS["gkba"].terms.keys()
