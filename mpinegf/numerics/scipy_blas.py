"""SciPy's BLAS without the rest of `scipy.linalg`, whose import takes a seventh of a short run."""

import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_NAME = "scipy.linalg.cython_blas"


@cache
def cython_blas() -> ModuleType:
    """Load the library, and return the module that has the addresses of its routines."""
    if "scipy.linalg" not in sys.modules:
        folders = [str(Path(folder, "linalg")) for folder in import_module("scipy").__path__]
        with suppress(Exception):  # A SciPy that is laid out otherwise is imported as usual.
            spec: Any = PathFinder.find_spec(_NAME, folders)
            module = module_from_spec(spec)
            spec.loader.exec_module(module)
            # Cython enters it there, and a later import would then not bind it in its package.
            if "scipy.linalg" not in sys.modules:
                sys.modules.pop(_NAME, None)
            return module
    return import_module(_NAME)
