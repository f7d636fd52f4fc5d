"""Keeping compiled kernels on disk, so that no state of the cache costs more than time.

Numba's own cache misses a change in a callee from another file, numbers its files without a lock,
and trusts what it reads. Here there is no index. A file is named after all that its machine code
depends on, and starts with a checksum of its name and its contents.
"""

import fcntl
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import config
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from mpinegf.numerics.fingerprint import fingerprint
from mpinegf.numerics.linking import Kernel, callees
from mpinegf.numerics.machine_code import MachineCode

#: Raise this with any change in what an entry holds, or in how `linking` compiles it.
_LAYOUT = 3
_DAY = 86400
#: The seconds without use after which an entry may be removed, whatever it was compiled for.
_LIFETIME = 30 * _DAY
#: The seconds for which a process waits for a kernel that another is compiling.
_PATIENCE = 60
_CHECKSUM_BYTES = sha256().digest_size
#: Numba's settings that change machine code, apart from the processor.
_SETTINGS = "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE"

#: The hash of each kernel at the time when this process first used it or one of its callers.
_stamps: dict[Kernel, str] = {}
#: The kernels that were compiled after something that they reach had been changed since then.
_altered: set[Kernel] = set()


def cached(function: Callable, options: dict[str, Any]) -> Kernel:
    """Return a kernel that keeps its compiled forms on disk, if any cache folder is writable."""
    kernel = _CachedKernel.of(function, options)
    with suppress(RuntimeError):
        kernel._cache = KernelCache(kernel)
    return kernel


class _CachedKernel(Kernel):
    def compile(self, signature: Any) -> Any:
        """Load or compile a form. Of processes that all lack it, one compiles and the rest load."""
        with global_compiler_lock, ExitStack() as stack:
            with suppress(Exception):
                if signature not in self.overloads:
                    path = self._cache.path(signature, self.targetctx.codegen())
                    if not path.exists():
                        stack.enter_context(_turn(path))
            return super().compile(signature)


class KernelCache(FunctionCache):
    """The compiled forms of one kernel, in the folder that Numba chooses."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for these argument types, or None if it has to be compiled."""
        with suppress(Exception):
            path = self.path(signature, context.codegen())
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, payload):
                with suppress(OSError):
                    if _age(path) > _DAY:
                        path.touch()
                needed, code = pickle.loads(payload)
                if all(_provide(*each) for each in needed):
                    return code.load(context, self._impl.rebuild)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled kernel if possible."""
        with suppress(Exception):
            if not _is_as_stamped(self._kernel) or not self._impl.check_cachable(compiled):
                return
            needed = [
                (symbol, _stamps[callee], arguments)
                for symbol, (callee, arguments) in callees(compiled).items()
            ]
            path = self.path(signature, compiled.codegen)
            payload = dumps((needed, MachineCode.of(compiled, self._impl.reduce(compiled))))
            path.parent.mkdir(parents=True, exist_ok=True)
            _prune(path.parent)
            # No two writers share a file, and a reader takes one that is half written for a miss.
            path.unlink(missing_ok=True)
            with path.open("xb") as file:
                file.write(_checksum(path, payload) + payload)

    def path(self, signature: Any, codegen: Any) -> Path:
        """Return the file for some argument types on a processor."""
        settings = [repr(getattr(config, name)) for name in _SETTINGS]
        variant = fingerprint([_LAYOUT, signature, codegen.magic_tuple(), settings])
        function, stamp = self._kernel.py_func, fingerprint(self._kernel, _stamps)
        module = function.__module__.rpartition(".")[2]
        name = f"{module}.{function.__name__}.{stamp}.{variant}.kernel"
        return Path(self.cache_path, name)


@contextmanager
def _turn(entry: Path) -> Iterator[None]:
    """Wait until no other process compiles an entry. The lock only saves time, and may fail."""
    lock, deadline = entry.with_suffix(".lock"), time.monotonic() + _PATIENCE
    with lock.open("ab") as file:
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
            except OSError:
                break
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def _provide(symbol: str, stamp: str, arguments: tuple) -> bool:
    """Load or compile the callee of an entry, and tell whether it has the symbol that is needed."""
    callee = next(each for each in reversed(_stamps) if _stamps[each] == stamp)
    callee.compile(arguments)
    return callee.overloads[arguments].fndesc.mangled_name == symbol


def _is_as_stamped(kernel: Kernel) -> bool:
    """Tell whether a kernel that has just been compiled is what the name of its file will say.

    Numba freezes a constant when it compiles, so a callee may hold one that is no longer there.
    """
    reached: dict[Kernel, str] = {}
    fingerprint(kernel, reached)
    if reached[kernel] != _stamps[kernel]:
        _altered.add(kernel)
    return _altered.isdisjoint(reached)


@cache
def _prune(folder: Path) -> None:
    """Remove what has long been unused. Other forms of a kernel may serve another installation."""
    for path in folder.glob("*.*.kernel"):
        with suppress(OSError):
            if _age(path) > _LIFETIME:
                path.unlink()


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _checksum(path: Path, payload: bytes) -> bytes:
    return sha256(path.name.encode() + payload).digest()
