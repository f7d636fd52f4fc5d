"""Time stepping through one segment after another."""

from collections.abc import Mapping
from math import ceil, floor, prod
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.grid import TimeGrid
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.jit import pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.quadrature import interpolation_weights
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.correlations import Correlations, NoCorrelations
from mpinegf.solvers.gkba.stepping.adams import ORDER, WINDOW, Tally, ring_weights
from mpinegf.solvers.gkba.stepping.frame import Frame, has_exchange, is_spread
from mpinegf.solvers.gkba.stepping.riders import Moment, Rider, Riders
from mpinegf.solvers.gkba.stepping.ring import Ring, integrate
from mpinegf.solvers.gkba.stepping.step import run_steps, step
from mpinegf.solvers.gkba.stepping.thinning import stride_of
from mpinegf.solvers.ledger import Ledger

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The start-up iteration ends when the next sweep would change the rates, times dt, by less.
TOLERANCE = 1e-12
#: The same once the sweeps have stalled, since single precision makes Z jitter between them.
MIXED_TOLERANCE = 1e-8
MOST_SWEEPS = 200
#: Sweeps with the mean field alone, which are cheap, that make the first guess.
GUESSING_SWEEPS = 3
_NO_WEIGHTS = np.zeros(WINDOW)


class Stepper:
    """Integrates p and r, and with them the pair correlation, by an Adams method.

    All nodes lie on the grid, wherever the jumps are. A segment opens with a collocation block
    of `WINDOW` nodes, the first at or just before its start, and is stepped to the node at or
    after its end under its own Hamiltonian. The polynomial through the last `WINDOW` rates then
    gives the state at any time between those nodes, to the order of the method.

    Attributes
    ----------
    head
        The last node computed.
    """

    head: int
    frame_type: type[Frame] = Frame
    #: How many nodes of the run it may have computed from that of a jump on.
    block = WINDOW

    def __init__(
        self,
        setup: Setup,
        choices: Choices,
        comm: "Intracomm",
        self_energy: type[Correlations],
        riders: Mapping[str, Rider],
    ) -> None:
        problem, self._grid, self._comm = setup.problem, setup.grid, comm
        self._setup, self._problem, self._choices = setup, problem, choices
        gathers = self_energy is not NoCorrelations or bool(riders or problem.baths)
        self._frame = frame = self.frame_type(
            problem, choices.symmetry, setup.grid.dt, comm, self_energy.on_site, gathers
        )
        self._correlations = self_energy(setup, choices, comm, frame)
        self._ring = Ring.allocate(frame.arrays, stride_of(setup))
        self._riders = Riders({**riders, **self._own_riders()}, frame, self._ring, comm)
        self._run_steps = pinned(run_steps)
        self._scratch = aligned_zeros(self._ring.values.shape, complex)
        self._ledger = Ledger(setup.grid, WINDOW, self._state_for_power)
        self._stalled_tolerance = MIXED_TOLERANCE if choices.negligible else TOLERANCE
        #: Whether the interaction energy takes more than the `pairs` of the ring.
        self._beyond_pairs = problem.interaction.between is not None or not self_energy.on_site
        self._correlation_functions = setup.correlations
        #: Whether the frame holds the state of the head, as a step leaves it.
        self._at_head = False
        self._use(setup.grid)

    @staticmethod
    def check(setup: Setup, default_step: float) -> None:
        """Do `Solver.check_step`."""

    @staticmethod
    def cost(setup: Setup, ranks: int, correlated: bool = True) -> Cost:
        """Predict what the one-particle state needs."""
        sectors, tally, exchange = (
            setup.problem.sectors,
            Tally.of(setup),
            has_exchange(setup.problem),
        )
        spread = is_spread(sectors, ranks)
        own = len(share(sectors.size, ranks, 0)) / sectors.size if spread else 1.0
        matrix, product = 16 * prod(sectors.matrices), 8 * sectors.total * sectors.size**3
        flops = own * product * (9 + 6 * exchange + correlated * (1 + spread))
        visit = Work(streamed_bytes=(66 * own + 4) * matrix, calls=14)
        if spread:
            gathers = 3 + 2 * correlated
            sent = (gathers + 3 * exchange) * matrix + 24 * sectors.total * sectors.size
            messages = gathers * sectors.total + 3 + 3 * exchange
            visit += Work(flops=flops, sent_bytes=sent, messages=messages, calls=20)
        else:
            visit += Work(
                replicated_flops=flops, sent_bytes=2 * matrix / WINDOW, messages=1 / WINDOW
            )
        return Cost(
            memory=round(((2 * WINDOW + 10) * own + 8 + 3 * exchange) * matrix),
            checkpoint=(2 * WINDOW + 3) * matrix,
            work=tally.collisions * visit,
        )

    def prepare(self, density_matrix: np.ndarray) -> None:
        """Begin with an uncorrelated state, given ρ of each sector."""
        self._correlations.start()
        self._frame.prepare(density_matrix, self._ring.values)

    def open(self, segment: Segment) -> None:
        """Enter a segment and solve its first `WINDOW` nodes together."""
        ring, start = self._ring, self._grid.position(segment.start)
        self._frame.enter(segment, ring.values)
        self._riders.enter(segment)
        self.head = floor(start) + ORDER
        block = {node: ring_weights(self.head, start, node) for node in self._nodes()}
        ring.rates.fill(0)
        for _ in range(GUESSING_SWEEPS):
            for node, weights in block.items():
                self._visit(node, weights, ring.rates[node % WINDOW])
                self._frame.complete()
                ring.couplings[node % WINDOW] = self._frame.arrays.couplings
                self._correlations.revise(node % WINDOW)
        change = 0.0
        for _ in range(MOST_SWEEPS):
            previous, change = change, self._sweep(block)
            expected = change * change / previous if change < previous else change
            tolerance = TOLERANCE if change < previous / 2 else self._stalled_tolerance
            if not tolerance < expected < 1e6:
                break
        if not expected <= tolerance:
            raise NumericalError(
                f"the start-up iteration at t = {segment.start:g} does not converge with "
                f"dt = {self._grid.dt:g}; set solver.dt to half of that or less"
            )
        ring.weights[:] = block[self.head]
        integrate(ring, ring.weights, ring.values)
        self._riders.move(ring.weights)
        self._frame.agree(ring.values)
        self._ledger.open(segment)

    def reach(self, position: float) -> None:
        """Compute the nodes after the head, up to the first that is not before a position."""
        if (node := ceil(position)) <= self.head:
            return
        frame, correlations, ring, grid = self._frame, self._correlations, self._ring, self._grid
        self._at_head = True
        if correlations.compiles and not (frame.varies or self._riders):
            terms, clock = (
                correlations.compiled(grid.time(node - WINDOW)),
                (grid.stride, float(grid.every)),
            )
            self._run_steps(frame.arrays, terms, ring, self.head + 1, node, *clock)
            for _ in range(node - self.head):
                self._ledger.advance()
            self.head = node
        while self.head < node:
            self.head += 1
            then, now = grid.time(self.head - WINDOW), grid.time(self.head)
            step(frame, correlations, self._riders or None, ring, self.head % WINDOW, then, now)
            if self.head % WINDOW == 0:  # Within a window, copies differ only by rounding.
                frame.agree(ring.values)
            self._ledger.advance()

    def close(self, following: Segment) -> None:
        """End the segment where the next begins, which the head has reached."""
        ring, end = self._ring, self._grid.position(following.start)
        back, oldest = ring_weights(self.head, self.head, end), self.head - ORDER
        integrate(ring, back, ring.values)
        self._riders.move(back)
        self._at_head = False
        self._frame.set_time(following.start)
        self._frame.evaluate(ring.values, self._scratch)
        pairs = np.roll(interpolation_weights(WINDOW, end - oldest), oldest) @ ring.pairs
        self._ledger.close(
            following, self._reduced(following.start, back, pairs, self._beyond_pairs)
        )
        for node in self._nodes():
            slot = node % WINDOW
            if weight := ring.weights[slot] + back[slot]:
                amplitudes = weight * ring.couplings[slot]
                self._correlations.retire(slot, self._grid.time(node), amplitudes)
                self._riders.retire(slot, amplitudes)

    def snapshot(self, node: int) -> Snapshot:
        """Return the state at the head, or at an earlier node of the start-up block."""
        state = self._state_at(node, self._beyond_pairs or self._correlation_functions)
        work = self._ledger.work(node)
        return state._replace(work=work) if work else state

    def change_riders(self, node: int) -> None:
        """Let the riders leave and board that are due at a node."""
        if self._riders:
            back = ring_weights(self.head, self.head, node)
            self._visit(node, back, self._scratch)
            self._frame.complete()
            self._riders.leave(node, back)
        self._riders.board(node)

    def carried(self, node: int) -> dict[str, Block]:
        """Name the unknowns of the riders at a node that `snapshot` takes."""
        return self._riders.at(ring_weights(self.head, self.head, node))

    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs."""
        parts = self._frame.state() | self._correlations.state() | self._ledger.state()
        return self._blocks() | {"head": Block.whole(self.head)} | self._choices.state() | parts

    def restore(self, segment: Segment, source: BlockSource) -> None:
        """Take back a `state` inside a segment."""
        self.head = int(source.read("head"))
        self._riders.prepare(source)
        for name, block in self._blocks().items():
            source.read_into(name, block)
        self._frame.restore(segment, source)
        self._correlations.restore(source)
        self._ledger.restore(segment, self.head, source)

    def _own_riders(self) -> dict[str, Rider]:
        """Return those that belong to this kind of stepper, once it has its frame."""
        return {}

    def _use(self, grid: TimeGrid) -> None:
        """Take the steps of a grid, from the next `open` on."""
        self._grid = self._ledger.grid = grid
        self._frame.dt, slots = grid.dt, np.arange(WINDOW)
        decays = np.array([self._correlations.decay(age * grid.dt) for age in range(WINDOW)])
        self._ring.decays[...] = decays[(slots[:, None] - slots) % WINDOW]

    def _blocks(self) -> dict[str, Block]:
        ring, whole = self._ring, ("pairs", "couplings", "weights", "thinning")
        blocks = {name: Block.whole(getattr(ring, name)) for name in whole}
        blocks |= self._riders.state()
        return blocks | {
            "values": self._frame.block(ring.values),
            "rates": self._frame.block(ring.rates),
        }

    def _nodes(self) -> range:
        """The nodes that the ring holds, oldest first."""
        return range(self.head - ORDER, self.head + 1)

    def _state_for_power(self, node: int) -> Snapshot:
        """Return a state whose interaction energy is right only if the ledger looks at it."""
        looks = self._problem.damping or self._frame.segment.interaction.ramp
        return self._state_at(node, self._beyond_pairs and bool(looks))

    def _state_at(self, node: int, with_cumulants: bool) -> Snapshot:
        time, back = self._grid.time(node), _NO_WEIGHTS
        if node != self.head:
            back = ring_weights(self.head, self.head, node)
            self._visit(node, back, self._scratch)
        elif not self._at_head:
            self._frame.set_time(time)
            self._frame.evaluate(self._ring.values, self._scratch)
        return self._reduced(time, back, self._ring.pairs[node % WINDOW], with_cumulants)

    def _reduced(
        self, time: float, back: np.ndarray, pairs: np.ndarray, with_cumulants: bool
    ) -> Snapshot:
        """Return the state of the frame, which is at a time the weights `back` from the head."""
        frame, cumulants = self._frame, None
        if with_cumulants:
            amplitudes = self._amplitudes(time, self._ring.weights + back)
            cumulants = self._correlations.cumulants(time, amplitudes)
        lattice, matrices = self._problem.lattice, frame.density_matrix()
        return Snapshot.of_sectors(lattice, frame.sectors, matrices, pairs, cumulants)

    def _amplitudes(self, time: float, weights: np.ndarray) -> np.ndarray:
        """Return those of the terms of the window at a time, given their weights up to it."""
        if self._problem.damping:
            ages = [time - self._grid.time(node) for node in self._nodes()]
            weights = weights * np.roll(
                list(map(self._correlations.decay, ages)), self.head - ORDER
            )
        return weights[:, None] * self._ring.couplings

    def _visit(self, node: int, weights: np.ndarray, rates: np.ndarray) -> None:
        """Put the frame at a node, whose state is `weights` of the rates away from the values."""
        self._at_head = False
        integrate(self._ring, weights, self._ring.trial)
        self._frame.set_time(self._grid.time(node))
        self._frame.evaluate(self._ring.trial, rates)

    def _sweep(self, block: dict[int, np.ndarray]) -> float:
        """Update each node of the start-up block in turn, and return the greatest change.

        That is the length of a typical row, which does not depend on the basis of the frame.
        """
        ring, correlations, rates, changes = self._ring, self._correlations, self._scratch, []
        riding = []
        # A diverging iteration is reported by its caller.
        with np.errstate(all="ignore"):
            for node, weights in block.items():
                slot, time = node % WINDOW, self._grid.time(node)
                self._visit(node, weights, rates)
                self._frame.complete()
                amplitudes = self._amplitudes(time, weights)
                collision = correlations.collision(slot, time, amplitudes)
                self._frame.collide(collision, rates, ring.pairs[slot])
                moment = Moment(time, slot, amplitudes, collision)
                riding.append(self._riders.visit(moment, weights, rates))
                correlations.revise(slot)
                change = rates - ring.rates[slot]
                changes.append(np.vdot(change, change).real)
                ring.rates[slot] = rates
        gathered, riders = np.array(self._comm.allgather([changes, riding])).swapaxes(0, 1)
        squares = gathered.sum(axis=0) if self._frame.spread else gathered[0]
        return float(np.maximum(np.sqrt(squares.max() / self._frame.sectors.size), riders.max()))
