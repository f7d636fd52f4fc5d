"""The Fermi function as a sum over poles on the imaginary axis.

Ozaki's continued fraction (Phys. Rev. B 75, 035123), cut after M pairs of poles, gives

    f(x) = 1/2 - Σ_l 2 η_l x / (x² + ζ_l²),        x = (ω - μ) / T,

with an error of about exp(-8 M² / |x|). So 8 M² T is the *reach* of the poles: the energy up to
which they describe a lead at all.
"""

from functools import lru_cache
from math import ceil, sqrt

import numpy as np

#: The most poles of one lead. Finding so many takes a second.
MOST_POLES = 1024
#: A lead that is hotter than this, in units of the reach, is half filled at all energies.
_INFINITELY_HOT = 1e6


def pole_count(temperature: float, reach: float) -> int:
    """Return how many poles have a reach, which may be more than `MOST_POLES`."""
    return 0 if temperature > _INFINITELY_HOT * reach else ceil(sqrt(reach / (8 * temperature)))


def lowest_temperature(reach: float) -> float:
    """Return that at which `MOST_POLES` have a reach."""
    return reach / (8 * MOST_POLES**2)


@lru_cache(maxsize=16)
def poles(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ζ, ascending, and η. The first are those of Matsubara: π, 3π, ... and 1."""
    if not count:
        return np.zeros(0), np.zeros(0)
    # The tridiagonal matrix of the fraction couples only even with odd rows.
    elements = 1 / (2 * np.sqrt(4 * np.arange(1, 2 * count) ** 2 - 1.0))
    vectors, values, _ = np.linalg.svd(np.diag(elements[::2]) + np.diag(elements[1::2], -1))
    return 1 / values, (vectors[0] / values) ** 2 / 8
