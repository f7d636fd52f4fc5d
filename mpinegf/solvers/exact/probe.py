"""The exact spectra of a probe, from states with one particle fewer and with one more.

For each channel, Φ = A ψ at the present time obeys

    dΦ/dt = -i H Φ + conj(s) c ψ,

and <A† A> is its squared length in the end. For <A A†> the source is s c† ψ. The phase between ψ
and Φ matters, so a probe carries a ψ of its own. Each rank has all of that, and some channels.
"""

from collections.abc import Iterator
from math import comb, prod, sqrt
from typing import Any

import numpy as np
from scipy.integrate import DOP853
from scipy.sparse import csr_array

from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.numerics.jit import kernel
from mpinegf.parallel.blocks import Block, share
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.exact.basis import Basis, Hops
from mpinegf.solvers.exact.cost import count_links
from mpinegf.solvers.exact.spectrum import greatest_radius
from mpinegf.solvers.spectra import Spectra, most_at_once

#: The error that the integrator allows itself in a step, relative to the length of a state.
TOLERANCE = 1e-10
#: The copies of all states that it holds, and its rates for each radian of the fastest motion.
_COPIES, _RATES = 24, 20


class _Spin:
    """The configurations of one spin, and its hops along some links."""

    def __init__(self, sites: int, particles: int, links: np.ndarray) -> None:
        self.basis = Basis(sites, particles)
        occupied = self.basis.occupied(range(self.basis.size))
        self.filled, self.hops = self.basis.filled(occupied), self.basis.hops(occupied, links)


class _Sector:
    """States [configuration of one `spin`, configuration of the other, channel]."""

    def __init__(self, spin: int, rows: _Spin, columns: _Spin, channels: int) -> None:
        self.spins, self.rows, self.columns = [spin, 1 - spin], rows, columns
        self.shape = rows.basis.size, columns.basis.size, channels

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Return Σ values n in each configuration, for values of shape (2, N)."""
        first, second = values[self.spins]
        return np.add.outer(self.rows.filled @ first, self.columns.filled @ second)

    def energies(self, segment: Segment, time: float, matrices: np.ndarray) -> np.ndarray:
        """Return the diagonal of H, less a constant that all sectors share."""
        interaction, rows, columns = segment.interaction, self.rows.filled, self.columns.filled
        potentials = matrices.diagonal(0, 1, 2).real
        energies = rows * interaction.strength(time) @ columns.T
        if (V := interaction.between) is not None:
            potentials = potentials + interaction.background_potential
            alike = ((each @ V * each).sum(axis=1) / 2 for each in (rows, columns))
            energies += rows @ V @ columns.T + np.add.outer(*alike)
        return energies + self.summed(potentials)


class ExactProbe:
    """The probe around one centre, from the node before it begins.

    Parameters
    ----------
    state : (configurations up, configurations down) complex
    """

    def __init__(self, problem: Problem, spectra: Spectra, index: int, state: np.ndarray) -> None:
        self._problem, self._spectra, self._index = problem, spectra, index
        sites, particles = problem.lattice.sites, problem.whole_particles
        self._links = (problem.lattice.one_body() != 0) | problem.has_dense_terms
        self._links[tuple(problem.lattice.bonds.T)] = True
        self._links = (self._links | self._links.T) & ~np.eye(sites, dtype=bool)
        up, down = spins = [_Spin(sites, count, self._links) for count in particles]
        operators, self._operator_of = np.unique(spectra.operators, return_inverse=True)
        orbitals = spectra.probe.orbitals(problem.lattice, operators)
        self._sectors, self._sources = [_Sector(0, up, down, 1)], []
        for spin, change in _changes(problem):
            rows = _Spin(sites, particles[spin] + change, self._links)
            self._sectors.append(_Sector(spin, rows, spins[1 - spin], len(spectra.own)))
            self._sources.append((spin, change, _moving(rows.basis, change, orbitals)))
        self._ends = np.cumsum([prod(each.shape) for each in self._sectors])
        self._values = np.zeros(self._ends[-1], complex)
        self._values[: state.size] = state.ravel()

    @staticmethod
    def cost(setup: Setup, ranks: int) -> Cost:
        """Predict the memory and the work of all probes of a run."""
        problem, links = setup.problem, count_links(setup)[0]
        probe = problem.probe
        assert probe
        sites, particles = problem.lattice.sites, problem.whole_particles
        sizes = [comb(sites, count) for count in particles]
        changed = sum(
            comb(sites, particles[spin] + change) * sizes[1 - spin]
            for spin, change in _changes(problem)
        )
        numbers = prod(sizes) + changed * len(share(probe.channels, ranks, 0))
        at_once, steps = most_at_once(problem, setup.grid), np.diff(probe.nodes(setup.grid)).sum()
        fastest = greatest_radius(problem) / 2 + probe.detuning + problem.scales.drive_frequency
        rate = Work(flops=4.0 * links * numbers, streamed_bytes=300.0 * numbers, calls=150)
        return Spectra.cost(probe) + Cost(
            memory=16 * (_COPIES + at_once) * numbers,
            checkpoint=16 * at_once * (prod(sizes) + changed * probe.channels),
            work=steps * (14 + _RATES * fastest * setup.grid.dt) * rate,
        )

    def advance(self, segment: Segment, start: float, stop: float) -> bool:
        """Go from one time to another, between which H is smooth. Return whether that worked."""
        varies = segment.is_modulated(start, stop) or segment.interaction.varies
        terms, state = self._terms(segment, start), self._parts(self._values)[0]
        product = np.empty_like(state)
        _apply(*terms[0], 0.0, state, product)
        # Taking out the energy of ψ leaves only the frequencies of the probe to be resolved.
        shift = (1j * np.vdot(state, product)).real

        def rates(time: float, values: np.ndarray) -> np.ndarray:
            return self._rates(time, values, self._terms(segment, time) if varies else terms, shift)

        frequencies = (each.frequency_between(start, stop) for each in segment.modulations)
        longest = 1 / max(*frequencies, 1 / self._spectra.probe.width, 0.0)
        least = TOLERANCE / sqrt(max(prod(each.shape[:2]) for each in self._sectors))
        steps = DOP853(rates, start, self._values, stop, longest, TOLERANCE, least)
        while steps.status == "running":
            steps.step()
        self._values, finished = steps.y, steps.status == "finished"
        vars(steps).clear()  # It refers to itself, and would keep its memory.
        return finished

    def kick(self, angles: np.ndarray) -> None:
        """Multiply by exp(-i Σ angles n), for angles of shape (2, N)."""
        for sector, part in zip(self._sectors, self._parts(self._values), strict=True):
            part *= np.exp(-1j * sector.summed(angles))[..., None]

    def finish(self) -> None:
        """Hand in its spectra. Collective."""
        squares = np.zeros((self._problem.sectors.total, 2, len(self._spectra.own)))
        for (spin, change, _), part in zip(
            self._sources, self._parts(self._values)[1:], strict=True
        ):
            squares[spin, int(change > 0)] = (np.abs(part) ** 2).sum(axis=(0, 1))
        self._spectra.finish(self._index, squares)

    def state(self) -> dict[str, Block]:
        """Name its states, as views that a checkpoint can be read back into."""
        (state, *parts), spectra = self._parts(self._values), self._spectra
        blocks = [Block.along(each, 2, spectra.own.start, spectra.probe.channels) for each in parts]
        numbered = enumerate([Block.whole(state), *blocks])
        return {f"probe_{self._index}_{number}": block for number, block in numbered}

    def _parts(self, values: np.ndarray) -> list[np.ndarray]:
        parts = zip(np.split(values, self._ends[:-1]), self._sectors, strict=True)
        return [part.reshape(sector.shape) for part, sector in parts]

    def _terms(
        self, segment: Segment, time: float
    ) -> list[tuple[Hops, Hops, np.ndarray, np.ndarray]]:
        """Return H in each sector, as `_apply` takes it."""
        matrices = segment.one_body(time).dense()
        values = np.stack([matrices[:, self._links], -matrices[:, self._links]], axis=2)
        values = values.reshape(2, -1).astype(complex)
        return [
            (
                each.rows.hops,
                each.columns.hops,
                values[each.spins],
                each.energies(segment, time, matrices),
            )
            for each in self._sectors
        ]

    def _rates(self, time: float, values: np.ndarray, terms: list, shift: float) -> np.ndarray:
        rates, spectra = np.empty_like(values), self._spectra
        parts, changes = self._parts(values), self._parts(rates)
        for (rows, columns, elements, energies), part, change in zip(
            terms, parts, changes, strict=True
        ):
            _apply(rows, columns, elements, energies, shift, part, change)
        s = spectra.probe.signal(spectra.probe.centers[self._index], time)[spectra.frequencies]
        for (spin, added, moving), change in zip(self._sources, changes[1:], strict=True):
            moved = moving @ (parts[0][..., 0].T if spin else parts[0][..., 0])
            _add_source(moved, self._operator_of, s if added > 0 else s.conj(), change)
        return rates


def _changes(problem: Problem) -> Iterator[tuple[int, int]]:
    """Yield each spin that is probed, with -1 if it can lose a particle, and 1 to gain one."""
    for spin in range(problem.sectors.total):
        for change in -1, 1:
            if 0 <= problem.whole_particles[spin] + change <= problem.lattice.sites:
                yield spin, change


def _moving(target: Basis, change: int, orbitals: np.ndarray) -> Any:
    """Return c, or c† if the `change` is 1, into a basis: the matrices of all orbitals, stacked."""
    sites, numbers, signs = target.moves(range(target.size), -change)
    values = (orbitals if change > 0 else orbitals.conj()).T[:, sites] * signs
    starts = sites.shape[1] * np.arange(len(values) * target.size + 1)
    shape = len(starts) - 1, comb(target.sites, target.particles - change)
    matrix = csr_array((values.ravel(), np.tile(numbers.ravel(), len(values)), starts), shape)
    matrix.eliminate_zeros()
    return matrix


@kernel
def _apply(
    rows: Hops,
    columns: Hops,
    values: np.ndarray,
    energies: np.ndarray,
    shift: float,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set out = -i (H - shift) x, where `values` are the elements of the rows and the columns."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            total, factor = out[i, j], -1j * (energies[i, j] - shift)
            for channel in range(len(total)):
                total[channel] = factor * x[i, j, channel]
            for hop in range(rows.starts[i], rows.starts[i + 1]):
                source, factor = x[rows.sources[hop], j], -1j * values[0, rows.codes[hop]]
                for channel in range(len(total)):
                    total[channel] += factor * source[channel]
            for hop in range(columns.starts[j], columns.starts[j + 1]):
                source, factor = x[i, columns.sources[hop]], -1j * values[1, columns.codes[hop]]
                for channel in range(len(total)):
                    total[channel] += factor * source[channel]


@kernel
def _add_source(moved: np.ndarray, operators: np.ndarray, s: np.ndarray, out: np.ndarray) -> None:
    """Add s c ψ to each channel, given c ψ of all operators, stacked."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for channel, operator in enumerate(operators):
                out[i, j, channel] += s[channel] * moved[operator * len(out) + i, j]
