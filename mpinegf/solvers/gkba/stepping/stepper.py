"""Time stepping through one segment after another."""

from math import floor, prod
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.quadrature import interpolation_weights
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.correlations import Correlations
from mpinegf.solvers.gkba.stepping.adams import ORDER, WINDOW, Tally, ring_weights
from mpinegf.solvers.gkba.stepping.frame import DENSITY, ORBITALS, Frame, collide, evaluate
from mpinegf.solvers.gkba.stepping.ring import Ring, correct, integrate, predict
from mpinegf.solvers.ledger import Ledger

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The start-up iteration ends when the next sweep would change no rate, times dt, by this much.
TOLERANCE = 1e-12
MOST_SWEEPS = 200
#: Sweeps with the mean field alone, which are cheap, that make the first guess.
GUESSING_SWEEPS = 3
#: The arrays of the ring that a checkpoint holds.
_KEPT = ("values", "rates", "pairs", "couplings", "weights")


class Stepper:
    """Integrates p and r, and with them the pair correlation, by an Adams method.

    All nodes lie on the grid, wherever the jumps are. A segment opens with a collocation block
    of `WINDOW` nodes, the first at or just before its start, and is stepped to the node at or
    after its end under its own Hamiltonian. The polynomial through the last `WINDOW` rates then
    gives the state at any time between those nodes, to the order of the method.

    Rank 0 owns p and r. The others compute them too, but take its values after every step:
    processors round differently, and separate copies would drift apart.

    Attributes
    ----------
    head
        The last node computed.
    """

    head: int

    def __init__(self, setup: Setup, comm: "Intracomm", self_energy: type[Correlations]) -> None:
        self._problem, self._grid, self._comm = setup.problem, setup.grid, comm
        sectors, dt = setup.problem.sectors, setup.grid.dt
        self._frame = Frame(sectors, dt)
        self._correlations = self_energy(setup, comm, self._frame)
        self._ring = Ring.allocate(sectors, lambda steps: self._correlations.decay(steps * dt))
        self._scratch = aligned_zeros(self._ring.values.shape, complex)
        self._ledger = Ledger(setup.problem, setup.grid, WINDOW, self._state_at)

    @staticmethod
    def cost(setup: Setup) -> Cost:
        """Predict what the one-particle state needs."""
        sectors = setup.problem.sectors
        matrix, product = 16 * prod(sectors.matrices), 8 * sectors.total * sectors.size**3
        tally = Tally.of(setup)
        visit = Work(replicated_flops=10 * product, streamed_bytes=70 * matrix, calls=14)
        sharing = Work(sent_bytes=2 * matrix, messages=1)
        return Cost(
            memory=(2 * WINDOW + 18) * matrix,
            checkpoint=(2 * WINDOW + 3) * matrix,
            work=tally.collisions * visit + tally.retirements * sharing,
        )

    def prepare(self, density_matrix: np.ndarray) -> None:
        """Begin with an uncorrelated state."""
        self._correlations.start()
        self._ring.values[DENSITY] = self._frame.sectors.by_sector(density_matrix)
        self._frame.vectors[ORBITALS] = np.eye(self._frame.sectors.size)

    def open(self, segment: Segment) -> None:
        """Enter a segment and solve its first `WINDOW` nodes together."""
        ring, start = self._ring, self._grid.position(segment.start)
        self._frame.enter(segment, ring.values, self._comm)
        self._comm.Bcast(ring.values)
        self.head = floor(start) + ORDER
        block = {node: ring_weights(self.head, start, node) for node in self._nodes()}
        ring.rates.fill(0)
        for _ in range(GUESSING_SWEEPS):
            for node, weights in block.items():
                self._visit(node, weights, ring.rates[node % WINDOW])
                ring.couplings[node % WINDOW] = self._frame.arrays.coupling
                self._correlations.revise(node % WINDOW)
        change = 0.0
        for _ in range(MOST_SWEEPS):
            previous, change = change, self._sweep(block)
            expected = change * change / previous if change < previous else change
            if not TOLERANCE < expected < 1e6:
                break
        if not expected <= TOLERANCE:
            raise NumericalError(
                f"the start-up iteration at t = {segment.start:g} does not converge with "
                f"dt = {self._grid.dt:g}; set solver.dt to half of that or less"
            )
        ring.weights[:] = block[self.head]
        integrate(ring, ring.weights, ring.values)
        self._comm.Bcast(ring.values)
        self._ledger.open(segment)

    def advance(self) -> None:
        """Compute the node after the head."""
        frame, ring, correlations = self._frame, self._ring, self._correlations
        self._retire(self.head - ORDER)
        self.head += 1
        slot, time = self.head % WINDOW, self._grid.time(self.head)
        frame.set_time(time)
        predict(frame.arrays, ring, slot)
        correct(frame.arrays, ring, slot, correlations.collision(slot, time, ring.amplitudes))
        correlations.revise(slot)
        self._comm.Bcast(ring.values)
        self._ledger.advance()

    def close(self, following: Segment) -> None:
        """End the segment where the next begins, which the head has reached."""
        ring, end = self._ring, self._grid.position(following.start)
        back = ring_weights(self.head, self.head, end)
        ring.weights[:] += back
        for node in self._nodes():
            self._retire(node)
        integrate(ring, back, ring.values)
        self._frame.set_time(following.start)
        evaluate(self._frame.arrays, ring.values, self._scratch)
        oldest = self.head - ORDER
        pairs = np.roll(interpolation_weights(WINDOW, end - oldest), oldest) @ ring.pairs
        self._ledger.close(following, self._reduced(pairs))

    def snapshot(self, node: int) -> Snapshot:
        """Return the state at the head, or at an earlier node of the start-up block."""
        return self._state_at(node)._replace(work=self._ledger.work(node))

    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs."""
        own = {name: Block.whole(getattr(self._ring, name)) for name in _KEPT}
        parts = self._frame.state() | self._correlations.state() | self._ledger.state()
        return own | {"head": Block.whole(self.head)} | parts

    def restore(self, segment: Segment, source: BlockSource) -> None:
        """Take back a `state` inside a segment."""
        self.head = int(source.read("head"))
        for name in _KEPT:
            source.read_into(name, Block.whole(getattr(self._ring, name)))
        self._frame.restore(segment, source)
        self._correlations.restore(source)
        self._ledger.restore(segment, self.head, source)

    def _nodes(self) -> range:
        """The nodes that the ring holds, oldest first."""
        return range(self.head - ORDER, self.head + 1)

    def _state_at(self, node: int) -> Snapshot:
        if node == self.head:
            self._frame.set_time(self._grid.time(node))
            evaluate(self._frame.arrays, self._ring.values, self._scratch)
        else:
            self._visit(node, ring_weights(self.head, self.head, node), self._scratch)
        return self._reduced(self._ring.pairs[node % WINDOW])

    def _reduced(self, pairs: np.ndarray) -> Snapshot:
        """Return the state of the frame, given the correlated part of its double occupancy."""
        frame, lattice = self._frame, self._problem.lattice
        matrices = frame.sectors.by_spin(frame.density_matrix(), lattice.sites)
        return Snapshot.of(lattice, matrices, pairs)

    def _visit(self, node: int, weights: np.ndarray, rates: np.ndarray) -> None:
        """Put the frame at a node, whose state is `weights` of the rates away from the values."""
        integrate(self._ring, weights, self._ring.trial)
        self._frame.set_time(self._grid.time(node))
        evaluate(self._frame.arrays, self._ring.trial, rates)

    def _sweep(self, block: dict[int, np.ndarray]) -> float:
        """Update each node of the start-up block in turn, and return the greatest change."""
        ring, correlations, rates, changes = self._ring, self._correlations, self._scratch, []
        times = np.roll([self._grid.time(node) for node in block], self.head - ORDER).tolist()
        # A diverging iteration is reported by its caller.
        with np.errstate(all="ignore"):
            for node, weights in block.items():
                slot = node % WINDOW
                self._visit(node, weights, rates)
                damped = weights * [correlations.decay(times[slot] - then) for then in times]
                collision = correlations.collision(
                    slot, times[slot], damped[:, None] * ring.couplings
                )
                collide(self._frame.arrays, collision, rates, ring.pairs[slot])
                correlations.revise(slot)
                changes.append(np.abs(rates - ring.rates[slot]).max())
                ring.rates[slot] = rates
        return float(np.max(self._comm.allgather(np.max(changes))))

    def _retire(self, node: int) -> None:
        ring, slot = self._ring, node % WINDOW
        amplitudes = ring.weights.item(slot) * ring.couplings[slot]
        self._correlations.retire(slot, self._grid.time(node), amplitudes)
        ring.weights[slot] = 0
