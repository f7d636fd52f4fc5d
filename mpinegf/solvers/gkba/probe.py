"""The spectra of a probe, by the real-time Dyson expansion in second Born or in the mean field.

The theory is that of Reeves and Vlček, arXiv:2403.07155, and `mpinegf.twin.probe` has its plain
form. There a function F of three sites is driven by the pair correlation. Here neither is formed.
Integrating that source by parts leaves Z, and an integral over the time of the probe alone.

For a channel with the signal s and the orbital w, let y = q† u and Δ = q† δ. For `occupied`,

    du/dt = s q w,
    dδ/dt = -i Z U y - q U ∫ dt' [A(t, t') U Δ(t') + B(t, t') U (Δ + y)(t')],
    <A† A> = u† r u at the end + 2 ∫ dt [Re(conj(s) w† Δ) - Im(y† U Z† u)].

With Gα = q(t)† α(t'), Gβ likewise, and a prime for the other spin, A and B are Gα Gα' conj(Gβ')
and Gβ Gβ' conj(Gα'), element by element. For `empty`, A and B change places, Z changes its sign,
and r becomes 1 - r. The X of the plain form is q† r u + Δ, so all that has to be integrated twice
is of order U². The frame leaves an overall phase φ out of q, so s carries it instead.
"""

from bisect import bisect_right

import numpy as np

from mpinegf.model.segment import Segment
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.matrices import adjoint
from mpinegf.numerics.real_products import scaled
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.stepping.adams import TYPICAL_SWEEPS, WINDOW
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, FILLED, ORBITALS
from mpinegf.solvers.gkba.stepping.riders import Moment, Rider
from mpinegf.solvers.gkba.stepping.thinning import stride_of
from mpinegf.solvers.spectra import Spectra, most_at_once

#: A probe boards so many nodes early, since a start-up block looks ahead.
_LEAD = WINDOW + 1
#: The rows of the overlaps that are formed at one time: enough for the full speed of a product.
_ROWS = 1024
_SIGNS = np.array([1.0, -1.0])[:, None, None]


class ProbeRider(Rider):
    """The probe around one centre.

    For each channel and sector, the unknowns are δ of both kinds, u, both integrals, and φ. A
    *term* is α and β at its node, and the brackets that A and B multiply. Those of the window
    come first.
    """

    def __init__(self, setup: Setup, spectra: Spectra, index: int, correlated: bool) -> None:
        self._setup, self._spectra, self._index = setup, spectra, index
        self._probe, self._correlated = spectra.probe, correlated
        self._center = float(self._probe.centers[index])
        first, last = self._probe.nodes_of(self._center, setup.grid)
        self.nodes, self.rows = (first - _LEAD, last), (spectra.own.start, self._probe.channels)

    @staticmethod
    def cost(setup: Setup, ranks: int, correlated: bool) -> Cost:
        """Predict the memory and the work of all probes of a run."""
        probe = setup.problem.probe
        assert probe
        (sectors, n, _), own = setup.problem.sectors.matrices, len(share(probe.channels, ranks, 0))
        work, most = Work(), 0
        for first, last in probe.nodes(setup.grid):
            steps, jumps = last - first + _LEAD, _jumps(setup, first - _LEAD, last)
            terms = correlated * (steps // stride_of(setup) + WINDOW * (1 + 2 * jumps))
            mean, most = (terms + correlated * WINDOW) / 2, max(most, terms)
            work += (steps + jumps * WINDOW * TYPICAL_SWEEPS) * Work(
                flops=sectors * own * n**2 * (32 * mean + 130),
                replicated_flops=16 * sectors * mean * n**3,
                streamed_bytes=sectors * n * (own * (64 * mean + 2000) + 100 * mean * n),
                calls=150,
            )
        at_once, unknowns = most_at_once(setup.problem, setup.grid, _LEAD), 48 * sectors * (n + 1)
        channel, shared = (WINDOW + 1) * unknowns + 64 * sectors * n * most, 32 * sectors * n**2
        room = 8 * own * unknowns + correlated * 16 * sectors * max(_ROWS, 2 * n) * n
        return Spectra.cost(probe) + Cost(
            memory=at_once * (own * (channel + 16 * n) + most * shared) + room,
            checkpoint=at_once * (probe.channels * channel + most * shared),
            work=work,
        )

    def initial(self) -> np.ndarray:
        problem, own = self._setup.problem, len(self._spectra.own)
        (sectors, n, _), (first, last) = problem.sectors.matrices, self.nodes
        self._orbitals = self._probe.orbitals(problem.lattice, self._spectra.operators)
        # Memory is taken up only as terms are stored.
        jumps = _jumps(self._setup, first, last)
        terms = self._correlated * (int(last - first) // stride_of(self._setup) + 1)
        terms += self._correlated * WINDOW * (3 + 2 * jumps)
        self._factors = np.zeros((sectors, terms, 2, n, n), complex)
        self._brackets = np.zeros((sectors, terms, 2, n, 2, own), complex)
        self._amplitudes, self._terms = np.zeros((terms, n + 1)), self._correlated * WINDOW
        return np.zeros((own, sectors, 3 * n + 3), complex)

    def rate(self, moment: Moment, values: np.ndarray, frame: Frame) -> np.ndarray:
        q, w, rates = frame.vectors[ORBITALS], self._orbitals, np.zeros_like(values)
        s = self._probe.signal(self._center, moment.time)[self._spectra.frequencies]
        s = s * np.exp(1j * values[..., -1].T)[:, None]
        delta_rate, u_rate, spectra_rate = _unknowns(rates)
        u_rate[...], rates[..., -1] = q @ w * s, frame.omitted_level(moment.time)
        if self._correlated:
            # Both Z and the couplings include U dt.
            Z, couplings = moment.collision / frame.dt, frame.couplings[:-1, None] / frame.dt
            u, y, Delta = self._store(moment, values, frame)
            memory = q[:, None] @ (couplings * self._memory(moment, q))
            delta_rate[...] = -1j * _SIGNS * (Z @ y)[:, None] - memory
            turning = (y.conj() * (adjoint(Z) @ u)).sum(axis=1, keepdims=True).imag
            spectra_rate[...] = 2 * (s.conj() * (w.conj() * Delta).sum(axis=2)).real
            spectra_rate -= 2 * _SIGNS[:, 0] * turning
        return rates

    def revise(self, moment: Moment, values: np.ndarray, frame: Frame, rate: np.ndarray) -> None:
        """Like the rate of r, that of the predicted state will do. Only the term is renewed."""
        if self._correlated:
            self._store(moment, values, frame)

    def retire(self, slot: int, amplitudes: np.ndarray) -> None:
        if self._correlated:
            for each in self._factors, self._brackets:
                each[:, self._terms] = each[:, slot]
            self._amplitudes[self._terms] = amplitudes
            self._terms += 1

    def enter(self, segment: Segment, values: np.ndarray, frame: Frame) -> None:
        values[..., -1] += frame.omitted_kick

    def leave(self, values: np.ndarray, frame: Frame) -> None:
        _, u, spectra = _unknowns(values)
        y, empty, filled = adjoint(frame.vectors[: FILLED + 1]) @ u
        ends = (y.conj()[:, None] * np.stack([filled, empty], axis=1)).sum(axis=2)
        self._spectra.finish(self._index, (spectra + ends).real)
        del self._factors, self._brackets, self._orbitals

    def state(self) -> dict[str, Block]:
        assert self.rows
        terms = slice(self._terms)
        return {
            "factors": Block.whole(self._factors[:, terms]),
            "brackets": Block.along(self._brackets[:, terms], 5, *self.rows),
            "amplitudes": Block.whole(self._amplitudes[WINDOW : self._terms]),
        }

    def prepare(self, source: BlockSource, prefix: str) -> None:
        self._terms = source.shape(f"{prefix}factors")[1]

    def _store(self, moment: Moment, values: np.ndarray, frame: Frame) -> tuple[np.ndarray, ...]:
        """Make the frame's state the term of the slot, and return u, y and Δ."""
        delta, u, _ = map(np.ascontiguousarray, _unknowns(values))
        bra, brackets = adjoint(frame.vectors[ORBITALS]), self._brackets[:, moment.slot]
        y, Delta = bra @ u, bra[:, None] @ delta
        self._factors[:, moment.slot] = frame.vectors[EMPTY : FILLED + 1].transpose(1, 0, 3, 2)
        brackets[...] = Delta.swapaxes(1, 2)[:, None]
        brackets[:, 1, :, 0] += y
        brackets[:, 0, :, 1] += y
        return u, y, Delta

    def _memory(self, moment: Moment, q: np.ndarray) -> np.ndarray:
        """Return the integral over t', shape (sectors, 2, N, own)."""
        (sectors, n, _), own, bra = q.shape, self._brackets.shape[-1], q.conj()
        self._amplitudes[:WINDOW] = moment.amplitudes
        total, batch = np.zeros((sectors, n, 2 * own), complex), max(1, _ROWS // (2 * n))
        for first in range(0, self._terms, batch):
            some = slice(first, min(first + batch, self._terms))
            rows = 2 * n * (some.stop - first)
            overlaps = self._factors[:, some].reshape(sectors, rows, n) @ bra
            _set_vertices(overlaps, self._amplitudes[some])
            total += overlaps.swapaxes(1, 2) @ self._brackets[:, some].reshape(
                sectors, rows, 2 * own
            )
        return total.reshape(sectors, n, 2, own).swapaxes(1, 2)


def _unknowns(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """View δ, (sectors, 2, N, own); u, (sectors, N, own); and the integrals, (sectors, 2, own)."""
    columns, n = values.transpose(1, 2, 0), values.shape[2] // 3 - 1
    delta = columns[:, : 2 * n].reshape(len(columns), 2, n, len(values))
    return delta, columns[:, 2 * n : 3 * n], columns[:, 3 * n : -1]


def _jumps(setup: Setup, first: float, last: float) -> int:
    """Count the segments that open from one node to another."""
    starts, position = setup.problem.starts, setup.grid.position
    return bisect_right(starts, last, key=position) - bisect_right(starts, first - 1, key=position)


@kernel
def _set_vertices(overlaps: np.ndarray, amplitudes: np.ndarray) -> None:
    """Turn the transposes of Gα and Gβ of each term into those of A and B, times its amplitudes."""
    other, n = len(overlaps) - 1, overlaps.shape[2]
    for term in range(len(amplitudes)):
        for site in range(n):
            row, amplitude = 2 * n * term + site, amplitudes[term, site]
            for i in range(n):
                empty_up, filled_up = overlaps[0, row, i], overlaps[0, row + n, i]
                empty_down, filled_down = overlaps[other, row, i], overlaps[other, row + n, i]
                up = scaled(amplitude, empty_up * filled_up.conjugate())
                down = scaled(amplitude, empty_down * filled_down.conjugate())
                overlaps[0, row, i] = empty_up * down
                overlaps[0, row + n, i] = filled_up * down.conjugate()
                overlaps[other, row, i] = empty_down * up
                overlaps[other, row + n, i] = filled_down * up.conjugate()


def load_kernel() -> None:
    """Compile the one kernel of a probe, or load it."""
    _set_vertices(np.zeros((1, 2, 1), complex), np.zeros((1, 2)))
