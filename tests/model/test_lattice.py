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
    assert np.ptp(lattice.level_range()) == pytest.approx(np.ptp(levels))


def test_band_width_of_a_large_cluster_is_a_close_bound():
    exact = 8 * np.cos(np.pi / 31)
    assert exact <= np.ptp(Lattice.rectangular([30, 30]).level_range()) < 1.01 * exact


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


def square_with_diagonals(diagonal, layers=1):
    """Return 4 × 4 layers, which are joined more weakly than the diagonals, and their signs."""
    box = Lattice.rectangular([4, 4, layers])
    pairs = np.transpose(np.triu_indices(box.sites, 1))
    steps = np.abs(box.separations(pairs)) @ [1, 1, 100]
    square = np.abs(box.separations(pairs)).max(axis=1) == 1
    hopping = square * ((steps == 1) - diagonal * (steps == 2) + 0.01 * (steps == 100))
    return Lattice(pairs[hopping != 0], hopping[hopping != 0], box.potential), box.sublattice


@pytest.mark.parametrize(("diagonal", "layers"), [(0.2, 1), (1e-6, 1), (0.8, 1), (0.3, 2)])
def test_sublattices_follow_the_strongest_bonds(diagonal, layers):
    lattice, signs = square_with_diagonals(diagonal, layers)
    assert lattice.is_bipartite and np.array_equal(lattice.sublattice, signs)


@pytest.mark.parametrize("hopping", [[1, 1, 1], [1, 1, 0.9999], [2, 1, 1], [0, 0, 0]])
def test_a_triangle_without_a_weakest_bond_has_no_sublattices(hopping):
    triangle = Lattice(np.array([[0, 1], [1, 2], [2, 0]]), np.array(hopping, float), np.zeros(3))
    assert not triangle.is_bipartite
