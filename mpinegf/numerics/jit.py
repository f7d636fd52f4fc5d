"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered and fused so that loops vectorise. NaN and infinity keep their meaning,
# so that a run which blows up is seen to do so.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function with Numba on first use, and cache it if any cache folder is writable.

    It may use the kernels and constants of `numerics` and of its own solver, and no others.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    # Numba has no public way to give a function another cache. Should a later Numba break this
    # one, kernels are compiled in every run: its own cache, which can be stale, is never on.
    with suppress(Exception):
        from mpinegf.numerics.kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    return cast(Function, compiled)
