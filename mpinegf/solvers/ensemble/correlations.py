"""The correlations <n_is n_js'> - <n_is><n_js'>, as the covariance of the samples.

With few modes, a sample is not ρ ± δρ: the mean of the k matrices p V_m V_m† stands in for ρ (see
`sampling`). That mean scatters by about 1 / k, which is no quantum fluctuation, and must not be
counted as one. How much it scatters shows in how much its k terms differ from each other. So with

    d_i = Σ_m s_m p |V_im(t)|²,      Σ_m s_m = 0,      Σ_m s_m² = (1 - k / p) / k,

the mean of d_i d_j is the excess in the covariance of equal spins, and is subtracted. The factor
1 - k / p is that of drawing without replacement, and is 1 for a mixed state. Without interaction
the result has no bias. One mode has no others to differ from, and keeps its excess.
"""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.ensemble.hartree import set_density
from mpinegf.solvers.ensemble.samples import LANES, Layout, Samples
from mpinegf.solvers.ensemble.sampling import Scheme

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def measure(layout: Layout, samples: Samples, mean: np.ndarray, comm: "Intracomm") -> np.ndarray:
    """Return them, shape (2, 2, N, N), given the mean occupations (2, N). Collective."""
    sites, count = layout.sites, 2 * len(layout.own_pairs(comm.size, comm.rank))
    sums, room = np.zeros((2 * sites, 2 * sites)), np.zeros((2 * sites, LANES))
    _add_products(samples, count, room, sums)
    blocks = sums.reshape(2, sites, 2, sites).swapaxes(1, 2)
    for spin, scheme in enumerate(layout.schemes):
        if not scheme.complete and scheme.modes > 1:
            cosine, sine = scheme.mixing
            arguments = samples.orbitals[spin], cosine, sine, _contrasts(scheme), room[:sites]
            _subtract_excess(*arguments, blocks[spin, spin])
    add_up(comm, sums)
    sums /= 2 * layout.pairs
    sums -= np.outer(mean, mean)
    return blocks


def doubts(layout: Layout, interacting: bool) -> list[str]:
    """Warn of what few modes still do to them."""
    modes = min((each.modes for each in layout.schemes if not each.complete), default=0)
    if modes == 1:
        return [
            "solver.modes = 1 adds a variance of order 1 to the correlations of equal spins, and "
            "so to the structure factors, which more samples do not reduce; take 2 or more modes"
        ]
    if modes and interacting:
        return [
            f"only {modes} modes are sampled, whose extra noise acts through the mean field and "
            "can bias the correlations and structure factors by a few per cent, however many "
            "samples there are; double solver.modes until they no longer change"
        ]
    return []


def _contrasts(scheme: Scheme) -> np.ndarray:
    """Return p s_m for the two samples of a pair, shape (2, k). Unlike ones make less noise."""
    modes, particles = scheme.modes, scheme.minority
    variance = 1 / modes - (1 / particles if scheme.pure else 0)
    waves = np.cos(2 * np.pi * np.arange(modes) / modes + np.array([[1], [-1]]) * np.pi / 4)
    return particles * (2 * variance / modes) ** 0.5 * waves


@kernel
def _add_products(samples: Samples, count: int, density: np.ndarray, sums: np.ndarray) -> None:
    """Add n_is n_js' of this rank's `count` samples to `sums`, (2 N, 2 N)."""
    sites = len(density) // 2
    for batch in range(len(samples.orbitals[0])):
        for spin in range(2):
            set_density(samples, batch, spin, density[spin * sites : (spin + 1) * sites])
        used = density[:, : count - batch * LANES]
        gemm(1.0, used, PLAIN, used, TRANSPOSED, 1.0, sums)


@kernel
def _subtract_excess(
    orbitals: np.ndarray,
    cosine: float,
    sine: float,
    contrasts: np.ndarray,
    spread: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Subtract d_i d_j from `sums`, (N, N). V_m is cosine × orbital m ∓ sine × orbital k + m."""
    modes, width = contrasts.shape[1], orbitals.shape[3]
    for groups in orbitals:
        spread[:] = 0
        for mode in range(modes):
            first, left = divmod(mode * LANES, width)
            second, right = divmod((modes + mode) * LANES, width)
            for row in range(groups.shape[1]):
                for lane in range(LANES):
                    upper, lower = (
                        groups[first, row, left + lane],
                        groups[second, row, right + lane],
                    )
                    part = cosine * upper + (sine if lane % 2 else -sine) * lower
                    spread[row // 2, lane] += contrasts[lane % 2, mode] * part * part
        gemm(-1.0, spread, PLAIN, spread, TRANSPOSED, 1.0, sums)
