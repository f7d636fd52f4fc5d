"""The one way in which kernels are compiled."""

import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered and fused so that loops vectorise. NaN and infinity keep their meaning,
# so that a run which blows up is seen to do so.
OPTIONS = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
#: With this environment variable, which the tests set, every call of a pinned kernel is checked.
CHECK_TYPES = "MPINEGF_CHECK_TYPES"


def kernel(function: Function) -> Function:
    """Compile a function with Numba on first use, and cache it if any cache folder is writable."""
    # Numba has no public way to give a function another cache. Should a later Numba break this
    # one, kernels are compiled in every run: its own cache, which can be stale, is never on.
    try:
        from mpinegf.numerics.kernel_cache import cached

        compiled = cached(function, OPTIONS)
    except Exception:
        compiled = numba.njit(**OPTIONS)(function)
    return cast(Function, compiled)


def pinned(function: Function) -> Function:
    """Return a way to call a kernel that keeps the argument types of its first call.

    Numba otherwise takes microseconds to recognise each argument, which is felt on a small
    cluster. Later arguments must have the same types; see `CHECK_TYPES`.
    """
    compiled: Any = function
    entry = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            signature = tuple(map(numba.typeof, arguments))
            entry = compiled.compile(signature)
            if os.environ.get(CHECK_TYPES):
                entry = _checked(entry, signature, compiled.__name__)
        return entry(*arguments)

    return cast(Function, call)


def _checked(entry: Callable, signature: tuple, name: str) -> Callable:
    """Make the machine code for one signature refuse the arguments of any other."""
    from numba._dispatcher import compute_fingerprint

    accepted = set()

    def call(*arguments: Any) -> Any:
        # This is how Numba itself recognises arguments that it has seen before.
        if (outline := compute_fingerprint(arguments)) not in accepted:
            if (given := tuple(map(numba.typeof, arguments))) != signature:
                raise TypeError(f"{name} is pinned to {signature}, but was called with {given}")
            accepted.add(outline)
        return entry(*arguments)

    return call


def announce_compiling(log: logging.Logger) -> AbstractContextManager:
    """Within this context, say so once if a kernel is compiled, rather than loaded."""
    return event.install_listener("numba:compile", _Announcer(log))


class _Announcer(event.Listener):
    def __init__(self, log: logging.Logger) -> None:
        self._log, self._said = log, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            self._log.info("compiling kernels for this kind of job; later runs will reuse them")

    def on_end(self, _: event.Event) -> None:
        pass
