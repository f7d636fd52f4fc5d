"""The plain twin against the reference tables and closed forms, and its two forms together."""

import ast
from dataclasses import replace

import numpy as np
import pytest

import mpinegf
from mpinegf import twin
from mpinegf.model.drives import Custom, Kick, Pulse, Quench, Step
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, GroundState, ProductState
from tests.support import REFERENCE, ROOT, hubbard, random_lattice

FORMS = ["site-basis", "memory-integral"]
DIMER = hubbard(Lattice.rectangular([2]), 0.0, FreeState((1, 1)))
#: Between them, these have every self-energy and every term. The first rows tell them apart.
TABLES = {
    "chain4-damped-second-born": 3,
    "general-bond-v-polarized-second-born": 2,
    "general-ohno-gw": 2,
    "general-ohno-hartree-fock": 2,
    "general-rashba-second-born": 2,
    "general-site-u-t-matrix": 3,
    "general-zeeman-second-born": 2,
    "ladder-polarized-gw": 2,
    "ladder-polarized-t-matrix-ph": 2,
}


def deviation(name, rows, form="site-basis"):
    """The greatest error in an occupation, the magnetization or the correlation energy."""
    table = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)[:rows]
    problem = mpinegf.read_job(REFERENCE / f"{name}.toml").problem()
    found = twin.propagate(problem, table["time"], correlated="fock" not in name, form=form)
    up, down = np.einsum("tsii->sit", found.density_matrix).real
    flips = 0 * up if found.flip_matrix is None else np.einsum("tii->it", found.flip_matrix)
    columns = {"up": up, "down": down, "mx": 2 * flips.real, "my": -2 * flips.imag}
    values = {f"{key}_{i}": row for key, rows in columns.items() for i, row in enumerate(rows)}
    pairs = found.double_occupancy - (up * down - np.abs(flips) ** 2).T
    values["correlation_energy"] = pairs @ problem.interaction.on_site
    if (between := problem.interaction.between) is not None:
        exchange = (np.abs(found.density_matrix) ** 2).sum(axis=1)
        beyond = found.correlation.sum(axis=(1, 2)) + exchange
        values["correlation_energy"] += (between * beyond).sum(axis=(1, 2)) / 2
    return np.max([np.abs(values[key] - table[key]) for key in table.dtype.names[1:]])


@pytest.mark.parametrize(("name", "rows"), TABLES.items())
def test_the_site_basis_gives_the_reference_tables(name, rows):
    assert deviation(name, rows) < 1e-9


@pytest.mark.parametrize("name", ["chain4-damped-second-born", "chain8-hartree-fock"])
def test_the_memory_integral_gives_the_reference_tables(name):
    assert deviation(name, 3, "memory-integral") < 1e-9


def test_the_two_forms_are_one_theory():
    state = GroundState((1, 2), 0.3, np.array([0.4, 0, -0.3]), 0.31, 0.3)
    drives = (
        Step((0,), 2.0, 0.11, 0.5, spins=(0,)),
        Kick((1,), 0.7, 0.25),
        Quench((0.0, 0.9, -0.5), 0.4, 0.3),
        Pulse((0.4, -0.3), 2.0, 0.4, 0.7),
    )
    problem = hubbard(random_lattice(3, seed=2), (1.2, -0.7, 1.5), state, drives, damping=0.07)
    times = [0, 0.25, 0.75]
    first, second = (twin.propagate(problem, times, form=form) for form in FORMS)
    assert np.abs(first.density_matrix - second.density_matrix).max() < 1e-9
    assert np.abs(first.double_occupancy - second.double_occupancy).max() < 1e-9
    mean_field = twin.propagate(problem, times, correlated=False)
    assert np.abs(first.density_matrix - mean_field.density_matrix).max() > 1e-2


@pytest.mark.parametrize("form", FORMS)
def test_a_jump_has_happened_at_its_own_time_however_that_is_rounded(form):
    problem = replace(DIMER, drives=(Kick((0,), 0.7, 0.1 + 0.2),))
    found = twin.propagate(problem, [0.29, 0.3], form=form).density_matrix[:, 0, 0, 1]
    assert np.abs(found - [0.5, 0.5 * np.exp(-0.7j)]).max() < 1e-12


def test_a_brief_pulse_on_a_state_at_rest_is_not_stepped_over():
    def field(time):  # It commutes with itself at all times, and there is no hopping.
        return np.array([[0, 10], [10, 0]]) / np.cosh((time - 1.5) / 0.03) ** 2

    lattice = replace(DIMER.lattice, hopping=0 * DIMER.lattice.hopping)
    problem = hubbard(lattice, 0.0, ProductState((0,), (0,)), (Custom(field, lattice, 2),))
    found = twin.propagate(problem, [2]).density_matrix[0, 0, 1, 1]
    assert found == pytest.approx(np.sin(10 * 2 * 0.03) ** 2, abs=1e-9)


@pytest.mark.parametrize("times", [[], [-0.1], [0.2, 0.1]])
def test_times_must_ascend_from_the_start(times):
    with pytest.raises(ValueError, match="ascend from t = 0"):
        twin.propagate(DIMER, times)


def test_the_memory_integral_refuses_what_it_does_not_hold():
    with pytest.raises(ValueError, match="second Born"):
        twin.propagate(replace(DIMER, self_energy="gw"), [1], form="memory-integral")


def test_it_shares_only_the_model_with_the_solvers():
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "mpinegf" / "twin").glob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    ours = {name.split(".")[1] for name in modules if name.startswith("mpinegf")}
    assert ours == {"model", "twin"}
