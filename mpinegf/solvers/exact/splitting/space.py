"""The space of a splitting, whose state the ranks of one node keep in common memory."""

import numpy as np

from mpinegf.parallel.pool import pool_of, pooled_zeros
from mpinegf.solvers.exact.tiled.space import TiledSpace


class PooledSpace(TiledSpace):
    """Its state lies in a pool wherever there can be one, so that a step need send no tile."""

    def new_state(self) -> np.ndarray:
        state = pooled_zeros(self.comm, self._length, self.dtype)
        return super().new_state() if state is None else state

    def as_state(self, vector: np.ndarray) -> np.ndarray:
        if pool_of(vector) is not None:
            return vector
        if (state := pooled_zeros(self.comm, self._length, self.dtype)) is None:
            return super().as_state(vector)
        state[...] = vector
        return state
