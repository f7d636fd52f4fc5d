"""The least change of the three-particle matrix that makes its traces right, in closed form.

Without a three-particle cumulant, the traces are wrong by {ρ - 1/2, g} with ρ on one particle or
on the other. That is H + H†, with H = g (ρ - 1/2). The least change that mends them is δ times a
four-index tensor, in each of the nine places that a δ can have.

The sum over those places of "trace, then put δ back" commutes with all changes of the orbitals and
with the permutations of the particles. So it is a number on each irreducible piece. For a piece
with d factors δ, that is d N plus the contents of the boxes that the traces take out of the Young
diagrams of the upper and of the lower indices:

=====================  ===============================================  =======
Three particles        d = 1, by the parities of the pair that is left   d = 2
=====================  ===============================================  =======
antisymmetric          N - 4                                            2 N - 6
of mixed symmetry      N - 2 for ++, N + 2 for --, and N for +-         2 N
=====================  ===============================================  =======

The change is the defect divided by these numbers. Where one is 0 the piece does not exist, and the
pieces with d = 3 commute with the interaction. If the spins differ, T↑↑↓ has a δ only between its
up spins, and the numbers are N - 2 and 2 N - 2.

Put into the equation of motion, the change gives two kinds of term. With W the vertex, w its row
sums and U its diagonal, they are

    (E_ij - E_kl) (H₁ + H₂) / 2 + odd (U_i - U_j - U_k + U_l + 2 W_jk - 2 W_il) (H₁ - H₂) / 2,
    δ_ik (K_jl + (W_ij - W_il) M_jl),   and the same for the other side.

Here E_ij = a (w_i + w_j) + b (U_i + U_j + 2 W_ij). K and M are linear in the *moments* of H, which
are its slices summed over x, plain and with the weight W_jx - W_lx.
"""

import numpy as np

from mpinegf.solvers.rdm.pairs import Pairs

#: The slices of H that `act_on_rows` sums: with ρ on the same side, on the other, and exchanged.
KINDS = 3


class Closure:
    """The coefficients of those terms, for each of some `Pairs`; all 0 unless it is `needed`.

    Attributes
    ----------
    odd : list of (parts,) float
    """

    def __init__(self, spaces: list[Pairs], needed: bool) -> None:
        sites, count = spaces[0].sites, len(spaces)
        # Each source is a unit vector, so that the formulas yield their own coefficients.
        sources = np.eye(count * 2 * KINDS).reshape(count, 2, KINDS, -1)
        derive = _singlet if count == 1 else _unequal
        elementwise, tables = derive(sites, sources)
        self._even = [np.array(each)[:, :2] * needed for each in elementwise]
        self.odd = [np.array(each)[:, 2] * needed for each in elementwise]
        self._tables = np.array(tables) * needed

    def even(self, vertex: np.ndarray) -> list[np.ndarray]:
        """Return E of each part, shape (parts, N, N) for each of the `Pairs`."""
        sums, on_site = vertex.sum(axis=1), vertex.diagonal()
        both = np.array([sums[:, None] + sums, on_site[:, None] + on_site + 2 * vertex])
        return [np.tensordot(each, both, 1) for each in self._even]

    def delta_terms(self, vertex: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return -K and -M, shape (terms, 2, N, N), from moments (spaces, 2, sides, KINDS, N, N).

        There is a term for each part in turn, and for a part without parity one for each side.
        """
        sites, sums, on_site = len(vertex), vertex.sum(axis=1), vertex.diagonal()
        plain, weighted = moments.swapaxes(0, 1).reshape(2, -1, sites**2).view(float)
        direct = (self._tables[:, 0] @ weighted).view(complex).reshape(-1, sites, sites)
        found = (self._tables[:, 1:] @ plain).view(complex).reshape(-1, 3, sites, sites)
        found[:, 1] *= on_site[:, None] - on_site
        found[:, 1] += direct + (sums[:, None] - sums) * found[:, 0]
        return -found[:, 1:]


#: For each part of each of the `Pairs`: a, b and odd.
Elementwise = list[list[tuple[float, float, float]]]


def _inverse(number: int) -> float:
    return 1 / number if number else 0.0


def _term(
    weighted: np.ndarray, by_sums: np.ndarray, by_on_site: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """Stand for K = weighted + (w_j - w_l) by_sums + (U_j - U_l) by_on_site, and M = slope."""
    return np.array([weighted, by_sums, by_on_site, slope])


def _antisymmetric(sites: int, defect: np.ndarray) -> np.ndarray:
    """Return the term of three antisymmetric particles, for a defect of parity -1."""
    traceless = _inverse(sites - 4)
    rest = 2 * (_inverse(2 * sites - 6) - traceless) * _inverse(sites - 2) * defect
    return _term(traceless * defect, rest, -rest, -rest)


def _singlet(sites: int, sources: np.ndarray) -> tuple[Elementwise, list[np.ndarray]]:
    """Three spins 1/2 are a doublet, whose orbitals have mixed symmetry, or a quartet."""
    same, other, crossed = sources[0, 0]
    mean, odd = (same + other) / 2, (same - other) / 2
    plus, minus = (mean + crossed) / 2, (mean - crossed) / 2
    of_plus, of_minus, of_quartet = (_inverse(sites + each) for each in (-2, 2, -4))
    # What the pieces with d = 2 get beyond the factor of those with d = 1.
    rest_plus = (1 / (2 * sites) - of_plus) / (sites + 2) * plus
    rest_minus = (1 / (2 * sites) - of_minus) * _inverse(sites - 2) * minus
    alike = (rest_plus + rest_minus) / 3 + odd / (2 * sites**2)
    unlike = 2 / 3 * (rest_plus - rest_minus)
    straight = _term(2 / 3 * (of_plus * plus - of_minus * minus), 2 * unlike, alike, -2 * alike)
    exchanged = _term(
        -(of_plus * plus + of_minus * minus) / 3 - odd / sites, alike, -unlike, -unlike
    )
    quartet = 16 / 3 * _antisymmetric(sites, minus)
    elementwise = [
        (2 * of_plus, -of_plus, -3 / sites),
        ((8 * of_quartet - 2 * of_minus) / 3, -(8 * of_quartet + of_minus) / 3, -1 / sites),
    ]
    return [elementwise], [3 * (straight + exchanged), straight - exchanged + quartet]


def _unequal(sites: int, sources: np.ndarray) -> tuple[Elementwise, list[np.ndarray]]:
    """T↑↑↓ and T↓↓↑ act on the opposite spins and on the equal ones; T↑↑↑ and T↓↓↓ act with V."""
    traceless, triple = _inverse(sites - 2), _inverse(sites - 4)
    rest = 2 * (_inverse(2 * sites - 2) - traceless) / sites
    opposite, equal = [], []
    for side, (same, other, _) in enumerate(sources[0]):
        nothing = np.zeros_like(same)
        opposite.append(_term(traceless * other, rest * other, nothing, -rest * other))
        among_equals = _antisymmetric(sites, 2 * sources[1 + side, 0, :2].sum(axis=0))
        equal.append(_term(traceless * same, nothing, nothing, nothing) + among_equals)
    of_equal = [(2 * triple, -2 * triple, 0.0)]
    return [[(2 * traceless, -traceless, -traceless)], of_equal, of_equal], opposite + equal
