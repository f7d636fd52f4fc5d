"""A flat cluster is drawn face on, however it lies."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import mpinegf
from mpinegf.plotting.views import View
from tests.jobs import small_job

LADDER = np.array([[x, y, 0.0] for y in range(4) for x in range(2)])
LINE = np.outer(range(4), [1.0, 0, 0])
TURNS = {
    "yz": ("y", 90),
    "diagonal wall": ("xz", [90, 45]),
    "tilted": ("xyz", [50, 20, 70]),
}


def started(**lattice):
    initial = {"state": "free", "particles": [1, 1]}
    sites = len(lattice["positions"]) if "positions" in lattice else np.prod(lattice["shape"])
    initial["potential"] = np.linspace(-1, 1, sites).tolist()
    tables = {"lattice": lattice, "initial": initial, "output": {"correlations": True}}
    return mpinegf.run(small_job("solver={method='hf',t_end=0}", "interaction.U=0", **tables))


def placed(positions, **more):
    return started(positions=positions.tolist(), cutoff=1.2, **more)


def mesh_of(run):
    """Return the axes of a structure map, the centres of its cells, and its values."""
    axes = mpinegf.plot(run, "charge-structure").axes[0]
    (mesh,) = axes.collections
    corners, values = np.asarray(mesh.get_coordinates()), np.asarray(mesh.get_array())
    sides = [corners[0, 1] - corners[0, 0], corners[1, 0] - corners[0, 0]]
    assert abs(np.linalg.det(sides)) > 0.1
    return axes, ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2), values.ravel()


@pytest.mark.parametrize(
    ("flat", "turn"),
    [(LADDER, "diagonal wall"), (LADDER, "tilted"), (LINE, "yz"), (LINE, "tilted")],
)
def test_a_turned_cluster_keeps_its_distances_and_its_structure_factor(flat, turn):
    run = placed(Rotation.from_euler(*TURNS[turn], degrees=True).apply(flat) + np.array([0, 5, 0]))
    figure = mpinegf.plot(run, "map")
    discs = figure.axes[0].collections[-1].get_offsets()
    assert_allclose(np.sort(pdist(discs)), np.sort(pdist(flat)), atol=1e-12)
    assert "mean" not in figure.axes[-1].get_ylabel()

    _, q, values = mesh_of(run)
    waves = np.exp(1j * q @ (run.positions @ View.of(run.positions).basis.T).T)
    expected = np.einsum("qi,stij,qj->q", waves.conj(), run.correlation[0], waves).real / len(flat)
    assert_allclose(values, expected, atol=1e-12)
    assert np.ptp(values) > 0.1 and len(q) >= 2 * len(flat)


def test_a_ribbon_in_the_xz_plane_is_drawn_as_one_in_the_xy_plane():
    lying = placed(LADDER, cell=[[0, 4, 0]])
    upright = placed(LADDER[:, [0, 2, 1]], cell=[[0, 0, 4]])
    axes = mpinegf.plot(upright, "map").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "z")
    (axes, *found), (_, *expected) = mesh_of(upright), mesh_of(lying)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("q_x", "q_z")
    assert_allclose(np.column_stack(found), np.column_stack(expected), atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "names"), [([3, 1, 2], "xz"), ([1, 3, 2], "yz"), ([3, 2, 1], "xy"), ([1, 1, 6], "xz")]
)
def test_a_flat_cuboid_shows_every_site(shape, names):
    run = started(shape=shape)
    axes = mpinegf.plot(run, "map").axes[0]
    assert axes.get_xlabel() + axes.get_ylabel() == names
    assert axes.images[0].get_array().shape == tuple(shape["xyz".index(n)] for n in names[::-1])
    assert_allclose(axes.images[0].get_array().ravel(), run.density[0, 0])
    assert_allclose(mesh_of(run)[2], mpinegf.structure_factor(run).charge[0], atol=1e-12)


def test_a_rod_along_z_is_cut_across_z():
    run = placed(np.array(list(product(range(2), range(2), range(3))), float), cell=[[0, 0, 3]])
    assert mesh_of(run)[2].max() == pytest.approx(mpinegf.structure_factor(run).charge.max())


def test_a_buckled_sheet_is_flat_but_a_tetrahedron_and_a_bilayer_are_not():
    sheet = np.array([[x, 0.4 * ((x + z) % 2), z] for x in range(4) for z in range(4)])
    assert View.of(sheet).names() == ["x", "z"]
    assert View.of(np.vstack([np.eye(3), np.ones(3)])).deep
    assert View.of(np.array(list(product(range(5), range(2), range(5))), float)).deep
