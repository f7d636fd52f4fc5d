"""Functions that are compiled only as parts of the kernels that call them."""

from typing import Any, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from mpinegf.numerics.jit import OPTIONS, Function


class _Library(JITCodeLibrary):
    """Code that is left for its callers to optimise and to translate.

    The class of Numba is not public. If a later one no longer calls this method, the code is
    optimised and translated on its own too, which only takes longer.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


#: The options of Numba for a part.
INLINED = OPTIONS | {"pipeline_class": _Compiler, "forceinline": True, "no_cpython_wrapper": True}


def inlined(function: Function) -> Function:
    """Make a function a part of each kernel that calls it. To Python it stays as it is."""
    return cast(Function, register_jitable(**INLINED)(function))


def pasted(function: Function) -> Function:
    """Copy a function into each call before it is optimised, so that constants unroll its loops."""
    return cast(Function, numba.njit(inline="always")(function))
