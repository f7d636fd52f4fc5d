import tracemalloc
from itertools import product

import numpy as np
import pytest
from scipy.sparse import diags_array

from mpinegf.errors import InputError
from mpinegf.job.lattice import LatticeTable
from mpinegf.model.lattice import grid_points
from tests.job.lattices import assert_levels, saved
from tests.job.support import job

TORUS = {"shape": [4, 4], "periodic": True}
PAIR = {"positions": [[0, 0], [1, 0]], "cutoff": 1.5}


def table(**keys):
    return job(lattice=keys).lattice


def test_jobs_without_the_newer_keys_are_stored_without_them():
    assert table(shape=4, flux=0, twist=0).document() == {
        "shape": (4,),
        "periodic": (False,),
        "hopping": 1.0,
    }
    assert table(bonds=[[0, 1]]).document() == {"sites": 2, "bonds": ((0, 1, 1.0),)}


def test_one_hopping_for_each_direction():
    along_x = -2 * np.cos(2 * np.pi * np.arange(5) / 5)
    assert_levels(
        table(shape=[5, 2], periodic=True, hopping=[1, 0.3]), along_x + np.c_[[0.3, -0.3]]
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"shape": 5, "periodic": True},
        {"shape": [1, 5], "periodic": [False, True]},
        {"positions": [0, 2, 4, 6, 8], "cell": 10, "cutoff": 3},
        {"positions": range(5), "cell": [5], "bonds": [[n, (n + 1) % 5] for n in range(5)]},
    ],
)
def test_a_twisted_ring(keys):
    ring = table(twist=0.8, **keys)
    assert_levels(ring, -2 * np.cos((2 * np.pi * np.arange(5) + 0.8) / 5))
    hopping = -saved(ring).one_body()
    assert [hopping[n, n - 1] for n in range(5)] == pytest.approx([np.exp(0.16j)] * 5)


def test_a_ring_of_bonds_with_a_cell_feels_a_pulse_as_a_shape_does():
    pulse = {"kind": "pulse", "amplitude": 0.5, "frequency": 2, "center": 4, "width": 1}
    ring = {"bonds": [[n, (n + 1) % 6] for n in range(6)], "positions": range(6), "cell": [6]}
    found, expected = (
        job(lattice=keys, drive=pulse).problem().segment(0).one_body(4.0).dense()
        for keys in (ring, {"shape": 6, "periodic": True})
    )
    assert np.array_equal(found, expected)


def test_hofstadter_levels():
    x, y = np.pi / 4 * np.array(list(np.ndindex(2, 8))).T
    inner = np.sqrt(12 + 2 * np.cos(4 * x) + 2 * np.cos(4 * y))
    levels = [np.sqrt(np.abs(4 + sign * inner)) for sign in (1, -1)]
    assert_levels(table(shape=[8, 8], periodic=True, flux=0.25), [*levels, *np.negative(levels)])


@pytest.mark.parametrize(
    ("keys", "corners"),
    [
        ({"shape": [5, 3], "periodic": True, "twist": [0.3, 1]}, [(1, 0), (0, 1), (-1, 0)]),
        ({"shape": [5, 3, 3], "periodic": True}, [(1, 0, 0), (0, 1, 0), (-1, 0, 0)]),
        ({"cell": [[5, 0], [2, 3]], "cutoff": 1.2}, [(1, 0), (0, 1), (-1, 0)]),
        ({"cell": [[2, 3], [9, 6]], "cutoff": 1.5}, [(1, 0), (0, 1)]),
    ],
)
def test_every_plaquette_of_a_torus_holds_the_same_flux(keys, corners):
    if "cell" in keys:
        keys = keys | {"positions": grid_points([5, 3]) + np.array([0.3, -7.1])}
    lattice = saved(table(flux=0.466667, **keys))
    hopping = -lattice.one_body()
    pairs = np.array(list(np.ndindex(hopping.shape)))
    vectors = lattice.separations(pairs).reshape(*hopping.shape, -1)
    area = 1 if len(corners) == 3 else 0.5
    for start in range(lattice.sites):
        path = [start]
        for step in corners:
            path.append(np.abs(vectors[:, path[-1]] - step).sum(axis=1).argmin())
        loop = hopping[np.roll(path, -1), path].prod()
        assert loop == pytest.approx(np.exp(-2j * np.pi * area * 7 / 15), abs=1e-12)


def test_the_gauge_of_an_open_cluster():
    (hopping,) = saved(table(bonds=[[0, 1]], positions=[[1, 2], [4, 3]], flux=0.01)).hopping
    assert hopping == pytest.approx(np.exp(2j * np.pi * 0.01 * -3 * 2.5))


@pytest.mark.parametrize("periodic", [0, 1, 2, 3])
def test_neighbours_in_a_skewed_cell(periodic):
    cell = np.array([[3, 0, 0], [7, 2.5, 0], [-2, 3, 2.8]])[:periodic]
    positions = np.random.default_rng(periodic).uniform(-2, 2, (25, 3))
    shifts = np.array(list(product(range(-9, 10), repeat=periodic))) @ cell
    pairs = np.stack(np.triu_indices(25, 1), axis=1)
    vectors = positions[pairs[:, 0]] - positions[pairs[:, 1]]
    distances = np.array([np.linalg.norm(vector - shifts, axis=1).min() for vector in vectors])
    lattice = saved(table(positions=positions, cell=cell, cutoff=1.6))
    assert lattice.bonds.tolist() == pairs[distances < 1.6].tolist()
    assert np.linalg.norm(lattice.separations(pairs), axis=1) == pytest.approx(distances)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"positions": [0, 0.99999, 2], "cutoff": 1}, "rounding decides"),
        ({"positions": [0, 1, 5], "cutoff": 1.5}, "first being site 2"),
        ({"positions": [0, 1], "cell": 2, "cutoff": 1.5}, "several images"),
        ({"positions": [0, 1, 2, 3, 4], "cell": 4, "cutoff": 1.5}, "0 and 4 lie at one place"),
    ],
)
def test_doubtful_cutoffs(keys, warning):
    assert warning in table(**keys).warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (TORUS | {"flux": 0.1}, "flux: .*nearest values are 0.0625 and 0.125"),
        ({"shape": 4, "flux": 0.1}, "flux: .*use lattice.twist"),
        (TORUS | {"twist": 1}, "twist: .*each of the 2 periodic"),
        ({"shape": 4, "twist": 1}, "twist: .*each of the 0 periodic"),
        ({"shape": 2, "periodic": True, "twist": 1}, "twist: needs a loop"),
        (TORUS | {"hopping": [1, 2, 3]}, "hopping: needs one J"),
        (TORUS | {"cell": [[4, 0]]}, "cell: does not go with shape"),
        (PAIR | {"cell": [4, 4]}, "cell: must be a list of periodic vectors"),
        (PAIR | {"cell": [[4, 0], [8, 0]]}, "cell: .*independent"),
        (PAIR | {"cell": [4]}, "cell: each vector needs 2"),
        (PAIR | {"cutoff": 0.5}, "cutoff: no two sites"),
        (PAIR | {"bonds": [[0, 1]]}, "bonds: does not go with cutoff"),
        (PAIR | {"elements": ["C"]}, "elements: needs an xyz file"),
        ({"cutoff": 1}, "cutoff: .*give lattice.positions"),
        ({"positions": range(4000), "cutoff": 1e4}, "cutoff: .*limit"),
        ({"wannier90": "a_hr.dat"}, "shape: is missing"),
        ({"shape": [1001, 1000]}, "shape: .*limit"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=rf"lattice\.{message}"):
        table(**keys)


def test_a_million_sites():
    lattice = LatticeTable.model_validate({"shape": [1000, 1000], "periodic": True}).build()
    assert (lattice.sites, len(lattice.bonds), np.ptp(lattice.level_range())) == (
        10**6,
        2 * 10**6,
        8,
    )


def test_a_sparse_matrix_stays_sparse():
    matrix = diags_array([1.0, 1.0], offsets=[-1, 1], shape=(10_000, 10_000))
    tracemalloc.start()
    lattice = LatticeTable.model_validate({"hopping": matrix}).build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert lattice.bonds[-1].tolist() == [9998, 9999]
    assert peak < 20 * 2**20
