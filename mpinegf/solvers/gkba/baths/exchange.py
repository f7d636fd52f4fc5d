"""What flows between a cluster and its baths, as an equation that rides along with the GKBA."""

import cmath
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.matrices import adjoint
from mpinegf.parallel.blocks import Block
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.gkba.baths.frame import OpenFrame
from mpinegf.solvers.gkba.baths.leads import Memory
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import FILLED, FORCED, ORBITALS
from mpinegf.solvers.gkba.stepping.riders import Moment, Rider

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Exchange(Rider):
    """Adds the inflow J to dr/dt, and keeps account of the particles and the energy that come.

    A *contact* is one orbital x of one bath. With the dual vector d = Q⁻¹ e_x, it adds

        d y† + y d†,        y = Γ (filling d / 2 + exp(i ∫ μ dt) T Σ η g),

    to dr/dt, and the flow 2 Re q_x† y - Γ ρ_xx. The unknowns are the energy gained, and the
    particles gained from each bath, by spin.

    Attributes
    ----------
    grid
        That of the present steps.
    """

    def __init__(
        self, problem: Problem, grid: TimeGrid, frame: OpenFrame, comm: "Intracomm"
    ) -> None:
        self._baths, self.grid, self._frame, self._comm = problem.baths, grid, frame, comm
        sectors, sites = frame.sectors, problem.lattice.sites
        self._by_site = np.array([bath.rates(sites) for bath in self._baths])
        rates = np.array([sectors.by_sector(each) for each in self._by_site])
        #: The bath and the orbital of each contact, and its rate in each sector.
        self._bath_of, self._orbitals = np.nonzero(rates.any(axis=1))
        self._rates = rates[self._bath_of, :, self._orbitals].T[:, None]
        fillings = np.array([bath.filling for bath in self._baths])[self._bath_of]
        self._filling = self._rates * fillings / 2
        numbers = np.arange(rates[0].size).reshape(rates[0].shape)
        of_spin = [
            np.isin(numbers[:, self._orbitals], each) for each in sectors.by_spin(numbers, sites)
        ]
        of_bath = np.arange(len(rates))[:, None] == self._bath_of
        #: Adds up values of shape (sectors, contacts) by bath and spin.
        self._sums = (of_bath[:, None, None] * np.array(of_spin, float)).reshape(2 * len(rates), -1)
        #: The number of spins for which each orbital stands.
        self._copies = 2 * sites // numbers.size
        self._memories: dict[int, tuple[slice, Memory]] = {}
        for index, bath in enumerate(self._baths):
            if bath.lead:
                first, stop = np.searchsorted(self._bath_of, [index, index + 1])
                shape = sectors.total, len(frame.rows), stop - first
                self._memories[index] = slice(first, stop), Memory(bath.lead, grid.dt, shape)
        #: tr J by slot, bath and spin.
        self._inflows = np.zeros((WINDOW, len(self._baths), 2))
        self._segment: Segment | None = None

    def initial(self) -> np.ndarray:
        return np.zeros(1 + 2 * len(self._baths))

    def enter(self, segment: Segment, values: np.ndarray, frame: Frame) -> None:
        for _, memory in self._memories.values():
            memory.open(self.grid.position(segment.start))

    def close(self, time: float) -> None:
        """End the present steps at a time."""
        for _, memory in self._memories.values() if self._frame.segment.start >= 0 else ():
            memory.move(self.grid.position(time), self.grid.dt)

    def rate(self, moment: Moment, values: np.ndarray, _: Frame) -> np.ndarray:
        frame, rates = self._frame, np.zeros_like(values)
        if frame.segment.start < 0:
            return rates
        if frame.segment is not self._segment:
            self._segment = frame.segment
            self._static = frame.segment.static.in_sectors(frame.sectors)[..., self._orbitals]
        dual, node = frame.dual[:, frame.own][..., self._orbitals], round(moment.time / frame.dt)
        self._y = y = self._filling * dual
        for contacts, memory in self._memories.values():
            phase = cmath.exp(1j * memory.lead.angle(frame.segment.start, moment.time))
            total = memory.total(node, dual[..., contacts], phase.conjugate(), frame.dt)
            y[..., contacts] += phase * self._rates[..., contacts] * total
        inflow, flow, power = self._balance(moment, y).reshape(3, -1)
        self._inflows[moment.slot] = (self._sums @ inflow).reshape(-1, 2)
        rates[0], rates[1:] = power.sum() * self._copies, self._sums @ flow
        return rates

    def revise(self, moment: Moment, values: np.ndarray, frame: Frame, rate: np.ndarray) -> None:
        """Like the rate of r, that of the predicted state will do."""

    def source(self, moment: Moment, values: np.ndarray, _: Frame) -> np.ndarray | float:
        """Return all of dr/dt. The collisions have the same form as the inflow, with y = i Z."""
        frame, factors = self._frame, []
        if len(moment.collision):
            factors.append((frame.dual, 1j / frame.dt * moment.collision))
        if frame.segment.start >= 0:
            factors.append((frame.dual[..., self._orbitals], frame.whole(self._y)))
        if not factors:
            return 0.0
        duals, flows = (np.concatenate(each, axis=2) for each in zip(*factors, strict=True))
        half = duals[:, frame.own] @ adjoint(flows)
        return half + (flows[:, frame.own] @ adjoint(duals) if frame.spread else adjoint(half))

    def transform(self, G: np.ndarray) -> None:
        """Follow the frame as it is anchored. Collective."""
        for _, memory in self._memories.values():
            for first in range(0, len(memory.vectors), WINDOW):
                some = memory.vectors[first : first + WINDOW]
                some[...] = G[:, self._frame.own] @ self._frame.whole(some)

    def completed(self, state: Snapshot, slot: int, values: np.ndarray) -> Snapshot:
        """Add the currents and their integrals to the state at the node of a slot."""
        outflow = (self._by_site * state.density).sum(axis=2) * (self._frame.segment.start >= 0)
        return state._replace(
            work=state.work + values[0],
            bath_current=self._inflows[slot] - outflow,
            bath_particles=values[1:].reshape(-1, 2),
        )

    def state(self) -> dict[str, Block]:
        state = {"inflows": Block.whole(self._inflows)}
        for index, (_, memory) in self._memories.items():
            state[f"lead_{index}"] = self._frame.block(memory.vectors)
            state[f"lead_{index}_nodes"] = Block.whole(memory.nodes)
        return state

    def _balance(self, moment: Moment, y: np.ndarray) -> np.ndarray:
        """Return J_xx, the flow and the power of each contact; shape (3, sectors, contacts).

        The power is tr(h dρ/dt), less Γ times the energy of the correlations on the site.
        The baths add q† (y - Γβ/2) to column x of dρ/dt.
        """
        frame, x, Gamma = self._frame, self._orbitals, self._rates
        own = frame.vectors[:, :, frame.own]
        columns = own[..., x]
        q, net = columns[ORBITALS], y - Gamma / 2 * columns[FILLED]
        qh = own[ORBITALS] @ self._static + columns[FORCED] / frame.dt
        qh -= 0.5j * frame.rates[:, None, x] * q
        bra = q.conj()
        terms = np.array([bra * y, bra * net, qh.conj() * net])
        if len(moment.collision):
            terms[2] -= Gamma / (2 * frame.dt) * bra * moment.collision[:, frame.own][..., x]
        sums = 2 * terms.real.sum(axis=2)
        return add_up(self._comm, sums) if frame.spread else sums
