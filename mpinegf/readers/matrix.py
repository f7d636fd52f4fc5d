"""Bonds from a Hermitian matrix, which may be in a file."""

from pathlib import Path
from typing import Any

import numpy as np

from mpinegf import limits
from mpinegf.readers.bonds import AGREEMENT, Bonds, check_bond_count
from mpinegf.readers.columns import HOPPING, Quantity
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines, home_of, read_lines
from mpinegf.readers.matrix_market import read_matrix_market
from mpinegf.readers.numpy_files import read_numpy_file
from mpinegf.values import is_list


def matrix_or_lines(path: Path, doubts: Doubts) -> Any | Lines:
    """Return the dense or sparse array in a file, or its lines if it has no format of a matrix."""
    if (matrix := read_numpy_file(path)) is not None:
        return matrix
    if home_of(lines := read_lines(path, "hopping")) != "hopping":
        return lines
    with doubts.about(path):
        return read_matrix_market(lines, doubts)


def read_matrix(path: Path, doubts: Doubts) -> Any:
    """Return the dense or sparse array in a file."""
    if isinstance(matrix := matrix_or_lines(path, doubts), Lines):
        raise ValueError(
            f"{path} is no .npy or .npz file, and does not begin with %%MatrixMarket; write the "
            "matrix with numpy.save, scipy.sparse.save_npz or scipy.io.mmwrite, or name a table "
            "of i, j and J in lattice.bonds"
        )
    return matrix


def bonds_from_matrix(
    given: Any, quantity: Quantity = HOPPING, most: int | None = None
) -> tuple[Bonds, np.ndarray]:
    """Return the bonds of a Hermitian matrix, dense or sparse, in order, and its diagonal."""
    from scipy.sparse import triu

    matrix, symbol = _sparse(given, quantity), quantity.symbol
    diagonal = matrix.diagonal()
    check_bond_count((matrix.nnz - np.count_nonzero(diagonal)) // 2, most)
    if not (largest := np.abs(matrix.data).max(initial=0)) <= limits.MAGNITUDE:
        raise ValueError(f"must hold finite numbers of size up to {limits.MAGNITUDE:g}")
    if quantity.real and matrix.data.imag.any():
        raise ValueError("must hold real numbers, but has complex ones")
    asymmetry = abs(matrix - matrix.conj(copy=False).T).tocoo()
    if asymmetry.data.max(initial=0) > AGREEMENT * largest:
        worst = asymmetry.data.argmax()
        i, j = asymmetry.row[worst], asymmetry.col[worst]
        raise ValueError(
            f"is not {'symmetric' if quantity.real else 'Hermitian'}: {symbol}[{i}, {j}] is "
            f"{matrix[i, j]} and {symbol}[{j}, {i}] is {matrix[j, i]}; each must be "
            f"{quantity.mirror} the other"
        )
    upper = triu(matrix, 1, "coo")
    check_bond_count(upper.nnz, most)
    return Bonds(np.stack([upper.row, upper.col], axis=1), upper.data), diagonal.real


def _sparse(given: Any, quantity: Quantity) -> Any:
    """Return a copy of a square matrix that holds only its nonzero elements, in order."""
    from scipy.sparse import csr_array, issparse

    sites = max(getattr(given, "shape", None) or (len(given) if is_list(given) else 0,))
    if sites > (most := limits.SITES if issparse(given) else limits.DENSE_SITES):
        remedy = "" if issparse(given) else " for a dense matrix; give a sparse one"
        raise ValueError(f"has more than {most} sites, which is the limit{remedy}")
    try:
        given = given if issparse(given) else np.asarray(given)
    except ValueError:
        given = np.empty(0)
    if given.shape != (sites, sites) or not sites or given.dtype.kind not in "biufc":
        others = " one for each direction of a shape," if quantity is HOPPING else ""
        raise ValueError(
            f"must be one number,{others} or a square matrix of numbers {quantity.symbol}_ij"
        )
    kind = complex if given.dtype.kind == "c" else float
    if issparse(given):
        # Compressing first adds up repeated elements far sooner than a change of type would.
        matrix = csr_array(given, copy=True).astype(kind, copy=False)
    else:
        matrix = csr_array(given.astype(kind, copy=False))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
