import gc
from typing import NamedTuple

import numba
import numpy as np
import pytest

from mpinegf.numerics.records import frozen


class Inner(NamedTuple):
    values: np.ndarray
    offsets: tuple[int, int]


class Outer(NamedTuple):
    factor: float
    inner: Inner
    out: np.ndarray


@numba.njit
def fill(record):
    record.out[0] = record.factor * record.inner.values[1].sum() + record.inner.offsets[1]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
@pytest.mark.parametrize("nested", [False, True])
def test_kernel_sees_the_fields_of_a_frozen_record(dtype, nested):
    inner = Inner(np.arange(12, dtype=dtype).reshape(3, 4)[:, ::2], (5, -7))
    record = frozen(Outer(-0.5, frozen(inner) if nested else inner, np.zeros(1)))
    del inner
    gc.collect()
    record.inner.values[1, 0] += 20
    fill(record)
    assert record.out[0] == -0.5 * (24 + 6) - 7


def test_fields_cannot_be_exchanged():
    with pytest.raises(AttributeError, match="values"):
        frozen(Inner(np.zeros(1), (0, 0))).values = np.ones(1)
