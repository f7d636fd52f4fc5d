"""Long-range interaction and spin terms, from the job to the results."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mpinegf
from tests.jobs import small_job

RANDOM = np.random.default_rng(0)
FIELDS, DRIVE = RANDOM.normal(size=(4, 3)) / 2, np.array([0.5, -0.3, 0.4])
U, V = np.array([1.0, 0.6, -0.4, 0.8]), np.triu(RANDOM.uniform(0.2, 0.6, (4, 4)), 1)
SQUARE = {"shape": [2, 2], "potential": [0.4, 0, -0.3, 0.1]}
SPINNING = {
    "lattice": SQUARE | {"zeeman": FIELDS, "rashba": 0.3},
    "initial": {"state": "free", "particles": 3},
}
RELEASED = {"lattice": SQUARE, "initial": {"up": [0, 1], "down": [0]}}


def run(method, tables, coupling=1.0, between=V, *overrides):
    interaction = {"U": coupling * U, "V": coupling * (between + between.T), "background": 0.75}
    name = f"solver.{'method' if method in ('exact', 'hf') else 'self_energy'}={method}"
    changes = name, "output.correlations=true", *overrides
    return mpinegf.run(small_job(*changes, interaction=interaction, **tables))


@pytest.mark.parametrize(
    ("method", "tables"),
    [("hf", SPINNING), ("second-born", SPINNING), ("second-born", RELEASED), ("gw", RELEASED)],
)
def test_energy_and_particles_are_conserved(method, tables):
    result = run(method, tables, 1.0, V, "solver.t_end=6")
    assert np.ptp(result.energy.hartree_fock) > 0.01
    assert np.ptp(result.energy.total) < 1e-7
    assert np.abs(result.density.sum(axis=(1, 2)) - 3).max() < 1e-8


@pytest.mark.parametrize(
    ("method", "tables", "between", "order"),
    [
        ("hf", SPINNING, V, 2),
        ("second-born", SPINNING, V, 3),
        ("second-born", RELEASED, V, 3),
        ("gw", RELEASED, V, 2),
        *((name, RELEASED, 0 * V, 3) for name in ("second-born", "t-matrix", "t-matrix-ph", "gw")),
    ],
)
def test_the_order_of_the_error_in_the_coupling(method, tables, between, order):
    """Correlation functions are right to one order less than occupations."""
    errors = []
    for coupling in 0.04, 0.02:
        ours, exact = (run(name, tables, coupling, between) for name in (method, "exact"))
        differences = ours.magnetization - exact.magnetization, ours.correlation - exact.correlation
        errors.append([np.abs(each).max() for each in differences])
    assert np.log2(np.divide(*errors)) == pytest.approx([order, order - 1], abs=0.15)


@pytest.mark.parametrize("method", ["hf", "second-born", "exact"])
def test_turning_all_spins_and_fields_turns_the_magnetization_alone(method):
    results, rotation = [], Rotation.from_rotvec([0.7, -1.1, 0.4])
    for turn in Rotation.identity(), rotation:
        lattice = SQUARE | {"zeeman": turn.apply(FIELDS)}
        drive = {"kind": "zeeman", "field": turn.apply(DRIVE), "sites": [0, 3], "frequency": 2}
        results.append(
            run(method, SPINNING | {"lattice": lattice, "drive": drive}, 1.0, V, "solver.t_end=1")
        )
    plain, turned = results
    assert np.abs(plain.magnetization - turned.magnetization).max() > 0.1
    for ours, theirs in (
        (turned.magnetization, rotation.as_matrix() @ plain.magnetization),
        (turned.density.sum(axis=1), plain.density.sum(axis=1)),
        (turned.bond_current.sum(axis=1), plain.bond_current.sum(axis=1)),
        (turned.correlation.sum(axis=(1, 2)), plain.correlation.sum(axis=(1, 2))),
        (turned.double_occupancy, plain.double_occupancy),
        *zip(vars(turned.energy).values(), vars(plain.energy).values(), strict=True),
    ):
        assert np.abs(ours - theirs).max() < 1e-9


@pytest.mark.parametrize("method", ["hf", "second-born", "exact"])
def test_the_balance_holds_with_every_drive_at_once(method):
    drives = [
        {"kind": "pulse", "amplitude": [0.5, 0.2], "frequency": 2, "center": 1, "width": 1},
        {"kind": "zeeman", "field": DRIVE, "frequency": 2, "start": 0.33, "stop": 1.4},
        {"kind": "projectile", "strength": 1, "position": [0, 2, -1], "velocity": [0, 0, 1]},
        {"kind": "quench", "U": 0.2, "start": 0.5, "duration": 1.1},
        {"kind": "kick", "sites": [2], "amplitude": 0.5, "time": 0.9, "spin": "up"},
    ]
    result = run(method, SPINNING | {"drive": drives})
    assert np.ptp(result.energy.total) > 0.1
    assert 0 < np.abs(result.energy_drift).max() < 1e-7


@pytest.mark.parametrize(
    ("term", "partners"),
    [("interaction.V=0.4", ["gw", "hartree-fock"]), ("lattice.rashba=0.3", ["hartree-fock"])],
)
def test_the_cross_check_takes_the_partners_that_can_run(term, partners):
    job = small_job(term, "solver.t_end=10")
    found = mpinegf.crosscheck(job, exact=False)
    assert list(found.differences) == partners and found.conclusive
    assert any("may well hold for longer" in text for text in found.warnings)
    truth = mpinegf.compare(mpinegf.run(job), mpinegf.run(job, overrides=["solver.method=exact"]))
    assert truth.difference[truth.time <= found.trusted_until].max() < 2 * found.threshold
    assert truth.passes_at / 3 < found.trusted_until
    assert list(mpinegf.crosscheck(job).differences) == ["exact"]


def test_a_twisted_rashba_ring_has_its_closed_form_levels():
    lattice = {"shape": [5], "periodic": True, "twist": [0.7], "rashba": 0.4}
    problem = small_job(lattice=lattice).problem()
    found = np.linalg.eigvalsh(problem.lattice.hamiltonian().in_sectors(problem.sectors)[0])
    waves = (2 * np.pi * np.arange(5) + 0.7) / 5
    expected = -2 * np.cos(waves) + np.outer([1, -1], 2 * 0.4 * np.sin(waves))
    assert np.abs(found - np.sort(expected.ravel())).max() < 1e-13
