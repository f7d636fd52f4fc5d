"""What a two-time run needs: memory in proportion to T², and work to T³."""

from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.kbe.self_energy import SELF_ENERGIES
from mpinegf.solvers.kbe.timeline import ORDER, SegmentNodes, plan_segments

#: The rounds of the iteration that a step and a block take near the default time step.
STEP_ROUNDS, BLOCK_ROUNDS = 2, 9
_COMPLEX = 16


def predict_cost(setup: Setup, ranks: int) -> Cost:
    """Count the needs of the busiest rank, in closed form."""
    problem = setup.problem
    segments = plan_segments(problem, setup.grid)
    sites, nodes = problem.lattice.sites, segments[-1].nodes.stop
    columns = -(-sites // ranks)
    functions = problem.sectors.total + SELF_ENERGIES[problem.self_energy].HISTORIES
    # Both components at one pair of nodes: this rank's share, and the whole.
    entry, whole = 2 * _COMPLEX * sites * columns, 2 * _COMPLEX * sites**2
    evaluations, entries, pairs = (_evaluated(segments, power) for power in range(3))
    product = 8 * sites**2 * columns
    return Cost(
        memory=_peak_memory(setup, segments, functions, entry, whole),
        checkpoint=whole
        * (
            _kept(segments, nodes, problem.sectors.total, functions) + ORDER * problem.sectors.total
        ),
        work=Work(
            flops=product * functions * (2 * pairs + (3 * ORDER + 10) * entries),
            replicated_flops=8 * sites**3 * problem.sectors.total * (6 * ORDER + 10) * evaluations,
            streamed_bytes=functions * (2 * entry * pairs + (80 * entry + 10 * whole) * entries),
            sent_bytes=1.5 * whole * functions * entries * (ranks > 1),
            messages=(6 + 3 * functions) * evaluations,
            calls=(250 + 200 * functions) * evaluations,
        ),
        growth=3,
        summary=(
            f"two-time functions on {nodes} times, spread over up to {sites} ranks: "
            "memory grows as the square of the time span and work as its cube"
        ),
        advice=(
            'Shorten solver.t_end or initial.switch_time, or use method = "gkba", whose memory '
            "stops growing and whose work is linear in time."
        ),
    )


def _evaluated(segments: list[SegmentNodes], power: int) -> float:
    """Sum a power of the width over all rows, as often as each is evaluated."""
    total = 0.0
    for segment in segments:
        first, stop = float(segment.block.stop), float(segment.nodes.stop)
        total += BLOCK_ROUNDS * ORDER * first**power
        total += STEP_ROUNDS * (stop ** (power + 1) - first ** (power + 1)) / (power + 1)
    return total


def _kept(segments: list[SegmentNodes], nodes: int, spins: int, functions: int) -> int:
    """Count the pairs of nodes in the histories and in the window."""
    triangle = (nodes * (nodes + 1) + len(segments) * ORDER * (ORDER - 1)) // 2
    return functions * triangle + 2 * ORDER * spins * nodes


def _peak_memory(
    setup: Setup, segments: list[SegmentNodes], functions: int, entry: int, whole: int
) -> int:
    """Return the bytes at the last block, the last step or the output, whichever is most."""
    spins, nodes, block = (
        setup.problem.sectors.total,
        segments[-1].nodes.stop,
        segments[-1].block.stop,
    )
    in_block = entry * (_kept(segments, block, spins, functions) + 3 * ORDER * spins * block)
    in_block += 2 * whole * block
    at_end = entry * _kept(segments, nodes, spins, functions)
    in_step = (7 * spins * entry + 2 * whole) * nodes
    in_output = entry * spins * setup.grid.rows**2 * setup.two_time
    return max(in_block, at_end + max(in_step, in_output))
