"""The registry of methods. Each has a folder, with its declaration in `method.py`."""

from collections.abc import Callable, Collection
from typing import Any

from mpinegf.solvers.ensemble.method import ENSEMBLE
from mpinegf.solvers.exact.method import EXACT
from mpinegf.solvers.gkba.method import GKBA, HARTREE_FOCK
from mpinegf.solvers.kbe.method import KBE
from mpinegf.solvers.method import Method
from mpinegf.solvers.rdm.method import RDM

METHODS = {method.name: method for method in (GKBA, HARTREE_FOCK, KBE, EXACT, ENSEMBLE, RDM)}


def all_options() -> dict[str, Any]:
    """Return the options of all methods, with their defaults."""
    return {key: value for method in METHODS.values() for key, value in method.options.items()}


def methods_that(can: Callable[[Method], object]) -> list[str]:
    """Name the methods that can do something."""
    return [name for name, method in METHODS.items() if can(method)]


def methods_that_solve(terms: Collection[str]) -> list[str]:
    """Name the methods, with their self-energies, that take some terms of the Hamiltonian."""
    return [
        f"{name} with {self_energy}" if self_energy else name
        for name, method in METHODS.items()
        for self_energy in method.terms
        if method.solves(terms, self_energy)
    ]
