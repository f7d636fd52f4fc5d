import numpy as np
import pytest

from mpinegf.job import job_from_toml, read_job
from mpinegf.simulation.planning import Plan
from tests.support import ROOT

JOBS = ROOT / "jobs"


@pytest.mark.parametrize("path", sorted(JOBS.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_job_can_be_planned(path):
    job = read_job(path)
    assert job_from_toml(job.to_toml()) == job
    plan = Plan.of(job, ranks=2)
    assert plan.setup.grid.rows > 1
    assert plan.setup.grid.time(plan.setup.grid.last) == pytest.approx(job.solver.t_end)


def test_the_honeycomb_flake_is_coronene():
    lattice = read_job(JOBS / "honeycomb.toml").problem().lattice
    assert (lattice.sites, len(lattice.bonds)) == (24, 30)
    assert np.linalg.norm(lattice.bond_vectors, axis=1) == pytest.approx(1)
    assert np.sort(np.bincount(lattice.bonds.ravel())).tolist() == [2] * 12 + [3] * 12
    levels = np.linalg.eigvalsh(lattice.one_body())
    assert levels[12] - levels[11] == pytest.approx(1.08, abs=0.005)
