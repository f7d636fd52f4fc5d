"""What the two-particle method needs: N⁴ numbers, N⁵ operations a step, and N⁶ to diagonalize."""

from math import prod

from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.rdm.pairs import Pairs
from mpinegf.solvers.rdm.purification import ROUNDS, tasks_of
from mpinegf.solvers.rdm.stepping import STAGES, VECTORS
from mpinegf.units import format_bytes

#: The loops over an element of an unpacked row take as long as this many operations of a product.
_LOOP_FLOPS = 1200
#: Likewise the negative part of a matrix, and its lowest eigenvalue, over the cube of its size.
_EIGEN_FLOPS, _LOWEST_FLOPS = 32, 20
_STEP_ERROR = (
    " Once purification acts, the default step leaves an error of 1e-4 to 1e-3 at U = 2, which "
    "falls about as dt; mpinegf converge measures it."
)


def predict(setup: Setup, ranks: int) -> Cost:
    """Count the needs of the busiest rank, if purification is always needed."""
    problem, grid, sites = setup.problem, setup.grid, setup.problem.lattice.sites
    spaces, sectors = Pairs.of(sites, problem.equal_spins, ranks, 0), problem.sectors.total
    rows, numbers = sum(len(each.rows) for each in spaces), sum(prod(each.shape) for each in spaces)
    tasks = tasks_of(spaces)
    shares = [[each.states for each in tasks if each.owner == rank] for rank in range(len(tasks))]
    cubes, squares = (max(sum(each**p for each in own) for own in shares) for p in (3, 2))
    stage = Work(
        flops=rows * sites**2 * (48 * sites + _LOOP_FLOPS),
        replicated_flops=4 * sectors * sites**4,
        streamed_bytes=170 * numbers + 200 * sectors * sites**3,
        sent_bytes=16 * numbers + 32 * sectors * sites**3,
        messages=2 + len(spaces) * (ranks - 1) / max((ranks - 1).bit_length(), 1),
        calls=100 + 30 * len(spaces),
    )
    tidying = Work(streamed_bytes=64 * numbers, messages=2 + len(tasks) / 2, calls=25 * len(tasks))
    gathering = Work(
        streamed_bytes=100 * squares,
        sent_bytes=16 * squares,
        messages=2 * len(tasks),
        calls=80 * len(tasks),
    )
    step = STAGES * stage + tidying
    if setup.options["purify"]:
        products = 4 * numbers * spaces[0].size
        step += ROUNDS * (gathering + tidying + Work(flops=_EIGEN_FLOPS * cubes + products))
    measuring = gathering + Work(flops=_LOWEST_FLOPS * cubes)
    steps = grid.last - grid.position(problem.starts[0]) + len(problem.starts) - 1
    stored = 16 * sum(len(each.parities) * each.size**2 for each in spaces)
    # Beside the vectors of a step there are R, and rows on their way. Diagonalizing takes copies.
    memory = 16 * (VECTORS + 2) * numbers + 16 * squares + 40 * tasks[0].states ** 2
    return Cost(
        memory=memory + 200 * sectors * sites**3,
        checkpoint=stored + 16 * sectors * sites**2,
        work=steps * step + grid.rows * measuring,
        summary=f"The two-particle matrix of {'a singlet' if sectors == 1 else 'unequal spins'} "
        f"takes {format_bytes(stored)}. Its diagonalization spreads over at most "
        f"{4 if sectors == 1 else 2} ranks.{_STEP_ERROR if setup.options['purify'] else ''}",
        advice="Take fewer sites, or the method gkba; the memory grows as their fourth power.",
    )
