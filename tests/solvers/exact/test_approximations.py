"""The approximations approach the exact result at their order in U."""

import numpy as np
import pytest

import mpinegf


def density_matrix(U, **solver):
    job = {
        "lattice": {"shape": [4], "potential": [0.3, 0.0, -0.4, 0.1]},
        "interaction": {"U": U},
        "initial": {"state": "product", "up": [0, 1], "down": [0, 2]},
        "solver": {"t_end": 3, **solver},
        "output": {"every": 0.5, "density_matrix": True},
    }
    return mpinegf.run(job).density_matrix


def orders(**solver):
    """Return the power of U with which the error falls, over two halvings."""
    errors = [
        np.abs(density_matrix(U, dt=0.025, **solver) - density_matrix(U, method="exact")).max()
        for U in (0.04, 0.02, 0.01)
    ]
    return -np.diff(np.log2(errors))


def test_the_error_of_hartree_fock_is_of_second_order():
    assert orders(method="hartree-fock") == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("self_energy", ["second-born", "t-matrix", "t-matrix-ph", "gw"])
def test_the_error_of_the_gkba_is_at_least_of_third_order(self_energy):
    assert orders(method="gkba", self_energy=self_energy).min() > 2.95
