"""How the samples lie in memory and over the ranks.

A *batch* is `LANES` samples, one in each lane of a SIMD register, so that all arithmetic is
vertical. Lanes 2l and 2l + 1 are a pair ρ ± δρ. Ranks own whole batches, and what happens to a
sample does not depend on the others, or on which rank has it.
"""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.memory import LINE, aligned_zeros
from mpinegf.parallel.blocks import Block, share
from mpinegf.solvers.base import Setup
from mpinegf.solvers.ensemble.sampling import Draw, Scheme, is_pure

LANES = LINE
#: Up to this many sites the propagator is a dense matrix, and all modes are the default.
SMALL = 128
#: The default of `solver.modes` on a larger lattice.
FEW_MODES = 8


class Samples(NamedTuple):
    """This rank's samples, each field for spin up and down: ρ = offset + Σ_k weight_k ψ_k ψ_k†.

    The orbitals of a batch are in *groups*: all in one on a small lattice, where a group is the
    operand of a matrix product, and one to a group on a large one.

    Attributes
    ----------
    orbitals : (batches, groups, 2 N, width) float
        Row 2i is Re ψ_i and row 2i + 1 is Im ψ_i. Column k `LANES` + l is orbital k of lane l.
    weights : (batches, groups, width) float
    offsets : float
    """

    orbitals: tuple[np.ndarray, np.ndarray]
    weights: tuple[np.ndarray, np.ndarray]
    offsets: tuple[float, float]

    def room(self) -> tuple[np.ndarray, np.ndarray]:
        """Return an array like one group of each spin. The two share their memory."""
        up, down = (each.shape[2:] for each in self.orbitals)
        memory = aligned_zeros((max(prod(up), prod(down)),))
        return memory[: prod(up)].reshape(up), memory[: prod(down)].reshape(down)

    def put(self, sample: int, spin: int, draw: Draw) -> None:
        """Store one spin of a sample, which is counted from this rank's first."""
        (batch, lane), (orbitals, weights) = divmod(sample, LANES), draw
        stored, groups = self.orbitals[spin][batch, :, :, lane::LANES], self.weights[spin].shape[1]
        grouped = orbitals.reshape(len(orbitals), groups, -1).swapaxes(0, 1)
        stored[:, 0::2], stored[:, 1::2] = grouped.real, grouped.imag
        self.weights[spin][batch, :, lane::LANES] = weights.reshape(groups, -1)


@dataclass(frozen=True)
class Layout:
    """The sizes of an ensemble.

    Attributes
    ----------
    pairs
        The number of independent draws.
    schemes
        Of spin up and down.
    """

    sites: int
    pairs: int
    schemes: tuple[Scheme, Scheme]

    @classmethod
    def of(cls, setup: Setup) -> "Layout":
        """Follow the options of a job. An odd number of samples is rounded up."""
        lattice, state, modes = setup.problem.lattice, setup.problem.initial, setup.options["modes"]
        if modes is None and lattice.sites > SMALL:
            modes = FEW_MODES
        wanted = modes if isinstance(modes, int) else lattice.sites
        up, down = (
            Scheme(lattice.sites, particles, is_pure(occupations), wanted)
            for particles, occupations in zip(
                state.particles, state.occupations(lattice), strict=True
            )
        )
        return cls(lattice.sites, -(-setup.options["samples"] // 2), (up, down))

    @property
    def dense(self) -> bool:
        """Whether the lattice is small."""
        return self.sites <= SMALL

    @property
    def batches(self) -> int:
        """The number of batches over all ranks. The spare lanes of the last stay empty."""
        return -(-2 * self.pairs // LANES)

    def own_pairs(self, ranks: int, rank: int) -> range:
        """Return the numbers of the pairs that a rank has."""
        batches = share(self.batches, ranks, rank)
        return range(self.pairs)[batches.start * LANES // 2 : batches.stop * LANES // 2]

    def allocate(self, ranks: int, rank: int) -> Samples:
        """Return a rank's samples, all zero."""
        batches, (up, down) = len(share(self.batches, ranks, rank)), self.schemes
        shapes = [
            (1, each.orbitals * LANES) if self.dense else (each.orbitals, LANES)
            for each in self.schemes
        ]
        orbitals = [aligned_zeros((batches, groups, 2 * self.sites, n)) for groups, n in shapes]
        weights = [aligned_zeros((batches, *shape)) for shape in shapes]
        return Samples(
            (orbitals[0], orbitals[1]), (weights[0], weights[1]), (up.offset, down.offset)
        )

    def blocks(self, samples: Samples, ranks: int, rank: int) -> dict[str, Block]:
        """Name a rank's samples as parts of global arrays."""
        first = share(self.batches, ranks, rank).start
        return {
            f"{name}_{spin}": Block.along(array, 0, first, self.batches)
            for name in ("orbitals", "weights")
            for spin, array in zip(("up", "down"), getattr(samples, name), strict=True)
        }
