"""Long-range interaction, spin terms, projectiles and smooth quenches."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial.transform import Rotation

from mpinegf.errors import InputError
from mpinegf.model.drives import Custom, Kick, Projectile, Pulse, Quench, Step, Zeeman
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.observables import Observables
from mpinegf.model.problem import Problem
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.solvers.exact import halo
from mpinegf.solvers.exact.solver import ExactSolver
from mpinegf.solvers.exact.space import fillings_of
from mpinegf.solvers.exact.spectrum import Spectrum, greatest_radius, levels_of
from tests.solvers.exact import fock
from tests.solvers.exact.cases import CHAIN, RING, assert_close, make, started
from tests.support import MemorySource, hubbard, random_lattice

SHORT = {"t_end": 1.0, "every": 0.5, "correlations": True}


def random_problem(seed, initial, *drives, sites=4, flips=False, real=False):
    """Return a problem with U, V, Z and b that differ from site to site."""
    rng = np.random.default_rng(seed)
    lattice = Lattice.rectangular([sites]) if real else random_lattice(sites, seed)
    field = rng.normal(size=(sites, 3)) * [flips, flips, 1] / 2
    V = np.triu(rng.normal(0.5, 0.5, (sites, sites)), 1)
    interaction = Interaction(rng.normal(1, 2, sites), V + V.T, rng.uniform(0, 2, sites))
    return Problem(replace(lattice, zeeman=field, rashba=0.4 * flips), interaction, initial, drives)


def smooth_drives(seed, flips):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 8, 2)) @ [0.2, 0.2j]

    def term(time):
        turned = matrix * np.exp(2j * time) * time
        return (turned + turned.conj().T).reshape(2, 4, 2, 4)

    return (
        Pulse(tuple(rng.normal(size=2) / 2), 2.0, 0.4, 0.3),
        Projectile(rng.normal(), (0.3, 0.1, -1.0), (0.2, 0.0, 2.0), softening=0.5),
        Zeeman(tuple(rng.normal(size=3) * [flips, flips, 1]), (0, 2), 1.7, 0.2, 0.8),
        Quench(tuple(rng.normal(size=4)), 0.1, 0.6),
        Quench(1.0, 0.45, 0.3),
        Kick((1,), 0.8, 0.6, spins=(0,)),
        *([Custom(term, CHAIN, 1.0, stop=0.7)] if flips else []),
    )


JUMPS = (Kick((0,), 0.7, 0.3, spins=(1,)), Step((1,), 1.5, 0.4, spins=(0,)), Quench(-1.0, 0.7))
TURN = Zeeman((0.5, -0.8, 0.3), (0, 1), start=0.6)
STEADY = {
    "V, product": random_problem(0, ProductState((0, 2), (1,)), *JUMPS),
    "V, real free": random_problem(1, FreeState((1, 2)), real=True),
    "V, real ground": random_problem(2, GroundState((2, 2)), JUMPS[2], real=True),
    "V, empty spin": random_problem(3, GroundState((0, 2)), *JUMPS),
    "V, equal spins": replace(random_problem(4, GroundState((2, 2))), lattice=CHAIN),
    "charge at rest": random_problem(5, FreeState((2, 1)), Projectile(1, (1, 0, 1), (0, 0, 0))),
    "flips, product": random_problem(6, ProductState((3,), (0, 1)), *JUMPS, flips=True),
    "flips, free": random_problem(7, FreeState((5,)), *JUMPS, flips=True, sites=5),
    "flips, ground": random_problem(8, GroundState((5,)), *JUMPS, flips=True),
    "flips, one particle": random_problem(9, GroundState((1,)), TURN, flips=True, sites=2),
    "flips, vacuum": random_problem(10, GroundState((0,)), flips=True, sites=2),
    "flips, full": random_problem(11, FreeState((4,)), flips=True, sites=2),
    "late flips, free": random_problem(12, FreeState((1, 2)), TURN, real=True),
    "late flips, ground": random_problem(13, GroundState((1, 3)), TURN, real=True),
    "flips without V": hubbard(CHAIN, 2.0, ProductState((0, 1), (0, 1)), (TURN,)),
    "U alone": hubbard(RING, 2.0, ProductState((0,), (1, 2))),
}
SMOOTH = {
    "no flips": random_problem(20, GroundState((1, 2)), *smooth_drives(20, False)),
    "drives flip": random_problem(21, FreeState((2, 1)), *smooth_drives(21, True)),
    "all flip": random_problem(22, GroundState((3,)), *smooth_drives(22, True), flips=True),
    "ramp alone": hubbard(CHAIN, 0.0, FreeState((2, 2)), (Quench(3.0, 0.0, 0.8),)),
    "brief ramps": hubbard(
        CHAIN, 0.0, FreeState((2, 2)), (Quench(3.0, 0.25, 1e-14), Quench(1.0, 0.7, 1e-7))
    ),
}


def run(solver):
    """Return the stacked snapshots from the current node on, and their observables."""
    grid, nodes, snapshots = solver.grid, [], []
    for node in range(solver.node, grid.last + 1):
        if node > solver.node:
            solver.step()
        if node % grid.stride == 0:
            nodes.append(node)
            snapshots.append(solver.measure())
    states = Snapshot.stacked(snapshots)
    return states, Observables(solver.problem, grid).evaluate(np.array(nodes), states)


def assert_same(found, expected, tolerance):
    assert_close(
        *((each.spin_blocks(), each.correlation, each.work) for each in (found, expected)),
        tolerance,
    )


def assert_agrees_with_the_oracle(problem, comm, **options):
    found, rows = run(started(problem, comm, **SHORT | options))
    oracle, times = fock.space_of(problem), rows["time"]
    assert (found.flip_matrix is not None) == problem.spin_flips
    for row, (segment, state) in enumerate(fock.states(problem, times)):
        matrix = oracle.hamiltonian(segment.one_body(times[row]), segment.interaction, times[row])
        snapshot, energy = found.at(row), np.vdot(state, matrix @ state).real
        assert_close(snapshot.spin_blocks(), oracle.spin_blocks(state), 1e-9)
        assert_close(snapshot.correlation, oracle.correlation(state), 1e-9)
        assert_close(snapshot.double_occupancy, oracle.measure(state)[1], 1e-9)
        assert rows["energy/total"][row] == pytest.approx(energy, abs=1e-9)
    assert np.ptp(rows["energy/total"] - found.work) < 1e-9
    assert_close(
        found.density.sum(axis=(1, 2)), [sum(problem.initial.particles)] * len(times), 1e-10
    )


@pytest.mark.parametrize("name", STEADY)
def test_steady_terms_agree_with_the_oracle_and_balance_the_energy(name):
    assert_agrees_with_the_oracle(STEADY[name], MPI.COMM_SELF)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "name",
    ["V, empty spin", "V, product", "flips, one particle", "flips, full", "late flips, ground"],
)
def test_steady_terms_agree_with_the_oracle_on_many_ranks(name):
    """Some of their subspaces have fewer rows than there are ranks."""
    assert_agrees_with_the_oracle(STEADY[name], MPI.COMM_WORLD, every=1.0)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_terms_agree_with_the_oracle_and_balance_the_energy(name):
    assert_agrees_with_the_oracle(SMOOTH[name], MPI.COMM_SELF, dt=0.25)


@pytest.mark.mpi
def test_smooth_flips_agree_with_the_oracle_on_many_ranks():
    assert_agrees_with_the_oracle(SMOOTH["all flip"], MPI.COMM_WORLD, t_end=0.05, every=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_the_spectrum_lies_within_its_bounds(seed):
    rng, flips = np.random.default_rng(seed), bool(seed % 2)
    up, down = (tuple(range(count)) for count in rng.integers(0, 5, 2))
    problem = random_problem(seed, ProductState(up, down), *[TURN] * (seed % 3 == 0), flips=flips)
    V = problem.interaction.between * rng.choice([-30, 1, 30])
    problem = replace(problem, interaction=replace(problem.interaction, between=V))
    for segment in problem.segments():
        terms = (segment.one_body(segment.start), segment.interaction)
        energies = np.linalg.eigvalsh(fock.space_of(problem).hamiltonian(*terms))
        center, radius = Spectrum.of(levels_of(terms[0]), terms[1], fillings_of(problem))
        assert np.abs(energies - center).max() <= radius
        assert np.ptp(energies) / 2 <= greatest_radius(problem)


@pytest.mark.parametrize("name", ["V, product", "flips, ground"])
def test_the_correlations_obey_their_sum_rules(name):
    found, _ = run(started(STEADY[name], **SHORT))
    summed = (2, 4) if STEADY[name].spin_flips else 4
    assert np.abs(found.correlation.sum(axis=summed)).max() < 1e-11
    same, other = np.einsum("tssii->tsi", found.correlation), found.correlation[:, 0, 1]
    assert_close(same, found.density * (1 - found.density), 1e-12)
    assert_close(
        other.diagonal(0, 1, 2), found.double_occupancy - found.density.prod(axis=1), 1e-12
    )


def test_correlations_are_measured_only_for_V_or_on_request():
    assert started(STEADY["U alone"]).measure().correlation is None
    assert started(STEADY["V, product"]).measure().correlation is not None


def test_turning_all_fields_turns_the_magnetization_and_nothing_else():
    def rows(turn):
        drive = Zeeman(tuple(turn.apply([0.2, 0.9, -0.4])), (1, 2), 2.0)
        problem = random_problem(30, GroundState((3,)), drive, flips=True)
        lattice = replace(problem.lattice, rashba=0.0, zeeman=turn.apply(problem.lattice.zeeman))
        states, rows = run(started(replace(problem, lattice=lattice), **SHORT | {"t_end": 0.5}))
        moments = np.einsum("ba,tbi->tai", turn.as_matrix(), rows["magnetization"])
        charges = (rows[name].sum(axis=1) for name in ("density", "bond_current"))
        scalars = (rows["double_occupancy"], rows["energy/correlation"], states.work)
        return moments, *charges, *scalars, states.correlation.sum(axis=(1, 2))

    assert_close(rows(Rotation.from_rotvec([0.7, -1.1, 0.4])), rows(Rotation.identity()), 1e-9)


def test_flips_may_be_fetched_in_many_strips_and_messages(comm, monkeypatch):
    problem = random_problem(31, FreeState((5,)), sites=7, flips=True)
    options = SHORT | {"t_end": 0.05, "every": 0.05}
    expected, _ = run(started(problem, **options))
    monkeypatch.setattr(halo, "STRIP_BYTES", 1)
    monkeypatch.setattr(halo, "MESSAGE_ROWS", 5)
    assert_same(run(started(problem, comm, **options))[0], expected, 1e-12)


@pytest.mark.parametrize("name", ["flips, product", "late flips, free"])
def test_flips_resume_on_any_number_of_ranks(name, comm):
    options = SHORT | {"every": 0.25}
    solver = started(STEADY[name], comm, **options)
    solver.step()
    source, (expected, _) = MemorySource(solver), run(solver)
    part = comm.Split(comm.rank // 2)
    for ranks, tolerance in ((comm, 0), (part, 1e-11)):
        resumed = make(STEADY[name], ranks, **options)
        resumed.restore(source)
        assert_same(run(resumed)[0], expected, tolerance)
    part.Free()


def test_a_kramers_pair_is_refused(comm):
    lattice = replace(Lattice.rectangular([2, 2], potential=[0.4, 0, 0.1, 0]), rashba=0.4)
    with pytest.raises(InputError, match=r"shell fills 1 of 2 degenerate.*lattice\.zeeman"):
        ExactSolver.check(hubbard(lattice, 2.0, FreeState((3,))))
    with pytest.raises(InputError, match=r"not unique.*lattice\.zeeman"):
        started(hubbard(lattice, 2.0, GroundState((3,))), comm)
