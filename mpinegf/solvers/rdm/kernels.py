"""The loops over this rank's rows of the parts. `equations.py` says what they are for.

A row belongs to two sites i and j. Unpacked it is the matrix g_ij,kl over k and l, which fits
the fastest cache. A *side* is one of the two particles. Its *slice* is g_jx,lx: the particle of
that side goes from l to j, while the other stays on x.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.numerics.blas import PLAIN
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.products import product
from mpinegf.solvers.rdm.pairs import Basis


class Fields(NamedTuple):
    """What acts on a row, with the sector of ρ as the first axis of all but `vertex`.

    Attributes
    ----------
    vertex : (N, N) float
        W, which is V with U on its diagonal.
    factors : (sectors, 3 N, N) complex
        h, ρ and ρ - 1/2, one above the other.
    density : (sectors, N, N) complex
    response : (sectors, N, N, N) complex
        The two factors of the polarization, ρ_ik and Φ_i,jl.
    """

    vertex: np.ndarray
    factors: np.ndarray
    density: np.ndarray
    response: np.ndarray


class Scratch(NamedTuple):
    """Room for a row from both sides, with the index of that side last.

    Attributes
    ----------
    row : (2, N, 2 N) complex
        g, and beside it g times the vertex of the ladders.
    ladder, defect : (2, N, N) complex
        Their products with h and ρ, and that of g with ρ - 1/2.
    """

    row: np.ndarray
    ladder: np.ndarray
    defect: np.ndarray

    @classmethod
    def allocate(cls, sites: int) -> "Scratch":
        """Make it for a cluster."""
        return cls(*(aligned_zeros((2, sites, width * sites), complex) for width in (2, 1, 1)))


@kernel
def act_on_rows(
    values: np.ndarray,
    basis: Basis,
    spins: tuple[int, int],
    fields: Fields,
    even: np.ndarray,
    odd: np.ndarray,
    scratch: Scratch,
    out: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Set `out` to all terms of R but those with a δ, and add up what those need.

    Parameters
    ----------
    values, out : (parts, rows, size) complex
    even : (parts, N, N) float
    odd : (parts,) float
        See `Closure`.
    moments : (2, sides, 3, N, N) complex
        Gains the sums over x of three slices, plain and with the weight W_jx - W_lx. They are
        those of H for the same side, of H for the other, and of their mean with l and x exchanged.
    """
    own, column, amplitude, folded = basis
    vertex, factors, density, response = fields
    row, ladder, defect = scratch
    sites, (first, second) = len(vertex), spins
    for r in range(len(own)):
        i, j = own[r, 0], own[r, 1]
        for k in range(sites):
            for x in range(sites):
                real = imaginary = 0.0
                for part in range(len(values)):
                    weight = amplitude[part, i, j] * amplitude[part, k, x]
                    value = values[part, r, np.uint64(column[k, x])]
                    real, imaginary = real + weight * value.real, imaginary + weight * value.imag
                row[0, x, k] = row[1, k, x] = complex(real, imaginary)
        for side in range(2):
            for k in range(sites):
                for x in range(sites):
                    weight, value = vertex[i, x] + vertex[j, x] - vertex[k, x], row[side, k, x]
                    weighted = complex(weight * value.real, weight * value.imag)
                    row[side, k, np.uint64(sites + x)] = weighted
            factor, both = factors[spins[side]], row[side]
            product(1.0, both, PLAIN, factor[: 2 * sites], 0.0, ladder[side])
            product(1.0, both[:, :sites], PLAIN, factor[2 * sites :], 0.0, defect[side])
        for k in range(sites):
            for x in range(sites):
                ladder[1, k, x] += (
                    ladder[0, x, k]
                    + vertex[k, x] * row[1, k, x]
                    - density[first, i, k] * response[second, i, j, x]
                    - density[second, j, x] * response[first, j, i, k]
                )
        for part in range(len(values)):
            for x in range(out.shape[2]):
                out[part, r, x] = 0
            if amplitude[part, i, j] == 0:
                continue
            scale = 1 / amplitude[part, i, j]
            for k in range(sites):
                skew = vertex[i, i] - vertex[j, j] - vertex[k, k] + 2 * vertex[j, k]
                for x in range(sites):
                    mean = even[part, i, j] - even[part, k, x]
                    apart = odd[part] * (skew + vertex[x, x] - 2 * vertex[i, x])
                    left, right = (mean + apart) / 2, (mean - apart) / 2
                    one, two, value = defect[0, x, k], defect[1, k, x], ladder[1, k, x]
                    weight = scale * amplitude[part, k, x]
                    out[part, r, np.uint64(column[k, x])] += complex(
                        weight * (value.real - left * one.real - right * two.real),
                        weight * (value.imag - left * one.imag - right * two.imag),
                    )
        for side in range(1 if folded and i == j else 2):
            kept, x, into = own[r, side], own[r, 1 - side], 0 if folded else side
            for k in range(sites):
                crossed = (defect[side, k, x] + defect[1 - side, x, k]) * 0.5
                found = defect[side, x, k], defect[1 - side, k, x], crossed
                for kind in range(3):
                    moments[0, into, kind, kept, k] += found[kind]
                    moments[1, into, kind, kept, k] += (vertex[kept, x] - vertex[k, x]) * found[
                        kind
                    ]


@kernel
def gather_slices(
    values: np.ndarray,
    basis: Basis,
    part: int,
    spins: tuple[int, int],
    weight: float,
    out: np.ndarray,
) -> None:
    """Add a multiple of a part's slices g_jx,lx to out[spin, x, j, l], for the spin of each side.

    If `out` has only one x, it gains their sum, which is the trace over the other particle.
    """
    own, column, amplitude, folded = basis
    for r in range(len(own)):
        for side in range(1 if folded and own[r, 0] == own[r, 1] else 2):
            kept, x = own[r, side], own[r, 1 - side]
            scale, place = weight * amplitude[part, kept, x], min(x, out.shape[1] - 1)
            for k in range(len(column)):
                value = values[part, r, column[x, k] if side else column[k, x]]
                out[spins[side], place, kept, k] += scale * amplitude[part, k, x] * value


@kernel
def add_to_slices(
    values: np.ndarray, basis: Basis, part: int, terms: np.ndarray, vertex: np.ndarray
) -> None:
    """Add to a part its share of δ_xy (K_jl + (W_xj - W_xl) M_jl) in g_jx,ly, for both sides.

    `terms`, shape (sides, 2, N, N), holds K and M. Two sides that are alike need only one.
    """
    own, column, amplitude, _ = basis
    for r in range(len(own)):
        for side in range(2):
            kept, x, given = own[r, side], own[r, 1 - side], min(side, len(terms) - 1)
            if amplitude[part, kept, x] == 0:
                continue
            for k in range(len(column)):
                slope = (vertex[x, kept] - vertex[x, k]) * terms[given, 1, kept, k]
                weight = amplitude[part, k, x] / amplitude[part, kept, x]
                place = column[x, k] if side else column[k, x]
                values[part, r, place] += weight * (terms[given, 0, kept, k] + slope)


@kernel
def less_adjoint(
    mine: np.ndarray, first: int, theirs: np.ndarray, offset: int, out: np.ndarray
) -> None:
    """Set `out` to i (R - R†) in the columns from `first` on.

    `theirs` has the rows of R that belong to those columns. Its columns from `offset` on belong to
    the rows of `mine`.
    """
    for part in range(len(mine)):
        for start in range(0, theirs.shape[1], 32):
            for r in range(mine.shape[1]):
                for q in range(start, min(start + 32, theirs.shape[1])):
                    place = np.uint64(first + q)
                    one, two = mine[part, r, place], theirs[part, np.uint64(q), offset + r]
                    out[part, r, place] = complex(-one.imag - two.imag, one.real - two.real)


@kernel
def add_uncorrelated(
    matrix: np.ndarray, members: np.ndarray, parity: int, first: np.ndarray, second: np.ndarray
) -> None:
    """Add first ⊗ second to a whole part, in and above its diagonal."""
    for r in range(len(matrix)):
        i, j = members[r, 0], members[r, 1]
        scale = 0.5**0.5 if parity and i == j else 1.0
        for q in range(r, len(matrix)):
            k, x = members[q, 0], members[q, 1]
            value = first[i, k] * second[j, x] + parity * first[i, x] * second[j, k]
            matrix[r, q] += value * (scale * 0.5**0.5 if parity and k == x else scale)
