"""Kernels that are compiled once each, and call each other by name.

Numba copies a callee into every caller, and optimises and translates it again there, whether or
not it is inlined. For kernels that call each other four deep, that is a third of all compiling.
Here the machine code of a caller only names the symbol of a large callee, which must be in the
process before it. The symbol holds the callee's fingerprint, so it is the same in every process.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from mpinegf.numerics.fingerprint import fingerprint

#: A callee of up to so many lines of LLVM code is still copied, so that it can be inlined.
_SMALL = 200

#: The kernel and the argument types behind each symbol in this process.
_owners: dict[str, tuple["Kernel", tuple]] = {}


def callees(compiled: Any) -> dict[str, tuple["Kernel", tuple]]:
    """Return the symbols that a compiled kernel needs, each with its kernel and argument types."""
    functions = compiled.library._get_module_for_linking().functions
    names = (function.name for function in functions if function.is_declaration)
    return {name: _owners[name] for name in names if name in _owners}


class Kernel(CPUDispatcher):
    """A Numba function, of which only the small forms are copied into callers."""

    @classmethod
    def of(cls, function: Callable, options: dict[str, Any]) -> Self:
        """Return what `numba.njit` does, but for the way in which other kernels call it."""
        return cls(function, {}, options | {"nopython": True}, _Compiler)

    def add_overload(self, compiled: Any) -> None:
        """Take a form that was compiled or loaded."""
        super().add_overload(compiled)
        _owners[compiled.fndesc.mangled_name] = self, compiled.signature.args

    def get_overload(self, arguments: Any) -> Any:
        """Return the form for some argument types, which a caller is about to be compiled with."""
        entry = super().get_overload(arguments)
        with suppress(AttributeError, KeyError):  # A later Numba may copy all callees again.
            compiled = self.overloads[arguments]
            module = compiled.library._get_module_for_linking()
            if str(module.get_function(compiled.fndesc.mangled_name)).count("\n") > _SMALL:
                self.targetctx.remove_user_function(entry)
                self.targetctx.insert_user_function(entry, compiled.fndesc, libs=())
        return entry


class _Compiler(Compiler):
    """Numba's compiler, whose symbols otherwise depend on the order of compiling and of a set."""

    def compile_extra(self, function: Callable) -> Any:
        # Collecting garbage meanwhile would take a tenth of the time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> Any:
        with suppress(Exception):  # What has no fingerprint is not cached, and nor are its callers.
            identity, context = self.state.func_id, self.state.targetctx
            identity.unique_id = fingerprint([identity.func, self.state.args])
            context.mangler = partial(_symbol, context.mangler, identity.unique_id)
        return super().define_pipelines()


def _symbol(mangler: Callable, own: str, name: str, arguments: Any, **tags: Any) -> str:
    """Spell a symbol as Numba does, but that of the kernel itself by its name and fingerprint."""
    return (
        mangler(name, (), uid=own) if tags.get("uid") == own else mangler(name, arguments, **tags)
    )
