"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered and fused so that loops vectorise. NaN and infinity keep their meaning,
# so that a run which blows up is seen to do so.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


def kernel(function: Function, inline: str = "never") -> Function:
    """Compile a function with Numba on first use, and cache it if any cache folder is writable.

    It may use the kernels and constants of `numerics` and of its own solver, and no others.
    """
    compiled = numba.njit(inline=inline, **_OPTIONS)(function)
    # Numba has no public way to give a function another cache. Should a later Numba break this
    # one, kernels are compiled in every run: its own cache, which can be stale, is never on.
    with suppress(Exception):
        from mpinegf.numerics.kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a thin kernel as a part of each kernel that calls it, which takes less time."""
    return kernel(function, inline="always")


def pinned(function: Function) -> Function:
    """Return a way to call a kernel that keeps the argument types of its first call.

    Numba otherwise takes microseconds to recognise each argument, which is felt on a small
    cluster. Later arguments are not checked, and must have the same types.
    """
    compiled: Any = function
    entry = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = compiled.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)
