import numpy as np
import pytest

from mpinegf.model.lattice import Lattice


@pytest.mark.parametrize("shape", [[5], [4, 3], [3, 4, 5]])
@pytest.mark.parametrize("periodic", [False, True])
def test_levels_are_those_of_the_closed_form(shape, periodic):
    levels = np.zeros(1)
    for n in shape:
        momenta = (
            2 * np.pi * np.arange(n) / n if periodic else np.pi * np.arange(1, n + 1) / (n + 1)
        )
        levels = np.add.outer(levels, -1.4 * np.cos(momenta)).ravel()
    lattice = Lattice.rectangular(shape, periodic, hopping=0.7)
    np.testing.assert_allclose(np.linalg.eigvalsh(lattice.one_body()), np.sort(levels), atol=1e-13)
    assert lattice.band_width() == pytest.approx(np.ptp(levels))


def test_band_width_of_a_large_cluster_is_a_close_bound():
    exact = 8 * np.cos(np.pi / 31)
    assert exact <= Lattice.rectangular([30, 30]).band_width() < 1.01 * exact


def test_sites_count_along_x_first():
    lattice = Lattice.rectangular([2, 3, 4])
    assert lattice.positions[1 + 2 * (2 + 3 * 1)].tolist() == [1, 2, 1]


def test_short_periodic_directions_add_no_bond():
    assert Lattice.rectangular([2, 1], periodic=True).one_body().tolist() == [[0, -1], [-1, 0]]


def test_bond_vectors_take_the_short_way():
    assert Lattice.rectangular([3], periodic=True).bond_vectors.tolist() == [[-1]] * 3


def test_sublattices_of_separate_pieces():
    lattice = Lattice(np.array([[1, 0], [1, 4], [2, 3]]), np.ones(3), np.zeros(5))
    assert lattice.sublattice.tolist() == [1, -1, 1, -1, 1]
