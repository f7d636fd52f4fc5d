"""What NumPy lacks for stacks of matrices."""

import numpy as np


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each."""
    return matrices.conj().swapaxes(-1, -2)
