"""How a Hermitian matrix C is held as the real K = Re C + Im C.

Then C = PHASE K + conj(PHASE) Kᵀ and K = Re(2 conj(PHASE) C), so that both products with C and
updates of it are real matrix products. Nothing outside this folder needs to know that.

An exchange of particles and holes gives conj(C) = P C P, where P = J ⊗ J permutes the pairs up to
signs. With the unitary T = PHASE + conj(PHASE) P, the matrix K = T C T† is then real and symmetric.
"""

from typing import Any

from numba import types
from numba.extending import overload

from mpinegf.numerics.parts import INLINED, inlined

PHASE = (1 + 1j) / 2


def held(value: complex, like: Any) -> Any:
    """Return an element of a Hermitian matrix as it is held among numbers like the second."""
    return value.real + value.imag if isinstance(like, float) else value


@overload(held, jit_options=INLINED, strict=False)
def _held(value: Any, like: Any) -> Any:
    if isinstance(like, types.Float):
        return lambda value, like: value.real + value.imag
    return lambda value, like: value


@inlined
def unpacked(value: float) -> complex:
    """Return what K[a, b] adds to C[a, b]. It adds the conjugate to C[b, a]."""
    return complex(PHASE.real * value, PHASE.imag * value)
