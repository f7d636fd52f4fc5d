"""Implicit Adams steps for the Kadanoff-Baym equations."""

from typing import NamedTuple

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.matrices import adjoint
from mpinegf.numerics.quadrature import interpolation_weights
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.parallel.collectives import broadcast
from mpinegf.solvers.kbe.columns import LESSER, Columns
from mpinegf.solvers.kbe.frame import Frame
from mpinegf.solvers.kbe.history import History
from mpinegf.solvers.kbe.self_energy import SELF_ENERGIES
from mpinegf.solvers.kbe.timeline import ORDER, STEP_WEIGHTS, Timeline
from mpinegf.solvers.kbe.window import Window
from mpinegf.solvers.ledger import Ledger

#: A block is iterated until G changes by less than this.
TIGHT = 1e-11
#: The first correction of a step measures its truncation error, so the step is iterated until
#: the change is this share of that, but always to LOOSE and never beyond TIGHT.
SHARE, LOOSE = 0.1, 1e-6
#: The iteration has failed after this many rounds, or once G, of order one, changes by this much.
ROUNDS, DIVERGED = 60, 1e3

_EXTRAPOLATION = interpolation_weights(ORDER, ORDER)


class Slice(NamedTuple):
    """The state at one time: the row of G, (S, J, 2, N, M), and ρ, (S, N, N)."""

    row: np.ndarray
    density: np.ndarray

    def transformed(self, unitary: np.ndarray) -> "Slice":
        """Apply one matrix for each spin, (S, N, N). Both may have an axis of times first."""
        row = unitary[..., None, None, :, :] @ self.row
        return Slice(row, unitary @ self.density @ adjoint(unitary))


class Stepper:
    """Adds rows to the Green function of each spin sector.

    With Q and V from the `Frame`, both components of G obey, on both sides of the diagonal,

        i ∂/∂t Q(t)† G(t, t') = Q(t)† [V(t) G(t, t') + (Σ G)(t, t')].

    On the diagonal, G^< = i ρ follows this equation plus its adjoint, and G^> - G^< = -i.
    A segment opens with collocation on its first ORDER nodes, and goes on by Adams-Moulton steps.
    Both are solved by the same fixed-point iteration.

    Every rank integrates ρ, but takes that of rank 0 after each step: processors round
    differently, and separate copies would drift apart.
    """

    def __init__(self, problem: Problem, grid: TimeGrid, columns: Columns) -> None:
        self.problem, self.grid, self.columns = problem, grid, columns
        self.timeline = Timeline(problem, grid)
        self.green = [History(self.timeline, columns) for _ in range(problem.sectors.total)]
        self.window = Window(problem.sectors.total, columns, len(self.timeline.widths))
        self._self_energy = SELF_ENERGIES[problem.self_energy](
            self.timeline, columns, problem.sectors
        )
        self.ledger = Ledger(grid, ORDER, self.state_at)

    def open(self, index: int, hamiltonian: Segment) -> None:
        """Cross the jump into a segment, and solve for its block."""
        before = self._close(hamiltonian) if index else self._initial()
        nodes = self.timeline.segments[index]
        self._frame = Frame(self.problem, self.grid, nodes, hamiltonian)
        self.window.stop += ORDER
        self.window.slope[...] = self.window.density_slope[...] = 0
        self._solve(nodes.block, before.transformed(self._frame.kick()), nodes.opening_weights())
        self.ledger.open(hamiltonian)

    def reach(self, point: int) -> None:
        """Propagate within the segment until a point of the grid is in the window."""
        segment = self._frame.segment
        while self.window.stop <= segment.nodes[point - segment.first_point]:
            self._step()

    def state_at(self, point: int) -> Snapshot:
        """Return the state at a grid point of the present segment that is in the window."""
        segment = self._frame.segment
        slot = segment.nodes[point - segment.first_point] % ORDER
        return self._reduced(self.window.density[slot], self.window.correlation[slot])

    def blocks(self) -> dict[str, Block]:
        """View all arrays that the propagation depends on."""
        histories = dict(zip(("green_up", "green_down"), self.green, strict=False))
        histories |= self._self_energy.histories
        blocks = {name: history.block(self.window.stop) for name, history in histories.items()}
        return blocks | self.window.blocks()

    def restore(self, index: int, hamiltonian: Segment, source: BlockSource) -> None:
        """Fill the `blocks` from a checkpoint that was written within a segment."""
        self.window.stop = source.shape("slope")[-1]
        self._frame = Frame(self.problem, self.grid, self.timeline.segments[index], hamiltonian)
        for name, block in self.blocks().items():
            if block.replicated:
                block.data[...] = source.read(name)
            else:
                source.read_into(name, block)
        (newest,) = self._frame.segment.points(range(self.window.stop - 1, self.window.stop))
        self.ledger.restore(hamiltonian, int(newest), source)

    def _reduced(self, density: np.ndarray, correlation: np.ndarray) -> Snapshot:
        lattice = self.problem.lattice
        return Snapshot.of(
            lattice, self.problem.sectors.by_spin(density, lattice.sites), correlation
        )

    def _initial(self) -> Slice:
        """Return the initial state, which has no past."""
        problem, columns = self.problem, self.columns
        row = np.empty((len(self.green), len(columns.own), 2, columns.sites, 0), complex)
        return Slice(row, problem.initial_density())

    def _close(self, following: Segment) -> Slice:
        """Return the state at the end of the segment, which the last node has passed."""
        segment, newest = self._frame.segment, self._newest()
        (row,), (density,) = self.window.combine(self.grid.dt * segment.closing_weights()[None])
        (propagator,) = self._frame.propagators(np.array([segment.stop]))
        closed = Slice(newest.row + row, newest.density + density).transformed(propagator)
        points = segment.points(self.window.nodes)
        weights = interpolation_weights(ORDER, segment.stop - points.min())[points - points.min()]
        self.ledger.close(
            following, self._reduced(closed.density, weights @ self.window.correlation)
        )
        return closed

    def _newest(self) -> Slice:
        """Return the state at the newest node, in the interaction picture."""
        node = self.window.stop - 1
        (propagator,) = self._frame.propagators(self._frame.segment.points(range(node, node + 1)))
        row = np.array([history[node] for history in self.green])
        return Slice(row, self.window.density[node % ORDER]).transformed(adjoint(propagator))

    def _step(self) -> None:
        """Add one node. Extrapolating the slopes makes the first guess Adams-Bashforth."""
        window, node, origin = self.window, self.window.stop, self._newest()
        slot = node % ORDER
        (window.slope[slot],), (window.density_slope[slot],) = window.combine(_EXTRAPOLATION[None])
        window.stop += 1
        self._solve(range(node, node + 1), origin, STEP_WEIGHTS[None])
        self._add_column(node)
        self.ledger.advance()

    def _solve(self, nodes: range, origin: Slice, weights: np.ndarray) -> None:
        """Find the rows that equal `origin` plus the weighted slopes, their own included."""
        points = self._frame.segment.points(nodes)
        propagators, weights = self._frame.propagators(points), self.grid.dt * weights
        rows, tolerance = self._integrate(nodes, origin, weights, propagators), TIGHT
        for round_ in range(ROUNDS):
            self._differentiate(nodes, rows, propagators)
            previous, rows = rows, self._integrate(nodes, origin, weights, propagators)
            previous -= rows
            change = self.columns.greatest(np.abs(previous.view(float)).max(initial=0))
            if change <= tolerance:
                broadcast(self.columns.comm, self.window.density)
                return
            if not change < DIVERGED:
                break
            if round_ == 0 and len(nodes) == 1:
                tolerance = min(max(SHARE * change, TIGHT), LOOSE)
        stage = "corrector" if len(nodes) == 1 else "start-up"
        raise NumericalError(
            f"the two-time {stage} did not converge at t = {self.grid.time(points[0]):g}: its "
            f"step was {self.grid.dt:g}; set solver.dt to {self.grid.dt / 2:g} or less"
        )

    def _integrate(
        self, nodes: range, origin: Slice, weights: np.ndarray, propagators: np.ndarray
    ) -> np.ndarray:
        """Store G and ρ as the present slopes give them, and return G; (R, S, J, 2, N, M)."""
        rows, densities = self.window.combine(weights)
        rows[..., : nodes.start] += origin.row
        densities += origin.density
        # The new columns have no value at the origin. They start from the diagonal.
        inverses = adjoint(propagators)
        diagonals = np.stack([1j * densities @ inverses, -1j * inverses], axis=2)
        for index, diagonal in enumerate(self.columns.select(diagonals[:, :, :, None])):
            column = rows[..., nodes[index]]
            column += diagonal[..., 0] - column[index]
        rows, densities = Slice(rows, densities).transformed(propagators)
        self.columns.symmetrize(rows)
        self.window.density[np.array(nodes) % ORDER] = densities
        for spin, history in enumerate(self.green):
            history.write(nodes, rows[:, spin])
        return rows

    def _differentiate(self, nodes: range, rows: np.ndarray, propagators: np.ndarray) -> None:
        """Put into the window the self-energies, slopes and correlations that go with G."""
        window, slots = self.window, np.array(nodes) % ORDER
        self_energies = self._self_energy.evaluate(nodes, rows)
        remainders = self._frame.remainders(
            self._frame.segment.points(nodes), window.density[slots]
        )
        for node, slot, row, self_energy, remainder, propagator in zip(
            nodes, slots, rows, self_energies, remainders, propagators, strict=True
        ):
            pairs = zip(self.green, self_energy, strict=True)
            collisions = np.array([history.convolve(each, node) for history, each in pairs])
            factors = self._slope_factors(node, propagator, remainder)
            slope = window.slope[slot]
            np.matmul(factors[0][:, None, None], row, out=slope)
            slope += factors[1][:, None, None] @ collisions
            window.self_energy[slot] = self_energy

            diagonals = np.stack([slope[..., node], collisions[..., node]], axis=-1)
            slope, collision = self.columns.gather(diagonals)[:, LESSER].swapaxes(0, 1)
            half = -1j * slope @ propagator
            window.density_slope[slot] = half + adjoint(half)
            window.correlation[slot] = np.einsum("sii->i", collision).imag / len(collision)

    def _slope_factors(
        self, nodes: int | np.ndarray, propagators: np.ndarray, remainders: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices by which G and the collision integral enter the slope."""
        inverses = -1j * adjoint(propagators)
        return inverses @ remainders, inverses * self.timeline.interaction[nodes, None, None, :]

    def _add_column(self, node: int) -> None:
        """Extend the window's rows to the newest node, so that its column can be stepped."""
        window, nodes = self.window, self.window.nodes
        window.self_energy[..., node:] = self.columns.select(
            self._reflect(window.self_energy[node % ORDER][..., nodes])
        )
        green = self._reflect(np.array([history[node][..., nodes] for history in self.green]))
        collisions = [
            history.convolve_column(window.self_energy[:, spin], nodes, node)
            for spin, history in enumerate(self.green)
        ]
        points = self._frame.segment.points(nodes)
        remainders = self._frame.remainders(points, window.density)
        factors = self._slope_factors(nodes, self._frame.propagators(points), remainders)
        slopes = factors[0][:, :, None, None] @ green
        slopes += factors[1][:, :, None, None] @ np.stack(collisions, axis=1)[:, :, :, None]
        window.slope[..., node:] = self.columns.select(slopes)

    def _reflect(self, row: np.ndarray) -> np.ndarray:
        """Turn X(t, ·), (S, J, 2, N, R), into the whole matrices X(·, t), (R, S, 2, 1, N, N)."""
        return -adjoint(self.columns.gather(row).transpose(2, 0, 1, 3, 4))[:, :, :, None]
