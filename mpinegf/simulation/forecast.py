"""From the counts of a `Work` to seconds, with rates measured on the spot."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import thread_time

import numpy as np

from mpinegf.parallel.launch import environment_number
from mpinegf.simulation.planning import ALL_RANKS, Plan
from mpinegf.solvers.cost import Work

#: Recording a row is mostly an eigenvalue problem for each spin, which takes as long as this
#: many calls from Python per site, and this many operations of a matrix product per site cubed.
_ROW_CALLS, _ROW_FLOPS = 2, 40


@dataclass(frozen=True)
class Rates:
    """The speed of one rank.

    Attributes
    ----------
    flops, streaming
        Operations per second in a matrix product, and bytes per second through memory.
    call
        The seconds of a call from Python to NumPy.
    bandwidth, latency
        Assumed of the network: bytes per second for each rank, and seconds per hop of a message.
    """

    flops: float
    streaming: float
    call: float
    bandwidth: float = 1e9
    latency: float = 2e-6

    @classmethod
    def measure(cls) -> "Rates":
        """Time this process, with its present BLAS threads, for about a quarter of a second."""
        matrix, product = np.ones((2, 400, 400))
        source, target = np.ones((2, 2**22))
        small = np.ones((8, 8), complex)
        return cls(
            flops=2 * 400**3 / _typical_seconds(lambda: np.matmul(matrix, matrix, out=product)),
            streaming=3 * source.nbytes / _typical_seconds(lambda: np.add(source, target, target)),
            call=_typical_seconds(lambda: [small.T * small for _ in range(200)]) / 200,
        )


#: Fixed rates make the choice of ranks the same everywhere. They are those of a fast core, and the
#: latency includes what Python and the wait for the slowest rank add to a message.
_FAST_CORE = Rates(flops=8e10, streaming=4e10, call=1e-6, bandwidth=2e9, latency=2e-5)


def fastest_ranks(plan: Plan) -> int:
    """Return how many of its ranks a plan is expected to run fastest on: all, or a power of 2."""
    if environment_number(ALL_RANKS):
        return plan.ranks
    fewer = (plan.on(2**power) for power in range((plan.ranks - 1).bit_length()))
    fitting = [plan, *(each for each in fewer if each.memory <= each.available)]
    return min(fitting, key=lambda each: run_seconds(each, _FAST_CORE)).ranks


def predicted_seconds(work: Work, ranks: int, rates: Rates) -> float:
    """Return the seconds of some work, if nothing overlaps and a message takes log2(ranks) hops."""
    hops = (ranks - 1).bit_length()
    return (
        (work.flops + work.replicated_flops) / rates.flops
        + work.streamed_bytes / rates.streaming
        + work.calls * rates.call
        + work.sent_bytes / rates.bandwidth * (ranks > 1)
        + work.messages * hops * rates.latency
    )


def run_seconds(plan: Plan, rates: Rates) -> float:
    """Return the expected `stepping_seconds` of a plan: the solver's time and the recorder's."""
    problem, sites = plan.setup.problem, plan.setup.problem.lattice.sites
    recording = 10 * plan.result_bytes / rates.streaming
    if plan.solver.has_density_matrix(plan.setup):
        row = _ROW_CALLS * sites * rates.call + _ROW_FLOPS * sites**3 / rates.flops
        recording += plan.setup.grid.rows * problem.sectors.total * row
    return predicted_seconds(plan.cost.work, plan.ranks, rates) + recording


def parallel_efficiency(plan: Plan, rates: Rates) -> float:
    """Return the expected speed-up per rank, over one rank that has the memory of all."""
    pooled = replace(plan.setup, memory=plan.setup.memory * plan.ranks)
    alone = replace(plan, setup=pooled).on(1)
    return run_seconds(alone, rates) / (plan.ranks * run_seconds(plan, rates))


def _typical_seconds(task: Callable[[], object]) -> float:
    """Return the processor time of a task, which a busy login node does not lengthen."""
    task()
    began, repeats = thread_time(), 0
    while (seconds := thread_time() - began) < 0.06 or not repeats:
        task()
        repeats += 1
    return seconds / repeats
