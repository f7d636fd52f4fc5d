"""Propagation while H varies smoothly, by the Gragg-Bulirsch-Stoer method.

A substep is crossed with the explicit midpoint rule in 2, 4, ..., 14 parts. The error of that
rule is a series in the square of the part, so the results extrapolate to order 14. Leaving out
the first gives order 12, and the difference between the two controls the substep. The method
needs only products with H(t), and six vectors whatever its order.

The work of the drive is the sum of <ψ(t)|H(t + part) - H(t - part)|ψ(t)> over every other point,
and extrapolates likewise.
"""

from dataclasses import replace
from math import ceil, prod

import numpy as np

from mpinegf.errors import NumericalError
from mpinegf.model.interaction import Interaction
from mpinegf.model.one_body import OneBody
from mpinegf.model.segment import Segment
from mpinegf.solvers.exact.operator import Operator

PARTS = (2, 4, 6, 8, 10, 12, 14)

#: The greatest error of the order-12 result in a substep. The one that is kept is better.
TOLERANCE = 1e-11


def _weight(count: int, parts: tuple[int, ...]) -> float:
    """Return the weight of one result in the extrapolation from `parts`."""
    factors = (count**2 / (count**2 - other**2) for other in parts if other != count)
    return prod(factors) if count in parts else 0.0


def propagate_driven(
    hamiltonian: Operator,
    segment: Segment,
    state: np.ndarray,
    start: float,
    stop: float,
    substep: float,
) -> tuple[float, float]:
    """Take `state` from `start` to `stop` in place, up to a global phase.

    `substep` is the first to be tried. The one to try next is returned, with the work done.
    """
    time, work = start, 0.0
    while time < stop:
        longest = _longest_substep(segment, time, min(substep, stop - time))
        count = hamiltonian.space.comm.bcast(ceil((stop - time) / longest))
        end = stop if count <= 1 else time + (stop - time) / count
        if end == time:
            raise NumericalError(
                f"the drive cannot be resolved at t = {time:g}; make drive.function smooth there, "
                "or split it into drives that start and stop at its jumps (solver.dt has no effect)"
            )
        # A substep that is far too long may overflow, and is then refused like any other.
        with np.errstate(over="ignore", invalid="ignore"):
            error, gained = _attempt(hamiltonian, segment, state, time, end)
        growth = 0.9 * (TOLERANCE / max(error, 1e-30)) ** (1 / (2 * len(PARTS) - 1))
        proposal = (end - time) * (min(growth, 3.0) if growth > 0.1 else 0.1)
        if error <= TOLERANCE:
            # A short remainder says nothing against a longer substep.
            time, substep = end, max(proposal, substep) if growth > 1 else proposal
            work += gained
        else:
            substep = proposal
    return substep, work


def _longest_substep(segment: Segment, time: float, length: float) -> float:
    """Shorten a substep until it can neither pass over a drive nor be in step with it."""
    while True:
        frequencies = (each.frequency_between(time, time + length) for each in segment.modulations)
        frequency = max(frequencies, default=0.0)
        if not frequency or length <= 4 / frequency:
            return length
        length = max(length / 2, 4 / frequency)


def _attempt(
    hamiltonian: Operator, segment: Segment, state: np.ndarray, start: float, stop: float
) -> tuple[float, float]:
    """Return the error and the work of a substep, and take it if the error is within tolerance."""
    space = hamiltonian.space
    older, newer, result, difference, product = (space.zeros() for _ in range(5))
    work = 0.0

    def expectation(vector: np.ndarray) -> float:
        hamiltonian.apply(1, vector, 0, product)
        return space.dot(vector, product).real

    # Taking out the mean energy leaves only its spread to be resolved.
    hamiltonian.set(*_terms(segment, start), 0.0)
    energy = expectation(state)
    for count in PARTS:
        older[...] = newer[...] = state
        terms = [_terms(segment, time) for time in np.linspace(start, stop, count + 1)]
        for index, (one_body, interaction) in enumerate(terms):
            if index % 2:
                (early, early_U), (late, late_U) = terms[index - 1], terms[index + 1]
                change = Interaction(late_U.on_site - early_U.on_site)
                hamiltonian.set(late.difference(early), change, 0.0)
                work += _weight(count, PARTS) * expectation(newer)
            length = (stop - start) / count * (2 if 0 < index < count else 1)
            hamiltonian.set(one_body, interaction, energy)
            hamiltonian.apply(-1j * length, newer, 1, older)
            older, newer = newer, older
        # Gragg's smoothed value is the mean of the two. Weighting changes loses fewer digits.
        newer += older
        space.add(newer, -2, state)
        space.add(result, _weight(count, PARTS) / 2, newer)
        space.add(difference, (_weight(count, PARTS) - _weight(count, PARTS[1:])) / 2, newer)
    error = space.norm(difference)
    if error <= TOLERANCE:
        state += result
    return error, work


def _terms(segment: Segment, time: float) -> tuple[OneBody, Interaction]:
    """Return h and the interaction at a time."""
    interaction = segment.interaction
    if interaction.ramp:
        interaction = replace(interaction, on_site=interaction.strength(time), ramp=None)
    return segment.one_body(time), interaction
