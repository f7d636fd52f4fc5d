"""The unit in which default times are meant, so that a job may be written in any other."""

import numpy as np

from mpinegf.model.lattice import Lattice


def energy_unit(lattice: Lattice) -> float:
    """Return the greatest hopping |J|, free of rounding; 1 if there is none."""
    return float(f"{np.abs(lattice.hopping).max(initial=0):.14g}") or 1.0
