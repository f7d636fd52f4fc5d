"""The exact solver with splitting in place of the polynomial."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.group import Group
from mpinegf.model.problem import Problem
from mpinegf.solvers.base import Setup, Tolerances
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.exact.initial import needs_search
from mpinegf.solvers.exact.observables import needs_correlations
from mpinegf.solvers.exact.solver import ExactSolver
from mpinegf.solvers.exact.splitting.cost import predict
from mpinegf.solvers.exact.splitting.schemes import SCHEMES, Scheme
from mpinegf.solvers.exact.splitting.space import PooledSpace
from mpinegf.solvers.exact.splitting.stepper import Stepper
from mpinegf.solvers.exact.tiled.choice import group_of
from mpinegf.solvers.exact.tiled.hamiltonian import TiledHamiltonian
from mpinegf.solvers.exact.tiled.observables import TiledObserver
from mpinegf.solvers.exact.variation import is_driven

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class SplittingSolver(ExactSolver):
    """Keeps one vector, and has an error of the time step wherever H is constant.

    While H varies smoothly, it extrapolates as `ExactSolver` does, in double precision.
    """

    scheme: ClassVar[Scheme]
    _space: PooledSpace

    def __init__(self, setup: Setup, comm: "Intracomm") -> None:
        super().__init__(setup, comm)
        self._mirrored_steps = 0

    @classmethod
    def check(cls, problem: Problem) -> None:
        super().check(problem)
        if problem.spin_flips:
            raise InputError(
                'solver.propagator = "splitting" does not take spin flips',
                remedy="remove that key, or the Rashba coupling and the fields off the z axis",
            )

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        return cls.scheme.default_step(problem)

    @classmethod
    def tolerances(cls, setup: Setup) -> Tolerances:
        """The energy of a splitting does not drift, but wavers by about the error of the step."""
        return Tolerances(notable_energy=max(30 * cls.scheme.error, 1e-5), runaway_energy=0.1)

    @classmethod
    def doubts(cls, setup: Setup) -> list[str]:
        return [
            f"splitting of order {cls.order} has an error of the time step, which grows with time "
            f"and which mpinegf converge measures; the default step aims at {cls.scheme.error:.0e} "
            "in the occupations up to t = 100 / J"
        ]

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        return predict(setup, ranks, cls.scheme)

    @classmethod
    def compile(cls, setup: Setup) -> None:
        from mpi4py import MPI

        if needs_search(setup.problem) or is_driven(setup.problem):
            cls._compile_products(setup)
        dimer = cls(replace(setup, problem=cls._dimer(setup.problem)), MPI.COMM_SELF)
        dimer.start()
        dimer.step()
        dimer.measure()

    def enter(self, index: int) -> None:
        super().enter(index)
        self._stepper = Stepper(self._space, self.scheme, *self._steady, self.problem.lattice)

    @classmethod
    def _group(cls, setup: Setup) -> Group:
        """Between the hops of the two spins, the state lacks any symmetry that exchanges them."""
        return group_of(setup, exchange=False)

    @classmethod
    def _parts(
        cls, setup: Setup, group: Group, comm: "Intracomm"
    ) -> tuple[TiledHamiltonian, TiledObserver]:
        mixed = setup.options.get("precision") == "mixed"
        space = PooledSpace(
            setup.problem.whole_particles, group, comm, np.complex64 if mixed else complex
        )
        observer = TiledObserver(setup.problem, space, needs_correlations(setup), normalize=mixed)
        return TiledHamiltonian(space), observer

    def _propagate(self, start: float, stop: float) -> None:
        self._stepper.advance(self._state, start, stop, self.grid.dt)

    def _drive(self, start: float, stop: float) -> None:
        self._state = self._space.as_type(self._state, complex)
        super()._drive(start, stop)
        self._state = self._space.as_state(self._state)


#: The solver of each order.
OF_ORDER = {
    order: type(f"Splitting{order}", (SplittingSolver,), {"order": order, "scheme": scheme})
    for order, scheme in SCHEMES.items()
}
