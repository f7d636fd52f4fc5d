"""Symmetry blocks change results by rounding only."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.errors import InputError
from mpinegf.model.drives import Kick, Pulse, Quench, Step, Zeeman
from mpinegf.model.group import Group
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.phases import with_twist
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.solvers.exact.tiled import choice, sweeps
from mpinegf.solvers.exact.tiled.choice import group_of
from tests.solvers.exact.cases import assert_close, make, splitting, started
from tests.support import MemorySource, hubbard, propagate

OFF = {"options": {"symmetry": False}}
SHORT = {"t_end": 0.5, "every": 0.25, "correlations": True}


def chain(sites, **options):
    return Lattice.rectangular([sites], **options)


def both(*sites):
    return ProductState(sites, sites)


def neel(sites):
    return ProductState(tuple(range(0, sites, 2)), tuple(range(1, sites, 2)))


LEFT, LADDER = both(0, 1, 2, 3), Lattice.rectangular([4, 2])
RELEASE = hubbard(chain(8), 2.0, LEFT)
NEIGHBOURS = np.eye(8, k=1) + np.eye(8, k=-1)
FLUX = with_twist(chain(7, periodic=True), np.array([0.7]))

#: Problems, each with the order of its group.
CASES = {
    "release": (RELEASE, 4),
    "ladder": (hubbard(LADDER, 1.0, both(0, 1, 4, 5)), 8),
    "Néel": (hubbard(chain(8), 3.0, neel(8)), 4),
    "odd Néel": (hubbard(chain(9), 3.0, neel(9)), 4),
    "Néel ring": (hubbard(chain(8, periodic=True), 3.0, neel(8)), 16),
    "odd release": (hubbard(chain(9), 2.0, LEFT), 2),
    "unequal numbers": (hubbard(chain(9), 2.0, ProductState((3, 4, 5), (0, 8))), 2),
    "momentum": (hubbard(FLUX, 2.0, FreeState((2, 4))), 7),
    "ground state with momentum": (hubbard(FLUX, 2.0, GroundState((2, 2)), (Quench(0.5),)), 14),
    "ground state": (hubbard(Lattice.rectangular([3, 2]), 4.0, GroundState((3, 3))), 16),
    "odd ground state": (hubbard(chain(7), 4.0, GroundState((4, 3)), (Kick((3,), 0.3),)), 2),
    "bias": (replace(RELEASE, drives=(Step(LEFT.up, 1.0, 0.1), Kick(LEFT.up, 0.5, 0.3))), 4),
    "field": (replace(RELEASE, drives=(Zeeman((0, 0, 0.7), (0, 7)),)), 2),
    "V": (replace(RELEASE, interaction=Interaction(np.ones(8), NEIGHBOURS, np.ones(8))), 4),
    "nearly a tilt": (hubbard(chain(8, potential=[*range(7), 7 + 1e-9]), 2.0, LEFT), 2),
    "U of each site": (hubbard(chain(8), (1, 2, 3, 4, 4, 3, 2, 1), FreeState((4, 4))), 4),
    "late step": (replace(RELEASE, drives=(Step((0,), 1.0, 0.4, spins=(1,)),)), 1),
    "full spin": (hubbard(chain(6, periodic=True), 2.0, GroundState((6, 3))), 6),
}


def snapshots(solver):
    found = []
    for node in range(solver.node, solver.grid.last + 1):
        solver.reach(node)
        state = solver.measure()
        found.append((state.density_matrix, state.double_occupancy, state.correlation, state.work))
    return [np.array(each) for each in zip(*found, strict=True)]


@pytest.mark.parametrize("name", CASES)
def test_symmetry_changes_only_the_rounding(name, comm, monkeypatch):
    monkeypatch.setattr(sweeps, "ROUND_BYTES", 1 if len(name) % 2 else 2**21)
    problem, order = CASES[name]
    solver = started(problem, comm, **SHORT)
    assert group_of(solver.setup).order == order
    assert_close(snapshots(solver), snapshots(started(problem, **SHORT, **OFF)), 1e-11)


@pytest.mark.parametrize("options", [{}, splitting(2)], ids=["polynomial", "splitting"])
@pytest.mark.parametrize("name", ["Néel ring", "ground state with momentum"])
def test_the_numbers_that_stand_for_one_amplitude_do_not_drift_apart(name, options):
    times = {"t_end": 60, "every": 60, "dt": 0.3 if options else 3}
    plain = {"options": options.get("options", {}) | OFF["options"]}
    found, expected = (started(CASES[name][0], **times, **each) for each in (options, plain))
    assert_close(propagate(found), propagate(expected), 1e-10)


def test_smooth_drives_keep_the_symmetry():
    problem = hubbard(chain(6), 2.0, both(0, 1, 2), (Pulse((0.7,), 2, 0.2, 0.5), Quench(1, 0, 0.3)))
    solver = started(problem, **SHORT)
    assert group_of(solver.setup).order == 4
    assert_close(snapshots(solver), snapshots(started(problem, **SHORT, **OFF)), 1e-11)


def ground_state_or_refusal(problem, **options):
    try:
        return propagate(started(problem, t_end=0, **options))
    except InputError as error:
        assert "not unique" in str(error)


@pytest.mark.parametrize("seed", range(12))
def test_no_lower_state_and_no_degeneracy_is_missed(seed):
    rng = np.random.default_rng(seed)
    shape = [[3], [4], [5], [6], [2, 2], [3, 2]][seed % 6]
    lattice = Lattice.rectangular(shape, seed > 5)
    particles = tuple(rng.integers(1, lattice.sites, 2).tolist())
    problem = hubbard(lattice, rng.normal(0, 5), GroundState(particles))
    found, expected = ground_state_or_refusal(problem), ground_state_or_refusal(problem, **OFF)
    assert (found is None) == (expected is None)
    assert_close(found or (), expected or (), 1e-10)


@pytest.mark.parametrize("name", ["ladder", "momentum"])
@pytest.mark.parametrize("symmetry", [True, False])
def test_a_run_resumes_on_other_ranks_with_the_symmetry_that_it_began_with(name, symmetry, comm):
    problem = CASES[name][0]
    solver = started(problem, comm, **SHORT, options={"symmetry": symmetry})
    solver.step()
    source = MemorySource(solver)
    resumed = make(problem, MPI.COMM_SELF, **SHORT, stored={k: source.shape(k) for k in source})
    resumed.restore(source)
    assert_close(snapshots(resumed), snapshots(solver), 1e-12)


def test_a_checkpoint_keeps_its_group_when_the_search_finds_another(monkeypatch):
    solver = started(CASES["ladder"][0], **SHORT)
    solver.step()
    resumed = make(solver.problem, **SHORT)
    monkeypatch.setattr(choice, "_group", lambda problem, _: Group.none(problem.lattice.sites))
    resumed.restore(MemorySource(solver))
    assert_close(snapshots(resumed), snapshots(solver), 0)


def test_a_block_takes_its_share_of_the_memory():
    solver = started(hubbard(chain(12), 1.0, both(*range(6))), t_end=0)
    assert solver.state()["wave_function"].data.nbytes < 0.32 * 16 * 924**2
