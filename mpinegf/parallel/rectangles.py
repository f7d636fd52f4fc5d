"""Moving the elements of a matrix between two ways of cutting it into rectangles."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.parallel.blocks import Block

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def add_overlaps(comm: "Intracomm", source: Block, target: Block) -> None:
    """Add to this rank's `target` all that the `source` of any rank has of it. Collective.

    What one rank sends or receives has to be small enough for a single message.
    """
    regions = comm.allgather((source.region, target.region))
    sent = [_part(source, wanted) for _, wanted in regions]
    own = sent[comm.rank]
    sent[comm.rank] = own[:0]
    received = comm.alltoall([np.ascontiguousarray(each) for each in sent])
    received[comm.rank] = own
    for (held, _), values in zip(regions, received, strict=True):
        _part(target, held)[...] += values


def _part(block: Block, region: tuple[slice, ...]) -> np.ndarray:
    """View what a block has of a region."""
    cuts = zip(region, block.offset, strict=True)
    return block.data[tuple(slice(max(r.start - at, 0), max(r.stop - at, 0)) for r, at in cuts)]
