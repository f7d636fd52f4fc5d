import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, occupations


@pytest.mark.parametrize("temperature", [0, 1e-300, 1e-12, 1e-9, 1e-3, 0.5])
def test_the_degenerate_shell_of_the_square_is_filled_evenly(temperature):
    density = FreeState((8, 8), temperature).density_matrix(Lattice.rectangular([4, 4]))
    np.testing.assert_allclose(np.einsum("sii->si", density), 0.5, atol=1e-12)


def test_open_shells_are_named():
    assert FreeState((8, 6)).open_shells(Lattice.rectangular([4, 4])) == {"spin up": (2, 4)}


def test_thermal_dimer_has_its_closed_form():
    density = FreeState((1, 1), temperature=0.7).density_matrix(Lattice.rectangular([2]))
    assert density[0, 0, 1] == pytest.approx(np.tanh(1 / 1.4) / 2)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.lists(st.integers(-3, 3), min_size=1, max_size=8),
    st.floats(0, 1),
    st.just(0.0) | st.floats(1e-14, 1e6),
)
def test_occupations_hold_the_particles_and_fall_with_energy(levels, filling, temperature):
    levels, particles = np.sort(levels).astype(float), round(filling * len(levels))
    filled = occupations(levels, particles, temperature)
    assert filled.sum() == pytest.approx(particles, abs=1e-11)
    assert np.all(np.diff(filled) <= 0)
    assert np.all(np.diff(filled)[np.diff(levels) == 0] == 0)
