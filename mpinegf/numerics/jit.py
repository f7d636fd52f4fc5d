"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered and fused so that loops vectorise. NaN and infinity keep their meaning,
# so that a run which blows up is seen to do so.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


class _QuickCache(FunctionCache):
    """Loads machine code without first importing the whole compiler, a fifth of a short run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # The shortcut uses Numba's internals, and its own way is always open.
            return super().load_overload(signature, context)


def kernel(function: Function) -> Function:
    """Compile a function with Numba on first use, and cache it if any cache folder is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        compiled._cache.__class__ = _QuickCache
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(Function, compiled)
