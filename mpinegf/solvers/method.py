"""What a method can do. The job schema, its refusals and the manual's table follow from this."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpinegf.limits import DENSE_SITES

if TYPE_CHECKING:
    from mpinegf.solvers.base import Solver


#: The terms of the Hamiltonian that not every method takes, as messages call them.
LONG_RANGE, SPIN_FLIPS, BATHS = "an interaction between sites", "spin flips", "an open cluster"


@dataclass(frozen=True)
class Method:
    """The declaration of a method. Reading it loads neither kernels nor MPI.

    Attributes
    ----------
    name, aliases
        What a job calls it, and other spellings between spaces.
    solver
        Its `Solver`, as "module:class".
    self_energies
        Those that it offers; the first is the default.
    keys
        The job keys for physics or results that it takes, and that others refuse.
    terms
        Which of `LONG_RANGE`, `SPIN_FLIPS` and `BATHS` it takes, also together, with each
        self-energy. A method that has no self-energy lists them under None.
    options
        The keys of [solver] that say how it does its work, each with its default. They leave a
        job when `--set` changes the method.
    conditions
        For an option that applies only if another has some value, that other and its value.
    probing
        The values that keys of [solver] must have for it to take a probe, if that is in its `keys`.
    most_sites
        The largest cluster.
    mixed_states
        Whether it can start from a temperature or from a partly filled shell.
    switching
        Whether it reaches a correlated ground state by switching the interaction on.
    correlated
        Whether it goes beyond the mean field.
    exact
        Whether it has no error of theory, and controls that of its time step itself.
    """

    name: str
    aliases: str
    solver: str
    self_energies: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    terms: Mapping[str | None, tuple[str, ...]] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    conditions: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    probing: Mapping[str, Any] = field(default_factory=dict)
    most_sites: int = DENSE_SITES
    mixed_states: bool = True
    switching: bool = True
    correlated: bool = True
    exact: bool = False

    def takes(self, key: str) -> bool:
        """Whether a dotted job key is among its `keys` or its `options`."""
        return key in self.keys or key.removeprefix("solver.") in self.options

    def solves(self, terms: Iterable[str], self_energy: str | None) -> bool:
        """Whether it takes all of some terms of the Hamiltonian."""
        return set(terms) <= set(self.terms.get(self_energy, ()))

    def load(self) -> type["Solver"]:
        """Import its solver."""
        module, _, name = self.solver.partition(":")
        return getattr(import_module(module), name)
