"""Keeping compiled kernels on disk, so that no state of the cache costs more than time.

Numba's own cache misses a change in a callee from another file, numbers its files without a lock,
and trusts what it reads. Here there is no index. A file is named after all that its machine code
depends on, and starts with a checksum of its name and its contents.
"""

import inspect
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_NUMERICS = Path(__file__).parent
_SOLVERS = _NUMERICS.parent / "solvers"
_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
#: The seconds after which an entry may be removed, whatever it was compiled for.
_LIFETIME = 30 * 86400
_CHECKSUM_BYTES = sha256().digest_size


class KernelCache(FunctionCache):
    """The compiled forms of one kernel, in the folder that Numba chooses."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        file = Path(inspect.getfile(function))
        self._module, self._function, self._sources = file.stem, function, sources_of(file)
        self._stamp = _short_hash(list(map(_digest_at_import, self._sources)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for these argument types, or None if it has to be compiled."""
        context.refresh()
        with suppress(Exception):
            path = self._path(signature, context.codegen())
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, payload):
                return self._impl.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled kernel if possible."""
        with suppress(Exception):
            # After an upgrade under a live process, nobody knows which code it has imported.
            upgraded = self._stamp != _short_hash(list(map(_digest, self._sources)))
            if upgraded or not self._impl.check_cachable(compiled):
                return
            path = self._path(signature, compiled.codegen)
            payload = dumps(self._impl.reduce(compiled))
            path.parent.mkdir(parents=True, exist_ok=True)
            self._prune()
            # No two writers share a file, and a reader takes one that is half written for a miss.
            path.unlink(missing_ok=True)
            with path.open("xb") as file:
                file.write(_checksum(path, payload) + payload)

    def _path(self, signature: Any, codegen: Any) -> Path:
        # Numba's key holds the argument types, the CPU with its features, and any closure.
        key = _describe(self._index_key(signature, codegen))
        variant = _short_hash([key, self._function.__code__.co_firstlineno, _VERSIONS])
        name = f"{self._module}.{self._stamp}.{self._function.__name__}.{variant}.kernel"
        return Path(self.cache_path, name)

    def _prune(self) -> None:
        """Remove what was compiled from other sources of this module, and all that is old."""
        for path in Path(self.cache_path).glob("*.*.kernel"):
            module, stamp, *_ = path.name.split(".")
            with suppress(OSError):
                stale = module == self._module and stamp != self._stamp
                if stale or path.stat().st_mtime < time.time() - _LIFETIME:
                    path.unlink()


def sources_of(file: Path) -> tuple[Path, Path]:
    """Return the folders or files whose code may end up in the kernels of a file."""
    solver = next((folder for folder in file.parents if folder.parent == _SOLVERS), file)
    return _NUMERICS, solver


def _digest(source: Path) -> str:
    """Hash a file, or the modules in and below a folder, which an editor's lock files are not."""
    files = sorted(source.rglob("[!.]*.py")) or [source]
    return _short_hash([(file.relative_to(source).parts, file.read_bytes()) for file in files])


_digest_at_import = cache(_digest)


def _describe(key: Any) -> Any:
    """Spell out Numba types. The name of a named tuple's type omits its module and its fields."""
    if isinstance(key, numba.types.BaseNamedTuple):
        owner = key.instance_class
        return key.name, owner.__module__, owner.__qualname__, key.fields, _describe(key.types)
    if isinstance(key, tuple | numba.types.BaseTuple):
        return [_describe(part) for part in key]
    return str(key)


def _short_hash(value: object) -> str:
    return sha256(repr(value).encode()).hexdigest()[:20]


def _checksum(path: Path, payload: bytes) -> bytes:
    return sha256(path.name.encode() + payload).digest()
