"""A compiled kernel as plain data, from which it is loaded without any work for LLVM's compiler.

Numba would parse the bitcode of each kernel that it loads, and compile its own runtime before the
first. Both are needed only to compile a further kernel, and would take a tenth of a short run.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, Self

from llvmlite import binding
from numba.core.runtime import _nrt_python, rtsys


class MachineCode(NamedTuple):
    """What the cache keeps of one form of a kernel.

    Attributes
    ----------
    record
        Numba's own, less the bitcode and the environments that no instruction uses, since each of
        those imports its module.
    bitcode
        What a caller is compiled with.
    symbols
        Those that the machine code defines.
    needs_runtime
        Whether it calls any compiled part of Numba's runtime, in place of holding a copy.
    """

    record: tuple
    bitcode: bytes
    symbols: list[str]
    needs_runtime: bool

    @classmethod
    def of(cls, compiled: Any, record: tuple) -> Self:
        """Take apart Numba's record of a compiled kernel."""
        (name, kind, (code, bitcode)), *parts, environments = record
        text, module = compiled.library.get_llvm_str(), compiled.library._get_module_for_linking()
        used = [each for each in environments if text.count(each.env_name) > 1]
        library = name, kind, (code, binding.parse_assembly("").as_bitcode())
        values = [*module.functions, *module.global_variables]
        wanted = {each.name for each in values if each.is_declaration} - _runtime_in_c()
        return cls(
            (library, *parts, used),
            bitcode,
            [each.name for each in values if not each.is_declaration],
            any("nrt" in each.lower() for each in wanted),
        )

    def load(self, context: Any, rebuild: Callable[[Any, tuple], Any]) -> Any:
        """Return the compiled kernel, given Numba's way to `rebuild` one from its record."""
        _runtime_in_c()
        if self.needs_runtime:
            rtsys.initialize(context)
        context.codegen()._engine._defined_symbols.update(self.symbols)
        compiled = rebuild(context, self.record)
        parsed = cache(partial(binding.parse_bitcode, self.bitcode))
        compiled.library._get_module_for_linking = parsed
        return compiled


@cache
def _runtime_in_c() -> set[str]:
    """Make those parts of Numba's runtime known that are written in C, and return their symbols."""
    addresses = {
        name if name.startswith("_") else f"NRT_{name}": address
        for name, address in _nrt_python.c_helpers.items()
    }
    for symbol, address in addresses.items():
        binding.add_symbol(symbol, address)
    return set(addresses)
