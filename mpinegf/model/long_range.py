"""Matrices V_ij of the interaction between sites."""

import numpy as np

from mpinegf.model.lattice import Lattice

#: How many distances are found at once.
_BATCH = 2**18


def pair_matrix(sites: int, pairs: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """Return the symmetric matrix that has `values` on `pairs` of sites, shape (B, 2)."""
    matrix, (i, j) = np.zeros((sites, sites)), pairs.T
    matrix[i, j] = matrix[j, i] = values
    return matrix


def ohno(
    lattice: Lattice,
    on_site: np.ndarray,
    screening: float,
    reach: float | None,
    coulomb: float | None,
) -> np.ndarray:
    """Return V_ij = U_ij / (screening sqrt(1 + (r_ij / reach)²)), for nearest images.

    U_ij is the mean of U_i and U_j. Without a `reach`, each pair has `coulomb` / U_ij, so that
    V_ij tends to `coulomb` / (screening r_ij).
    """
    pairs = np.transpose(np.triu_indices(lattice.sites, 1))
    batches = np.array_split(pairs, 1 + len(pairs) // _BATCH)
    distances = np.concatenate([np.linalg.norm(lattice.separations(b), axis=1) for b in batches])
    means = on_site[pairs].mean(axis=1)
    scaled = distances / reach if reach else distances * means / coulomb
    values = means / (screening * np.hypot(1, scaled))
    return pair_matrix(lattice.sites, pairs, values)
