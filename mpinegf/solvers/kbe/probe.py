"""The spectra of a probe, as integrals over both times of the Green function.

<A† A> = ∫∫ dt dt' conj(s(t)) s(t') w† [-i G^<(t, t')] w, and <A A†> has i G^> instead.
"""

import numpy as np

from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.kbe.columns import LESSER, SPECTRAL
from mpinegf.solvers.kbe.stepper import Stepper
from mpinegf.solvers.kbe.two_time import uniform_phases
from mpinegf.solvers.spectra import Spectra


def probe_cost(setup: Setup, ranks: int) -> Cost:
    """Predict what the spectra add to a run."""
    probe = setup.problem.probe
    assert probe
    (sectors, n, _), spans = setup.problem.sectors.matrices, np.diff(probe.nodes(setup.grid))
    products = probe.channels + n * -(-n // ranks) * probe.operators
    work = Work(flops=8.0 * sectors * products * (spans**2).sum(), calls=20.0 * spans.sum())
    room = 64 * int(spans.max()) * (len(probe.frequencies) + n * probe.operators)
    return Spectra.cost(probe) + Cost(memory=room, work=work)


def add_spectra(stepper: Stepper, spectra: Spectra, index: int) -> None:
    """Finish a probe that the stepper has passed. Each rank sums over its columns. Collective."""
    probe, problem, timeline, grid = spectra.probe, stepper.problem, stepper.timeline, stepper.grid
    center, own = float(probe.centers[index]), stepper.columns.own
    last = timeline.node_at(probe.nodes_of(center, grid)[1])
    weights = timeline.weights(last, timeline.widths[last])
    points = np.concatenate([each.points(each.nodes) for each in timeline.segments])
    signals = probe.signal(center, grid.dt * points[: len(weights)]) * weights[:, None]
    nodes = np.flatnonzero(signals[:, 0])
    w = probe.orbitals(problem.lattice, np.arange(probe.operators))
    total = np.zeros((len(stepper.green), 2, len(probe.frequencies), probe.operators))
    for sector, phases in enumerate(uniform_phases(stepper, nodes)):
        s = signals[nodes] * phases.conj()[:, None]
        for count, node in enumerate(nodes.tolist(), 1):
            row = w.conj().T @ stepper.green[sector][node][..., nodes[:count]]
            lesser, spectral = np.einsum("jcom,jo->cmo", row, w[own])[[LESSER, SPECTRAL]]
            # The other half of the square gives the conjugate, and shares the diagonal.
            earlier = s[:count].T * np.append(np.full(count - 1, 2), 1)
            sums = earlier @ [-1j * lesser, 1j * (lesser + spectral)]
            total[sector] += (s[count - 1, :, None].conj() * sums).real
    by_spin = total[[problem.sectors.up, problem.sectors.down]]
    spectra.finish_with_sum(index, by_spin.reshape(2, 2, -1))
