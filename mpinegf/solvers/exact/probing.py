"""The exact solver, with the probes that it carries along."""

from dataclasses import replace
from itertools import chain, pairwise
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.group import Group
from mpinegf.model.probe import Probe
from mpinegf.model.segment import Segment
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.parallel.collectives import gather_rows
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.exact.probe import ExactProbe
from mpinegf.solvers.exact.solver import ExactSolver
from mpinegf.solvers.exact.space import Space
from mpinegf.solvers.spectra import Spectra

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class ProbingSolver(ExactSolver):
    """Hands its state to each probe as that begins. A probe takes no symmetry block."""

    _space: Space

    def __init__(self, setup: Setup, comm: "Intracomm") -> None:
        super().__init__(setup, comm)
        probe = setup.problem.probe
        assert probe
        self._spectra, self._nodes = Spectra(probe, comm), probe.nodes(setup.grid)
        self._probes: dict[int, ExactProbe] = {}
        self.pauses = sorted({*chain(*self._nodes)})

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        plain = replace(setup, options={**setup.options, "symmetry": False})
        return super().cost(plain, ranks) + ExactProbe.cost(setup, ranks)

    @classmethod
    def compile(cls, setup: Setup) -> None:
        from mpi4py import MPI

        super().compile(setup)
        dimer, probe = (
            cls._dimer(setup.problem),
            Probe(np.ones(1), 1.0, np.zeros(1), sites=np.arange(1)),
        )
        sample = ExactProbe(dimer, Spectra(probe, MPI.COMM_SELF), 0, np.eye(2))
        sample.advance(dimer.segment(0), 0.0, 1e-3)

    def start(self) -> None:
        super().start()
        self.pause()

    def pause(self) -> None:
        for index, (first, last) in enumerate(self._nodes):
            if first <= self.node < last and index not in self._probes:
                self._probes[index] = ExactProbe(self.problem, self._spectra, index, self._whole())
            elif last == self.node and index in self._probes:
                self._probes.pop(index).finish()

    def advance(self, start: float, stop: float) -> None:
        super().advance(start, stop)
        if not self._probes or start == stop:
            return
        # Every node is a cut, so that a run may stop at any without a change in the rounding.
        inner = (each for each in self._edges if start < each < stop)
        cuts = sorted({start, *range(int(start) + 1, int(stop) + 1), *inner, stop})
        sound = all(
            probe.advance(self.segment, *times)
            for times in pairwise(map(self.grid.time, cuts))
            for probe in self._probes.values()
        )
        if not self.comm.allreduce(sound, op=min):
            raise NumericalError(
                f"the probe cannot be resolved after t = {self.grid.time(start):g}; make every "
                "drive smooth there, or split it into drives that start and stop at its jumps"
            )

    def cross(self, before: Segment) -> None:
        super().cross(before)
        for probe in self._probes.values():
            probe.kick(self.segment.kick)

    def state(self) -> dict[str, Block]:
        return super().state() | self._spectra.state() | self._probe_blocks()

    def restore(self, source: BlockSource) -> None:
        super().restore(source)
        self._spectra.restore(source)
        self.pause()
        for name, block in self._probe_blocks().items():
            source.read_into(name, block)

    def large_results(self) -> dict[str, Block]:
        return self._spectra.results()

    @classmethod
    def _group(cls, setup: Setup) -> Group:
        return Group.none(setup.problem.lattice.sites)

    def _probe_blocks(self) -> dict[str, Block]:
        return {name: each for p in self._probes.values() for name, each in p.state().items()}

    def _whole(self) -> np.ndarray:
        """Return the state on every rank, with a row for each configuration of spin up."""
        space, ranks = self._space, self.comm.size
        rows, columns = (comb(space.sites, self.problem.whole_particles[s]) for s in space.spins)
        whole = np.empty((rows, columns), complex)
        own = np.ascontiguousarray(space.subspaces[0].amplitudes(self._state))
        gather_rows(
            self.comm, own, whole, np.array([len(share(rows, ranks, r)) for r in range(ranks)])
        )
        return whole.T if space.spins[0] else whole
