"""The samples against a plain integration of their equation, on any ranks and after a resume."""

import tracemalloc

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import mpinegf
from mpinegf.model.drives import Custom, Kick, Pulse, Quench, Step
from mpinegf.model.states import FractionalState, FreeState, GroundState, ProductState
from mpinegf.simulation.planning import Plan
from mpinegf.solvers.ensemble import samples, solver, sparse
from tests.solvers.ensemble.support import build, ensemble_job, sample_matrices, started
from tests.support import MemorySource, hubbard, measured, propagate, random_lattice

LATTICE = random_lattice(5, seed=1)
TERM = np.array([random_lattice(5, seed).one_body() for seed in (2, 3)])
DRIVES = (
    Kick((0,), 0.7, spins=(0,)),
    Step((1, 2), 1.5, start=0.3137, stop=0.32, spins=(1,)),
    Kick((3,), -40.0, time=0.5),
    Quench((0.0, 1.0, -0.5, 0.3, 0.8), start=0.61),
    Pulse((0.4, -0.3), 2.0, 0.6, 0.4),
    Custom(lambda time: np.sin(2 * time) * TERM, LATTICE, 1.0, stop=0.77),
)
PROBLEMS = {
    "product": hubbard(LATTICE, 1.0, ProductState((0, 1), (0, 2, 3, 4))),
    "driven": hubbard(LATTICE, 1.0, FreeState((2, 1), temperature=0.4), DRIVES),
    "switched": hubbard(
        LATTICE, -1.0, GroundState((2, 1), 0, np.arange(5.0), 0.613, 0.2), DRIVES[:1]
    ),
    "fractional": hubbard(LATTICE, 1.0, FractionalState(np.linspace(0, 0.9, 10).reshape(2, 5))),
}


@pytest.fixture(params=["dense", "sparse"])
def flow(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(samples, "SMALL", 0)
        monkeypatch.setattr(solver, "SMALL", 0)


def hartree(problem, rho, end):
    """Integrate i dρ/dt = [h + U diag(ρ of the other spin), ρ] for each sample."""

    def rate(time, y, segment):
        rho_now = y.reshape(rho.shape)
        potential = segment.interaction.strength(time) * rho_now[:, ::-1] * np.eye(rho.shape[-1])
        h = segment.one_body(time).dense() + potential
        return (-1j * (h @ rho_now - rho_now @ h)).ravel()

    for segment in problem.segments():
        phase, span = np.exp(-1j * segment.kick), (segment.start, min(segment.stop, end))
        rho = rho * phase[:, :, None] * phase[:, None].conj()
        solution = solve_ivp(
            rate, span, rho.ravel(), "DOP853", args=(segment,), rtol=1e-9, atol=1e-10
        )
        rho = solution.y[:, -1].reshape(rho.shape)
    return rho


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_samples_obey_the_hartree_equation_to_second_order(name, flow):
    problem = PROBLEMS[name]
    initial = build(problem, 1, 0.1)
    initial._allocate()
    initial._draw()
    initial.node = initial.index = 0
    rho = hartree(problem, sample_matrices(initial), 1.0)
    density = np.einsum("nsii->nsi", rho).real
    pairs = [
        each.reshape(3, 2, *each.shape[1:]).mean(axis=1) for each in (density, density.prod(axis=1))
    ]
    expected = [
        rho.mean(axis=0),
        pairs[1].mean(axis=0),
        *(each.std(axis=0, ddof=1) / 3**0.5 for each in pairs),
    ]
    errors = []
    for dt in 1 / 16, 1 / 32:
        propagate(ensemble := started(problem, 1, dt))
        state = ensemble.measure()
        found = (
            state.density_matrix,
            state.double_occupancy,
            state.density_error,
            state.double_occupancy_error,
        )
        errors.append(np.max([np.abs(a - b).max() for a, b in zip(found, expected, strict=True)]))
    assert errors[1] < 1e-3
    assert 3 < errors[0] / errors[1] < 5


@pytest.mark.parametrize("periodic", [False, True])
def test_a_large_lattice_is_exact_without_interaction(periodic, monkeypatch):
    """The terms of the series follow each other through the sites, in rings shorter than those."""
    monkeypatch.setattr(sparse, "_LEAST_REACH", 1)
    lattice = {"shape": [3, 50], "periodic": periodic, "potential": np.sin(np.arange(150))}
    initial = {"up": [0, 70, 149], "down": sorted(set(range(150)) - {5, 77})}
    job = ensemble_job("interaction.U=0", "solver.samples=2", lattice=lattice, initial=initial)
    found, problem = mpinegf.run(job), job.problem()
    h, (i, j) = problem.lattice.one_body(), problem.lattice.bonds.T
    turn = expm(-1j * found.time[-1] * h)
    rho = turn @ problem.initial.density_matrix(problem.lattice) @ turn.conj().T
    assert found.natural_occupation_range is None
    assert np.abs(found.density[-1] - np.einsum("sii->si", rho)).max() < 1e-9
    assert np.abs(found.bond_current[-1] + 2 * (h[i, j] * rho[:, j, i]).imag).max() < 1e-9
    assert np.abs(found.energy.total - np.einsum("ij,sji->", h, rho)).max() < 1e-8


@pytest.mark.mpi(min_size=3)
@pytest.mark.parametrize(("name", "count"), [("driven", 26), ("product", 2)])
def test_the_samples_do_not_depend_on_the_ranks(name, count, flow):
    world, found = MPI.COMM_WORLD, []
    for comm in MPI.COMM_SELF, world.Split(world.rank // 2), world:
        ensemble = started(PROBLEMS[name], 0.5, 0.125, count, comm=comm)
        found.append((propagate(ensemble).density_matrix, sample_matrices(ensemble)))
    for mean, each in found[1:]:
        assert np.array_equal(each, found[0][1])
        assert np.abs(mean - found[0][0]).max() < 1e-14


@pytest.mark.parametrize("name", ["driven", "switched"])
def test_restoring_at_any_node_changes_no_bit(name, flow):
    arguments = PROBLEMS[name], 0.75, 0.125
    resumed, unbroken = started(*arguments), started(*arguments)
    while resumed.node < resumed.grid.last:
        source, resumed = MemorySource(resumed), build(*arguments)
        resumed.restore(source)
        resumed.step()
    propagate(unbroken)
    assert all(map(np.array_equal, measured(resumed), measured(unbroken)))
    assert resumed.measure().work == unbroken.measure().work


@pytest.mark.parametrize(("shape", "count"), [([8, 8], 64), ([100, 50], 16), ([250, 40], 4)])
def test_memory_is_as_predicted_and_holds_nothing_of_n_by_n(shape, count):
    job = ensemble_job(f"solver.samples={count}", "solver.t_end=0.25", lattice={"shape": shape})
    plan = Plan.of(job, 1)
    plan.solver.compile(plan.setup)
    mpinegf.run(ensemble_job())  # Imports take memory of their own.
    tracemalloc.start()
    mpinegf.run(job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.cost.memory + plan.result_bytes == pytest.approx(peak, rel=0.15)
