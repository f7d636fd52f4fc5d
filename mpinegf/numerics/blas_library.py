"""Loading SciPy's BLAS without the rest of scipy.linalg, which takes a seventh of a short run."""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

_NAME = "scipy.linalg.cython_blas"


@cache
def cython_blas() -> ModuleType:
    """Return the module that exports the routines, and leave no trace in `sys.modules`."""
    folder = Path(import_module("scipy").__path__[0], "linalg")
    spec = None if _NAME in sys.modules else PathFinder.find_spec(_NAME, [str(folder)])
    if spec is None or spec.loader is None:
        return import_module(_NAME)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    if "scipy.linalg" not in sys.modules:
        sys.modules.pop(_NAME, None)
    return module
