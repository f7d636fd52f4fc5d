"""Time stepping through one segment after another."""

from math import floor
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.segment import Segment
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup, Snapshot
from mpinegf.solvers.gkba.adams import ORDER, WINDOW, accumulate, ring_weights, step_weights
from mpinegf.solvers.gkba.correlations import Correlations
from mpinegf.solvers.gkba.frame import DENSITY, ORBITALS, Frame, collide, evaluate

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The start-up iteration ends when the next sweep would change no rate, times dt, by this much.
TOLERANCE = 1e-12
MOST_SWEEPS = 200
#: Sweeps with the mean field alone, which are cheap, that make the first guess.
GUESSING_SWEEPS = 3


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

    def __init__(self, setup: Setup, comm: "Intracomm", self_energy: type[Correlations]) -> None:
        problem, self._grid, self._comm = setup.problem, setup.grid, comm
        spins, sites = problem.spins, problem.lattice.sites
        self._frame = Frame(spins, sites, self._grid.dt)
        self._correlations = self_energy(setup, comm, self._frame)
        self._values, self._trial, self._scratch = aligned_zeros(
            (3, 2, spins, sites, sites), complex
        )
        # By slot: the rates of p and r, the correlated double occupancy, U dt, and the weight
        # in the integral from the start of the segment to the head.
        self._rates = aligned_zeros((WINDOW, *self._values.shape), complex)
        self._pairs = np.zeros((WINDOW, sites))
        self._terms, self._amplitudes = np.zeros((2, WINDOW)), np.zeros(WINDOW)
        self._couplings, self._weights = self._terms
        self._step_weights = step_weights()
        age = (np.arange(WINDOW)[:, None] - np.arange(WINDOW)) % WINDOW
        self._decays = np.vectorize(self._correlations.decay)(age * self._grid.dt)

    def prepare(self, density_matrix: np.ndarray) -> None:
        """Begin with an uncorrelated state."""
        self._values[DENSITY] = density_matrix[: self._frame.spins]
        self._comm.Bcast(self._values[DENSITY])
        self._frame.vectors[ORBITALS] = np.eye(density_matrix.shape[-1])

    def open(self, segment: Segment) -> None:
        """Enter a segment and solve its first `WINDOW` nodes together."""
        start = self._grid.position(segment.start)
        self._frame.enter(segment, self._values, self._comm)
        self.head = floor(start) + ORDER
        block = {node: ring_weights(self.head, start, node) for node in self._nodes()}
        self._rates.fill(0)
        for _ in range(GUESSING_SWEEPS):
            for node, weights in block.items():
                self._visit(node, weights, self._rates[node % WINDOW])
                self._couplings[node % WINDOW] = self._frame.interaction * self._grid.dt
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
        self._weights[:] = block[self.head]
        accumulate(self._values, self._values, self._weights, self._rates)

    def advance(self) -> None:
        """Compute the node after the head."""
        frame, correlations = self._frame, self._correlations
        self._retire(self.head - ORDER)
        self.head += 1
        slot, time = self.head % WINDOW, self._grid.time(self.head)
        frame.set_time(time)
        ring = slot, self._step_weights, self._values, self._rates
        _predict(*frame.operands, *ring, self._trial, self._terms, self._decays, self._amplitudes)
        collision = correlations.collision(slot, time, self._amplitudes)
        _correct(*frame.operands, *ring, collision, self._pairs)
        correlations.revise(slot)

    def close(self, time: float) -> None:
        """End the segment at a time that the head has reached."""
        back = ring_weights(self.head, self.head, self._grid.position(time))
        self._weights += back
        for node in self._nodes():
            self._retire(node)
        accumulate(self._values, self._values, back, self._rates)
        self._frame.set_time(time)
        self._frame.evaluate(self._values, self._scratch)

    def snapshot(self, node: int) -> Snapshot:
        """Return the state at the head, or at an earlier node of the start-up block."""
        frame = self._frame
        if node == self.head:
            frame.set_time(self._grid.time(node))
            frame.evaluate(self._values, self._scratch)
        else:
            self._visit(node, ring_weights(self.head, self.head, node), self._scratch)
        uncorrelated = frame.occupations[0] * frame.occupations[-1]
        return Snapshot(frame.density_matrix(), uncorrelated + self._pairs[node % WINDOW])

    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs."""
        own = {name: Block.whole(array) for name, array in self._arrays().items()}
        return (
            own
            | {"head": Block.whole(self.head)}
            | self._frame.state()
            | self._correlations.state()
        )

    def restore(self, segment: Segment, source: BlockSource) -> None:
        """Take back a `state` inside a segment."""
        self.head = int(source.read("head"))
        for name, array in self._arrays().items():
            array[...] = source.read(name)
        self._frame.restore(segment, source)
        self._correlations.restore(source)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {
            "values": self._values,
            "rates": self._rates,
            "pairs": self._pairs,
            "couplings": self._couplings,
            "weights": self._weights,
        }

    def _nodes(self) -> range:
        """The nodes that the ring holds, oldest first."""
        return range(self.head - ORDER, self.head + 1)

    def _visit(self, node: int, weights: np.ndarray, rates: np.ndarray) -> None:
        """Put the frame at a node, whose state is `weights` of the rates away from the values."""
        accumulate(self._trial, self._values, weights, self._rates)
        self._frame.set_time(self._grid.time(node))
        self._frame.evaluate(self._trial, rates)

    def _sweep(self, block: dict[int, np.ndarray]) -> float:
        """Update each node of the start-up block in turn, and return the greatest change."""
        rates, changes = self._scratch, []
        # A diverging iteration is reported by its caller.
        with np.errstate(all="ignore"):
            for node, weights in block.items():
                slot, time = node % WINDOW, self._grid.time(node)
                self._visit(node, weights, rates)
                amplitudes = weights * self._couplings
                for other in block:
                    amplitudes[other % WINDOW] *= self._correlations.decay(
                        time - self._grid.time(other)
                    )
                collision = self._correlations.collision(slot, time, amplitudes)
                self._frame.collide(collision, rates, self._pairs[slot])
                self._correlations.revise(slot)
                changes.append(np.abs(rates - self._rates[slot]).max())
                self._rates[slot] = rates
        return float(np.max(self._comm.allgather(np.max(changes))))

    def _retire(self, node: int) -> None:
        slot = node % WINDOW
        amplitude = self._weights.item(slot) * self._couplings.item(slot)
        self._correlations.retire(slot, self._grid.time(node), amplitude)
        self._weights[slot] = 0


# On small clusters calls from Python are a large part of a step, so each half of it is one kernel.
@kernel
def _predict(
    vectors: np.ndarray,
    occupations: np.ndarray,
    modulation: np.ndarray,
    interaction: float,
    dt: float,
    slot: int,
    step_weights: np.ndarray,
    values: np.ndarray,
    rates: np.ndarray,
    trial: np.ndarray,
    terms: np.ndarray,
    decays: np.ndarray,
    amplitudes: np.ndarray,
) -> None:
    """Put the frame at the predicted state of a new node, and set the amplitudes of the terms."""
    predictor, corrector = step_weights[slot, 0], step_weights[slot, 1]
    accumulate(trial, values, predictor, rates)
    evaluate(vectors, occupations, modulation, interaction, dt, trial, rates[slot])
    # Without this correction for the mean field, which is cheap, the method is unstable.
    accumulate(trial[:DENSITY], values, corrector, rates)
    evaluate(vectors, occupations, modulation, interaction, dt, trial, rates[slot])
    couplings, weights = terms[0], terms[1]
    couplings[slot] = interaction * dt
    for term in range(WINDOW):
        weights[term] += corrector[term]
        amplitudes[term] = weights[term] * couplings[term] * decays[slot, term]


@kernel
def _correct(
    vectors: np.ndarray,
    occupations: np.ndarray,
    modulation: np.ndarray,
    interaction: float,
    dt: float,
    slot: int,
    step_weights: np.ndarray,
    values: np.ndarray,
    rates: np.ndarray,
    collision: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """Complete the step with Z, and put the frame at the corrected state."""
    collide(vectors, collision, interaction * dt, rates[slot], pairs[slot])
    accumulate(values, values, step_weights[slot, 1], rates)
    evaluate(vectors, occupations, modulation, interaction, dt, values, rates[slot])
