"""The earlier versions of the two-time solver's state."""

from mpinegf.model.problem import Problem
from mpinegf.parallel.blocks import BlockSource
from mpinegf.solvers.kbe.timeline import ORDER
from mpinegf.solvers.ledger import Ledger
from mpinegf.solvers.migration import Amended


def from_version_1(source: BlockSource, problem: Problem) -> BlockSource:
    """Version 1 kept no work."""
    return Amended(source, Ledger.unknown(ORDER))
