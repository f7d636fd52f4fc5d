"""The unit in which default times are meant, so that a job may be written in any other."""

import numpy as np

from mpinegf.model.lattice import Lattice


def energy_unit(lattice: Lattice) -> float:
    """Return the greatest hopping, free of rounding: |J|, or that of the Rashba term.

    Without any it is the greatest Zeeman field, or else 1.
    """
    hopping = np.abs(lattice.hopping)
    unit = np.maximum(hopping, lattice.bond_strengths - hopping).max(initial=0)
    if not unit and lattice.zeeman is not None:
        unit = np.linalg.norm(lattice.zeeman, axis=1).max()
    return float(f"{unit:.14g}") or 1.0
