"""One step of the GKBA.

These lines run in Python, where they may send messages, and compiled. On 16 sites the calls from
Python would take a good part of a step, so a self-energy may offer its terms as a frozen record,
whose methods are kernels. What is added here is thus done on every path, or fails to compile.
"""

from typing import TYPE_CHECKING, Any

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.parts import inlined
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.ring import Ring, vacate

if TYPE_CHECKING:
    from mpinegf.solvers.gkba.correlations import Correlations
    from mpinegf.solvers.gkba.stepping.frame import Frame
    from mpinegf.solvers.gkba.stepping.riders import Riders


@inlined
def step(
    frame: "Frame",
    correlations: "Correlations",
    riders: "Riders | None",
    ring: Ring,
    slot: int,
    then: float,
    now: float,
) -> None:
    """Replace the node of a slot, which was at the time `then`, by a new one. Collective."""
    if vacate(ring, slot):
        correlations.retire(slot, then, ring.amplitudes[slot])
        if riders is not None:
            riders.retire(slot, ring.amplitudes[slot])
    frame.set_time(now)
    frame.predict(ring, slot)
    collision = correlations.collision(slot, now, ring.amplitudes)
    frame.collide(collision, ring.rates[slot], ring.pairs[slot])
    if riders is not None:
        riders.predict(slot, now, collision)
    frame.correct(ring, slot)
    correlations.revise(slot)
    if riders is not None:
        riders.correct(slot, now, collision)


@kernel
def run_steps(
    frame: Any, terms: Any, ring: Ring, first: int, last: int, stride: int, every: float
) -> None:
    """Compute some nodes of a `TimeGrid` on one rank, with a constant Hamiltonian and no riders."""
    for node in range(first, last + 1):
        then, now = (node - WINDOW) / stride * every, node / stride * every
        step(frame, terms, None, ring, node % WINDOW, then, now)
