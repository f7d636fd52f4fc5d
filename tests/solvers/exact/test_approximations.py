"""The approximations approach the exact result at their order in U."""

from functools import cache

import numpy as np
import pytest

import mpinegf


@cache
def density_matrix(U, **solver):
    job = {
        "lattice": {"shape": [4], "potential": [0.3, 0.0, -0.4, 0.1]},
        "interaction": {"U": U},
        "initial": {"state": "product", "up": [0, 1], "down": [0, 2]},
        "solver": {"t_end": 3, **solver},
        "output": {"every": 0.5, "density_matrix": True},
    }
    return mpinegf.run(job).density_matrix


def exact(U):
    return density_matrix(U, method="exact")


def gkba(U, self_energy):
    return density_matrix(U, dt=0.025, self_energy=self_energy)


def orders(difference):
    """Return the power of U with which a difference falls, over two halvings."""
    return -np.diff(np.log2([np.abs(difference(U)).max() for U in (0.04, 0.02, 0.01)]))


def test_the_error_of_hartree_fock_is_of_second_order():
    found = orders(lambda U: density_matrix(U, dt=0.025, method="hartree-fock") - exact(U))
    assert found == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("self_energy", ["second-born", "t-matrix", "t-matrix-ph", "gw"])
def test_the_error_of_the_gkba_is_of_third_order(self_energy):
    found = orders(lambda U: gkba(U, self_energy) - exact(U))
    assert found.min() > 2.95 and found.max() < 3.2


def test_the_two_ladders_together_hold_the_whole_third_order():
    def error(U):
        return gkba(U, "t-matrix") + gkba(U, "t-matrix-ph") - gkba(U, "second-born") - exact(U)

    assert orders(error) == pytest.approx(4, abs=0.05)


def test_gw_leaves_second_born_at_fourth_order():
    """U joins unlike spins, so a chain of bubbles grows by two at a time."""
    assert orders(lambda U: gkba(U, "gw") - gkba(U, "second-born")) == pytest.approx(4, abs=0.05)
