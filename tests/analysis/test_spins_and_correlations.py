"""Magnetization, correlations and structure factors, of results that an oracle has made."""

from dataclasses import replace
from io import BytesIO
from math import inf

import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from mpi4py import MPI
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mpinegf
from mpinegf import InputError, compare, plot, structure_factor
from mpinegf.cli import command
from mpinegf.model.grid import TimeGrid
from mpinegf.parallel.blocks import Block
from mpinegf.simulation.recorder import Recorder
from mpinegf.solvers.base import Setup, Solver, Tolerances
from mpinegf.storage.layout import write_results
from mpinegf.storage.results import PROVENANCE
from tests.analysis.test_tables import observables
from tests.jobs import small_job
from tests.model.many_body import ManyBody, spinful_matrix
from tests.support import ROOT

SPACE = ManyBody(4)
SQUARE, OUTPUT = {"shape": [2, 2]}, {"every": 0.25, "density_matrix": True, "correlations": True}


class Unjudged(Solver):
    @classmethod
    def tolerances(cls, setup):
        return Tolerances(runaway_particles=inf)


def recorded(path, field):
    """Record a square that starts with three spins up and one down, in a uniform field."""
    job = small_job(
        lattice=SQUARE | {"zeeman": field},
        initial={"up": [0, 1, 2], "down": [1]},
        output=OUTPUT,
    )
    problem, lattice = job.problem(), job.lattice.build()
    hamiltonian = SPACE.one_body(spinful_matrix(lattice, field))
    step = expm(-0.25j * (hamiltonian + SPACE.interaction(np.full(4, 0.5), np.zeros((4, 4)), 0)))
    states = [np.all(SPACE.numbers.T == [[1, 0], [1, 1], [1, 0], [0, 0]], axis=(1, 2)) + 0j]
    setup = Setup(problem, TimeGrid(0.25, 1, 8), density_matrix=True, correlations=True)
    recorder = Recorder(Unjudged, setup, active=True)
    for node in range(9):
        recorder.add(node, SPACE.snapshot(lattice, states[-1], problem.spin_flips))
        states.append(step @ states[-1])
    recorder.flush()
    geometry = {"bonds": Block.whole(lattice.bonds), "positions": Block.whole(lattice.positions)}
    attributes = {"job": job.to_toml(), "dt": 0.25, "stepping_seconds": 0, "status": "finished"}
    attributes |= dict.fromkeys([*PROVENANCE, "warnings"], "") | {"rows": 9}
    write_results(path, MPI.COMM_SELF, recorder.blocks(9) | geometry, attributes)
    return mpinegf.load(path), np.array(states[:-1])


@pytest.fixture(scope="module")
def turning(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("runs") / "turning.h5", [0.4, 0, 0])


def free_fermions(lattice, particles):
    """Return the result of a free ground state, whose correlations follow from Wick's theorem."""
    job = small_job(lattice=lattice, initial={"state": "free", "particles": [particles] * 2})
    built = job.lattice.build()
    filled = np.linalg.eigh(built.one_body())[1][:, :particles]
    rho = filled @ filled.T
    correlation = np.multiply.outer(np.eye(2), np.diag(rho.diagonal()) - rho**2)
    return replace(
        mpinegf.load(ROOT / "tests/storage/format-1/gkba-pulse.h5"),
        job=job,
        positions=built.positions,
        time=np.array([0, 0.25]),
        density=np.full((2, 2, built.sites), rho.diagonal()),
        correlation=np.array([correlation] * 2),
    )


def test_the_total_spin_precesses_and_the_file_keeps_all_of_the_density_matrix(turning):
    run, states = turning
    angle = 0.8 * run.time
    expected = 2 * np.array([0 * angle, -np.sin(angle), np.cos(angle)])
    assert_allclose(run.magnetization.sum(axis=2).T, expected, atol=1e-12)
    assert run.spin_flips and np.abs(run.particle_drift).max() < 1e-12
    assert_allclose(run.spin_flip_matrix[5], SPACE.density_matrix(states[5])[0, :, 1], atol=1e-14)
    with xarray.open_dataset(run.path, engine="h5netcdf") as dataset:
        assert dataset["magnetization"].dims == ("time", "axis", "site")
        assert dataset["correlation"].dims == ("time", "spin", "spin2", "site", "site2")


def test_a_released_file_has_a_magnetization_along_z():
    run = mpinegf.load(ROOT / "tests/storage/format-1/hartree-fock-unequal.h5")
    along_z = run.density[:, 0] - run.density[:, 1]
    assert along_z.any() and not run.spin_flips and run.correlation is None
    assert np.array_equal(run.magnetization, np.stack([0 * along_z, 0 * along_z, along_z], axis=1))
    assert "mz_0" not in observables(run)
    assert np.array_equal(observables(run, ["magnetization"])["mz_1"], along_z[:, 1])
    for refused in (structure_factor, lambda run: observables(run, ["correlations"])):
        with pytest.raises(InputError, match=r"output\.correlations = true"):
            refused(run)


def test_a_structure_factor_is_the_variance_of_a_density_wave(turning):
    (run, states), q = turning, [[0.7, -1.9], [np.pi, np.pi]]
    found, weights = structure_factor(run.path, q), np.abs(states) ** 2
    for values, sign in ((found.charge, 1), (found.spin, -1)):
        waves = np.exp(-1j * (q @ run.positions.T)) @ (SPACE.numbers[0] + sign * SPACE.numbers[1])
        variance = weights @ np.abs(waves.T) ** 2 - np.abs(weights @ waves.T) ** 2
        assert_allclose(values, variance / 4, atol=1e-13)
    assert np.array_equal(structure_factor(run, q[0]).q, q[:1])
    assert_allclose(structure_factor(run).q / np.pi, [[0, 0], [1, 0], [0, 1], [1, 1]])


def test_a_free_ring_has_a_structure_factor_linear_in_q():
    run = free_fermions({"shape": [10], "periodic": True}, 5)
    found = structure_factor(run)
    assert_allclose(found.q[:, 0], 2 * np.pi * np.arange(10) / 10)
    assert_allclose(found.charge[0], 1 - np.abs(found.q[:, 0] / np.pi - 1), atol=1e-13)
    assert_allclose(found.spin, found.charge, atol=1e-13)
    assert found.warnings == () and "does not fit" in structure_factor(run, 1.0).warnings[0]


def test_the_grid_of_a_tilted_ring_fits_its_cell():
    direction, bonds = np.array([1.2, 1.6]), [[n, (n + 1) % 6] for n in range(6)]
    ring = {"bonds": bonds, "positions": np.outer(range(6), direction), "cell": [6 * direction]}
    found = structure_factor(free_fermions(ring, 3))
    phases = found.q @ direction
    assert_allclose(phases, np.linspace(-2 * np.pi, 2 * np.pi, 13), atol=1e-13)
    assert_allclose(found.charge[0], 1 - np.abs(np.abs(phases) / np.pi - 1), atol=1e-13)


@pytest.mark.parametrize("q", [[1], [1, 2, 3], [[1, 2], [3]], [[1], 2], [np.nan, 0], "M", []])
def test_bad_wave_vectors(turning, q):
    with pytest.raises(InputError, match=r"^q: "):
        structure_factor(turning[0], q)


def test_a_structure_factor_needs_positions():
    with pytest.raises(InputError, match=r"lattice\.positions"):
        structure_factor(free_fermions({"bonds": [[0, 1]]}, 1))


def test_export_names_the_new_columns(turning):
    run, _ = turning

    def export(*options):
        done = CliRunner().invoke(command, ["export", str(run.path), *options])
        names, *rows = (line.split(",") for line in done.stdout.splitlines() or [""])
        return done.exception, dict(zip(names, np.array(rows, float).T, strict=False))

    _, table = export()
    assert np.array_equal(table["my_2"], run.magnetization[:, 1, 2])
    assert np.array_equal(table["charge_structure_3.14159_0"], structure_factor(run).charge[:, 1])
    _, table = export("--only", "correlations,structure-factor", "--q", "-2pi/3,0.5")
    assert np.array_equal(table["correlation_up_down_1_3"], run.correlation[:, 0, 1, 1, 3])
    expected = structure_factor(run, [-2 * np.pi / 3, 0.5]).spin[:, 0]
    assert np.array_equal(table["spin_structure_-2.0944_0.5"], expected)
    assert export("--q", "pi/0,1")[0].code == 2
    for options in (["--q", "1"], ["--q", "1,1", "--only", "energy"]):
        assert isinstance(export(*options)[0], InputError)


def test_compare_sees_the_direction_of_the_spins(turning, tmp_path):
    (run, _), (other, _) = turning, recorded(tmp_path / "other.h5", [-0.4, 0, 0])
    assert compare(run, other).largest < 1e-12
    assert compare(run, other, quantity="correlation").largest < 1e-12
    apart = compare(run, other, quantity="magnetization", site=2).difference
    assert_allclose(apart, 2 * np.abs(run.magnetization[:, 1, 2]), atol=1e-12)
    apart = compare(run, other, quantity="density_matrix").difference
    assert_allclose(apart, 2 * np.abs(run.spin_flip_matrix).max(axis=(1, 2)), atol=1e-12)


def test_plots_show_the_magnetization_and_the_structure_factors(turning):
    run, _ = turning
    curves = plot(run, sites=[2]).axes[2].lines
    assert np.array_equal([line.get_ydata() for line in curves], run.magnetization[:, :, 2].T)
    pixels = plot(run, "spin-map-y", times=[1]).axes[0].images[0].get_array()
    assert np.array_equal(pixels.ravel(), run.magnetization[4, 1])

    found = structure_factor(run)
    charge, spin = plot(run, "structure-factor", q=[np.pi, 0]).axes[0].lines
    assert_allclose([charge.get_ydata(), spin.get_ydata()], [found.charge[:, 1], found.spin[:, 1]])
    _, spin = plot(run, "structure-factor").axes[0].lines
    assert spin.get_ydata().max() == pytest.approx(found.spin.max())
    (mesh,) = plot(run, "spin-structure", times=[1]).axes[0].collections
    assert np.array_equal(mesh.get_array().ravel(), found.spin[4])
    assert_allclose(mesh.get_coordinates()[0, 1], [np.pi / 2, -np.pi / 2])
    with pytest.raises(InputError, match="q is for the panel structure-factor"):
        plot(run, q=[0, 0])


@pytest.mark.parametrize("shape", [[4], [3, 1], [2, 2, 2]])
def test_structure_maps_are_drawn_in_any_dimension(shape):
    run = free_fermions({"shape": shape}, 1)
    figure = plot(run, "charge-structure")
    figure.savefig(BytesIO(), format="png", dpi=30)
    greatest = figure.axes[0].collections[0].get_array().max()
    assert greatest == pytest.approx(structure_factor(run).charge.max())
