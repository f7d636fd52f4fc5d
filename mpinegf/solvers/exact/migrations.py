"""The earlier versions of the exact solver's state."""

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.parallel.blocks import BlockSource
from mpinegf.solvers.migration import Amended


def from_version_1(source: BlockSource, problem: Problem) -> BlockSource:
    """Version 1 kept no work."""
    return Amended(source, {"work": np.array(0.0)})


def from_version_2(source: BlockSource, problem: Problem) -> BlockSource:
    """Version 2 had no symmetry blocks and no splitting, and a state without them is as it was."""
    return source
