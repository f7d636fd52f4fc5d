import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from mpinegf.errors import InputError
from mpinegf.model.drives import Pulse, Zeeman
from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.solvers.base import Setup
from mpinegf.solvers.exact.solver import ExactSolver
from tests.solvers.exact.cases import make, splitting
from tests.support import hubbard, propagate, random_lattice

FIVE, RASHBA = tuple(range(5)), replace(Lattice.rectangular([10]), rashba=0.3)
SIX = tuple(range(6))


def chain(sites, initial, *drives):
    return hubbard(Lattice.rectangular([sites]), 1.0, initial, drives)


def cost(problem, ranks, **options):
    return ExactSolver.cost(Setup(problem, TimeGrid.covering(10, 1, 1), options=options), ranks)


@pytest.mark.parametrize(
    "problem",
    [
        chain(11, FreeState((5, 4))),
        chain(10, GroundState((5, 5))),
        chain(10, FreeState((5, 5)), Pulse((0.5,), 1.0, 0.0, 1.0)),
        chain(50, FreeState((1, 2))),
        chain(17, FreeState((0, 8))),
        hubbard(random_lattice(10, seed=0), 1.0, GroundState((5, 4))),
        replace(chain(10, ProductState(FIVE, FIVE)), lattice=RASHBA),
        replace(chain(10, FreeState((5, 5))), interaction=Interaction(np.ones(10), 1 - np.eye(10))),
    ],
    ids=[
        "free",
        "ground",
        "pulse",
        "few particles",
        "empty spin",
        "dense complex ground",
        "flips",
        "V",
    ],
)
def test_memory_and_checkpoint_are_predicted(problem):
    assert_predicted(make(problem, t_end=0.02, every=0.01, options={"symmetry": False}))


@pytest.mark.parametrize("options", [{}, splitting(4, "mixed")], ids=["polynomial", "splitting"])
@pytest.mark.parametrize("initial", [ProductState(SIX, SIX), FreeState((6, 4))])
def test_those_of_a_symmetry_block_are_predicted(initial, options):
    assert_predicted(make(chain(12, initial), t_end=0.02, every=0.01, **options))


def assert_predicted(solver):
    solver.compile(solver.setup)
    tracemalloc.start()
    solver.start()
    propagate(solver)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    predicted = solver.cost(solver.setup, 1)
    assert predicted.memory == pytest.approx(peak, rel=0.25)
    written = sum(block.data.nbytes for block in solver.state().values())
    assert predicted.checkpoint == pytest.approx(written, rel=1e-3, abs=100)


def test_the_memory_of_a_rank_falls_with_the_ranks():
    problem = chain(16, FreeState((8, 8)))
    plain = [cost(problem, ranks, symmetry=False).memory for ranks in (1, 32)]
    assert plain[0] < 8 * 2**30 and plain[1] < 1.2 * plain[0] / 32
    assert cost(problem, 32).memory < 2 * cost(problem, 1).memory / 32 < plain[0] / 64
    assert "a mirror of x; the exchange of spins" in cost(problem, 1).summary
    assert "165,636,900 states" in cost(problem, 1).summary


def test_spin_flips_open_all_states_with_the_same_total():
    problem = chain(16, FreeState((8, 8)), Zeeman((1.0, 0.0, 0.0)))
    assert "16 particles of either spin on 16 sites has 601,080,390" in cost(problem, 1).summary
    assert cost(problem, 32).memory < 1.5 * cost(problem, 1).memory / 32


def test_a_hilbert_space_beyond_any_machine_is_refused_with_its_size():
    half = tuple(range(512))
    problem = chain(1024, ProductState(half, half))
    with pytest.raises(InputError, match=r"2\.01e\+613 states.*gkba"):
        ExactSolver.check(problem)
    assert np.isfinite(cost(problem, 4).work.streamed_bytes)
