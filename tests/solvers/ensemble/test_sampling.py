"""The initial samples have the mean and the variance that the theory asks for."""

import numpy as np
import pytest
from scipy.stats import unitary_group

from mpinegf.solvers.ensemble.sampling import Sampler, Scheme, fixed_basis, is_pure

PAIRS = 1200
STATES = {
    "half filled": [1, 0, 1, 0, 1, 0],
    "few particles": [1, 1, 0, 0, 0, 0, 0],
    "few holes": [1, 1, 0, 1, 0],
    "open shell": [1, 1, 0.5, 0.5, 0],
    "thermal": [0.9, 0.6, 0.3, 0.15, 0.05],
}


def sample_pairs(occupations, modes, pairs, basis=None):
    """Return density matrices of shape (pairs, 2, N, N)."""
    occupations, generator = np.array(occupations, float), np.random.default_rng(0)
    scheme = Scheme(len(occupations), occupations.sum(), is_pure(occupations), modes)
    sampler, unit = Sampler(scheme, occupations, basis), np.eye(len(occupations))
    draws = [sampler.pair(generator) for _ in range(pairs)]
    assert draws[0][0][0].shape == (len(occupations), scheme.orbitals)
    return np.array(
        [[(v * w) @ v.conj().T + scheme.offset * unit for v, w in two] for two in draws]
    )


@pytest.mark.parametrize(
    ("name", "modes"), [*((name, 100) for name in STATES), ("few holes", 1), ("thermal", 1)]
)
def test_mean_and_variance(name, modes):
    f = np.array(STATES[name])
    plus, minus = sample_pairs(f, modes, PAIRS).swapaxes(0, 1)
    centres, fluctuations = (plus + minus) / 2, (plus - minus) / 2
    for values, expected in (
        (centres, np.diag(f)),
        (fluctuations, 0),
        (np.abs(fluctuations) ** 2, (np.outer(f, 1 - f) + np.outer(1 - f, f)) / 2),
    ):
        error = values.std(axis=0) / PAIRS**0.5
        assert np.all(np.abs(values.mean(axis=0) - expected) <= 4.5 * error + 1e-12)
        assert error.max() < 0.03
    assert np.abs(np.einsum("pii->p", centres) - f.sum()).max() < 1e-12
    assert (np.abs(centres - np.diag(f)).max() < 1e-12) == (modes == 100)


@pytest.mark.parametrize("filling", [0, 1])
def test_an_empty_or_full_band_has_no_fluctuation(filling):
    assert np.array_equal(sample_pairs([filling] * 3, 100, 1)[0, 0], filling * np.eye(3))


def test_a_half_filled_sample_takes_half_as_many_orbitals_as_sites():
    assert Scheme(64, 32, True, 64).orbitals == 32


def test_samples_do_not_depend_on_the_basis_within_a_shell():
    f, basis = np.array([1, 1, 0.5, 0.5, 0]), unitary_group.rvs(5, random_state=1)
    other = basis * np.exp(1j * np.arange(5))
    other[:, 2:4] = other[:, 2:4] @ unitary_group.rvs(2, random_state=2)
    first, second = (sample_pairs(f, 100, 3, fixed_basis(each, f)) for each in (basis, other))
    assert np.abs(first - second).max() < 1e-12
    assert np.abs(first.mean(axis=1) - (basis * f) @ basis.conj().T).max() < 1e-12
