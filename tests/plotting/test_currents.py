import numpy as np
import pytest
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose

import mpinegf
from tests.jobs import small_job


def arrows(lattice, **tables):
    """Return where the arrows are at t = 0.5, and their vectors."""
    run = mpinegf.run(small_job("solver.t_end=0.5", "interaction.U=0", lattice=lattice, **tables))
    axes = mpinegf.plot(run, "current-map", times=[0.5]).axes[0]
    (quiver,) = (each for each in axes.collections if isinstance(each, Quiver))
    return np.c_[quiver.X, quiver.Y], np.c_[quiver.U, quiver.V]


def test_a_periodic_bond_sticks_out_at_both_edges():
    places, vectors = arrows({"shape": [4], "periodic": True})
    assert_allclose(places, [[x - 0.5, 0] for x in range(5)])
    # The particles leave the sites 0 and 1 both ways.
    assert_allclose(vectors, [[0.85 * way, 0] for way in (-1, 0, 1, 0, -1)], atol=1e-9)


def test_an_arrow_does_not_depend_on_how_its_bond_is_listed():
    square = {"positions": [[0, 0], [1, 0], [0, 1], [1, 1]]}
    bonds = [[1, 0, 1], [0, 2, 1], [3, 1, 1], [2, 3, 1]]
    places, vectors = arrows(square | {"bonds": bonds}, initial={"up": [0], "down": []})
    assert_allclose(places, [[0, 0.5], [0.5, 0], [0.5, 1], [1, 0.5]])
    late = np.tan(0.5) ** 2
    assert_allclose(vectors, 0.85 * np.array([[0, 1], [1, 0], [late, 0], [0, late]]), atol=1e-7)


def test_bonds_behind_each_other_share_an_arrow():
    _, vectors = arrows({"shape": [2, 2, 2]})
    assert_allclose(vectors, [[0, 0], [0.85, 0], [0.85, 0], [0, 0]], atol=1e-9)


def test_a_cluster_without_positions_is_refused():
    with pytest.raises(mpinegf.InputError, match=r"run it with lattice\.positions"):
        arrows({"bonds": [[0, 1, 1]]}, initial={"up": [0], "down": []})
