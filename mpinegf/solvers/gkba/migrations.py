"""The earlier versions of the GKBA's state."""

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.model.symmetry import Symmetry
from mpinegf.parallel.blocks import BlockSource
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.thinning import added_weights
from mpinegf.solvers.ledger import Ledger
from mpinegf.solvers.migration import Amended


def from_version_1(source: BlockSource, problem: Problem) -> BlockSource:
    """Version 1 had one U for all sites, no symmetry, no work, and other names for series."""
    sites = np.ones(problem.lattice.sites + 1)  # The last coupling is that of V, and unused.
    arrays = Ledger.unknown(WINDOW) | {"couplings": np.outer(source.read("couplings"), sites)}
    arrays["symmetry"] = Symmetry.none(problem.lattice.sites).generators
    if "history" in source:
        times, amplitudes = source.read("history_amplitudes").T
        arrays |= {"history_times": times, "history_amplitudes": np.outer(amplitudes, sites)}
    renamed = {
        f"series_{index}{part}": f"ladder_{index}{part}"
        for index in range(2)
        for part in ("", "_time", "_window", "_response")
    }
    return Amended(source, arrays, renamed)


def from_version_2(source: BlockSource, problem: Problem) -> BlockSource:
    """Version 2 kept every term of the memory integral."""
    return Amended(source, {"thinning": added_weights(1, WINDOW)})


def from_version_3(source: BlockSource, problem: Problem) -> BlockSource:
    """Version 3 had no exchange of particles and holes, and no centred mean field."""
    holes = np.zeros((0, problem.lattice.sites), int)
    return Amended(source, {"holes": holes, "centre": np.zeros(1)})
