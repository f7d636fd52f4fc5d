import numpy as np
import pytest

import mpinegf
from mpinegf.model.drives import Custom, Pulse, Quench, Step
from mpinegf.model.grid import TimeGrid
from mpinegf.model.observables import DATASETS, Observables
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import ProductState
from tests.jobs import small_job
from tests.support import hubbard, random_lattice

GRID = TimeGrid(every=0.1, stride=1, last=100)
PULSE = {"kind": "pulse", "amplitude": [0.8, 0.3], "frequency": 2, "center": 0.5, "width": 0.4}


def random_states(count, sites):
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(count, 2, sites, sites, 2)) @ [1, 1j]
    return matrices @ matrices.conj().swapaxes(2, 3) / 40, rng.random((count, sites))


def snapshots(problem, matrices, double_occupancy):
    each = [Snapshot.of(problem.lattice, matrix, np.zeros(1)) for matrix in matrices]
    return Snapshot.stacked(each)._replace(double_occupancy=double_occupancy)


def driven_problem():
    lattice = random_lattice(5, seed=1)
    term = random_lattice(5, seed=2).one_body()
    drives = (
        Step((1,), 2.0, start=0.3, spins=(0,)),
        Quench(3.0, start=0.55),
        Pulse((0.5, 0.2), 2.0, 0.4, 0.3),
        Custom(lambda time: np.sin(time) * term, lattice, 1.0, start=0.7),
    )
    return hubbard(lattice, 1.0, ProductState((0,), (1,)), drives)


def test_energies_are_traces_with_the_hamiltonian_after_each_jump():
    problem, (matrices, pairs) = driven_problem(), random_states(10, 5)
    rows = Observables(problem, GRID).evaluate(np.arange(10), snapshots(problem, matrices, pairs))
    for node, index in enumerate([0, 0, 0, 1, 1, 1, 2, 3, 3, 3]):
        one_body, U = problem.segment(index).one_body(node / 10).dense(), 1.0 if node < 6 else 3.0
        density = np.einsum("sii->si", matrices[node]).real
        potential = np.einsum("sii,si", one_body, density).real
        trace = np.einsum("sij,sji", one_body, matrices[node]).real
        assert rows["energy/potential"][node] == pytest.approx(potential)
        assert rows["energy/kinetic"][node] == pytest.approx(trace - potential)
        assert rows["energy/hartree_fock"][node] == pytest.approx(U * density[0] @ density[1])
        assert rows["energy/total"][node] == pytest.approx(trace + U * pairs[node].sum())
        natural = np.linalg.eigvals(matrices[node]).real
        assert rows["natural_occupation_range"][node] == pytest.approx(
            [natural.min(), natural.max()]
        )


@pytest.mark.parametrize("driven", [False, True])
def test_batches_do_not_change_a_bit(driven):
    problem = (
        driven_problem() if driven else hubbard(random_lattice(5, 1), 1, ProductState((0,), ()))
    )
    observables, (matrices, pairs) = Observables(problem, GRID), random_states(11, 5)
    whole = observables.evaluate(np.arange(11), snapshots(problem, matrices, pairs))
    assert all(rows.shape[1:] == DATASETS[name].row_shape(problem) for name, rows in whole.items())
    for span in (slice(0, 1), slice(1, 4), slice(4, 11)):
        part = observables.evaluate(
            np.arange(11)[span], snapshots(problem, matrices[span], pairs[span])
        )
        for name, rows in part.items():
            np.testing.assert_array_equal(rows, whole[name][span], err_msg=name)


@pytest.mark.parametrize("method", ["gkba", "exact"])
def test_currents_obey_the_continuity_equation_under_a_pulse(method):
    job = small_job(
        f"solver.method={method}",
        lattice={"shape": [3, 2], "periodic": [True, False]},
        initial={"state": "product", "up": [0, 1], "down": [4]},
        solver={"t_end": 0.6},
        output={"every": 0.01},
        drive=[PULSE],
    )
    result = mpinegf.run(job)
    n, incidence = result.density, np.diff(np.eye(6)[result.bonds], axis=1)[:, 0]
    rate = (n[:-4] - 8 * n[1:-3] + 8 * n[3:-1] - n[4:]) / 0.12
    assert np.abs(rate).max() > 0.5
    np.testing.assert_allclose(rate, result.bond_current[2:-2] @ incidence, atol=2e-6)


@pytest.mark.parametrize(
    ("closing", "down", "warned"), [(1, [1], True), (0.2, [1], False), (1, [0, 2], False)]
)
def test_a_staggered_magnetization_without_sublattices_is_doubted(closing, down, warned):
    triangle = {"bonds": [[0, 1, 1], [1, 2, 1], [2, 0, closing]]}
    job = small_job("solver.t_end=0", lattice=triangle, initial={"up": [0, 2], "down": down})
    result = mpinegf.run(job)
    assert ["two sublattices" in text for text in result.warnings] == [True] * warned
    if not warned:
        assert result.staggered_magnetization[0] == pytest.approx(1 if down == [1] else 0)
    assert mpinegf.compare(result, result).warnings == ()
    about_it = mpinegf.compare(result, result, quantity="staggered_magnetization")
    assert about_it.warnings == result.warnings


def test_free_dimer_has_the_closed_forms():
    result = mpinegf.run(
        small_job(
            "interaction.U=0",
            lattice={"shape": [2]},
            initial={"state": "product", "up": [0], "down": []},
        )
    )
    phase = 2 * result.time
    np.testing.assert_allclose(result.bond_current[:, 0, 0], np.sin(phase), atol=1e-9)
    np.testing.assert_allclose(result.cloud_width, np.abs(np.sin(phase)) / 2, atol=1e-7)
    np.testing.assert_allclose(result.staggered_magnetization, np.cos(phase) / 2, atol=1e-9)
