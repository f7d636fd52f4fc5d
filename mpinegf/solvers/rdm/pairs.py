"""The pair states in which the correlated part of the two-particle matrix is stored.

That part is g_ij,kl = <c+_k c+_l c_j c_i> - ρ_ik ρ_jl for two opposite spins. For two equal spins
it is 2 g_ij,kl, with the exchange term of ρ taken away too. It falls into Hermitian matrices, the
*parts*, each on pair states of one *parity* under the exchange of the two sites:

=============  =====================  ==============================================
Spins          Parity                 Pair states
=============  =====================  ==============================================
of a singlet   +1 and -1              (|kl> ± |lk>) / √2 for k < l, and |kk> for +1
equal          -1                     (|kl> - |lk>) / √2 for k < l
opposite       0, which is none       |kl>
=============  =====================  ==============================================

Each rank holds some rows of every part, which is a block of orbital pairs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpinegf.parallel.blocks import share


class Basis(NamedTuple):
    """The pair states of some parts, as kernels take them.

    Attributes
    ----------
    own : (rows, 2) int
        The two sites of each row of this rank.
    column : (N, N) int
        The pair state that holds |kl>.
    amplitude : (parts, N, N) float
        The amplitude of |kl> in it.
    folded
        Whether |kl> and |lk> share their pair states.
    """

    own: np.ndarray
    column: np.ndarray
    amplitude: np.ndarray
    folded: bool


@dataclass(frozen=True)
class Pairs:
    """The parts that belong to two spins, and the rows that one of some ranks holds of them.

    Attributes
    ----------
    name
        In a checkpoint.
    spins
        The sector of ρ that each of the two particles is in.
    parities
        That of each part. All have the same states in the same order, with |kk> last. There a
        part of parity -1 holds zeros.
    """

    name: str
    spins: tuple[int, int]
    parities: tuple[int, ...]
    sites: int
    ranks: int
    rank: int

    @classmethod
    def of(cls, sites: int, singlet: bool, ranks: int, rank: int) -> list["Pairs"]:
        """Return all that a state needs."""
        if singlet:
            return [cls("singlet", (0, 0), (1, -1), sites, ranks, rank)]
        return [
            cls("up_down", (0, 1), (0,), sites, ranks, rank),
            cls("up_up", (0, 0), (-1,), sites, ranks, rank),
            cls("down_down", (1, 1), (-1,), sites, ranks, rank),
        ]

    def states(self, parity: int) -> int:
        """Return the number of pair states of a parity."""
        return self.sites * (self.sites + parity) // 2 if parity else self.sites**2

    @cached_property
    def size(self) -> int:
        """The number of columns."""
        return self.states(self.parities[0])

    def rows_of(self, rank: int) -> range:
        """Return the rows that a rank holds."""
        return share(self.size, self.ranks, rank)

    @cached_property
    def rows(self) -> range:
        """The rows of this rank."""
        return self.rows_of(self.rank)

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of this rank's array."""
        return len(self.parities), len(self.rows), self.size

    @cached_property
    def members(self) -> np.ndarray:
        """The two sites of every pair state, shape (size, 2)."""
        if self.parities == (0,):
            return np.indices((self.sites, self.sites)).reshape(2, -1).T.copy()
        doubles = np.arange(self.sites).repeat(2).reshape(-1, 2)
        return np.vstack([np.stack(np.triu_indices(self.sites, 1), axis=1), doubles])[: self.size]

    @cached_property
    def basis(self) -> Basis:
        """The tables for the kernels."""
        (first, second), one = self.members.T, np.eye(self.sites)
        column, folded = np.zeros((self.sites, self.sites), np.int64), self.parities != (0,)
        column[second, first] = np.arange(self.size)
        column[first, second] = np.arange(self.size)
        above = np.triu(np.ones_like(one), 1)
        amplitudes = {
            0: np.ones_like(one),
            1: (above + above.T) / np.sqrt(2) + one,
            -1: (above - above.T) / np.sqrt(2),
        }
        own = self.members[self.rows.start : self.rows.stop].copy()
        return Basis(own, column, np.array([amplitudes[each] for each in self.parities]), folded)

    def diagonals(self, values: np.ndarray) -> np.ndarray:
        """Return the diagonal of each part, (parts, size), with zeros in other ranks' rows."""
        found = np.zeros((len(values), self.size))
        found[:, self.rows.start : self.rows.stop] = values.diagonal(self.rows.start, 1, 2).real
        return found
