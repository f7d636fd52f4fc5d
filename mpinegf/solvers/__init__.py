"""The propagation methods, by the name that a job gives them."""

from importlib import import_module

from mpinegf.solvers.base import Solver

# Classes are named, not imported, so that a run loads the kernels of its own method alone.
_METHODS = {
    "gkba": ("gkba.solver", "GkbaSolver"),
    "hartree-fock": ("gkba.solver", "HartreeFockSolver"),
    "kbe": ("kbe.solver", "KbeSolver"),
    "exact": ("exact.solver", "ExactSolver"),
}


def solver_class(method: str) -> type[Solver]:
    """Return the solver of a method."""
    module, name = _METHODS[method]
    return getattr(import_module(f"{__name__}.{module}"), name)
