import numpy as np
import pytest
from scipy.linalg import block_diag

from mpinegf.model.interaction import Interaction
from mpinegf.model.sectors import Sectors

MATRICES = np.random.default_rng(0).normal(size=(2, 3, 3))


@pytest.mark.parametrize(
    ("sectors", "expected", "spins"),
    [
        (Sectors.equal(3), MATRICES[:1], [0, 0]),
        (Sectors.unequal(3), MATRICES, [0, 1]),
        (Sectors.mixed(3), block_diag(*MATRICES)[None], [0, 1]),
    ],
)
def test_spins_go_into_their_sectors_and_back(sectors, expected, spins):
    diagonals = np.einsum("sii->si", MATRICES)
    assert expected.shape == sectors.matrices
    assert np.array_equal(sectors.by_sector(MATRICES), expected)
    assert np.array_equal(sectors.by_spin(expected, 3), MATRICES[spins])
    assert np.array_equal(sectors.by_sector(diagonals), np.einsum("sii->si", expected))
    assert np.array_equal(sectors.by_spin(sectors.by_sector(diagonals), 3), diagonals[spins])


@pytest.mark.parametrize("particles", [(0, 2), (1, 1), (3, 2), (4, 4)])
def test_the_range_of_the_interaction_is_that_of_all_configurations(particles):
    interaction = Interaction.hubbard([2, -1, 0.5, -3], 4)
    patterns = np.arange(16)[:, None] >> np.arange(4) & 1
    up, down = (patterns[patterns.sum(axis=1) == count] for count in particles)
    energies = up * interaction.on_site @ down.T
    assert interaction.energy_range(particles) == (energies.min(), energies.max())
