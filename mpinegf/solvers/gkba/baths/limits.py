"""What a run with baths needs, and the steps and temperatures that it cannot take."""

from math import prod

from mpinegf.errors import InputError
from mpinegf.model.fermi import lowest_temperature
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.baths.leads import REACH, poles_for
from mpinegf.solvers.gkba.stepping.adams import WINDOW, Tally
from mpinegf.solvers.gkba.stepping.frame import is_spread

#: Beyond this product of Γ and dt, the error of a step is no longer small.
FASTEST_RATE = 0.3


def check(setup: Setup, default_step: float) -> None:
    """Refuse a rate that the step does not resolve, or a lead that is too cold for its poles."""
    baths, dt, rate = setup.problem.baths, setup.grid.dt, setup.problem.scales.exchange
    if rate * dt > FASTEST_RATE:
        index = max(range(len(baths)), key=lambda index: baths[index].rate)
        raise InputError(
            f"bath[{index}].rate: a site exchanges particles at a rate of {rate:g}, which is too "
            f"fast for the time step {dt:.3g}",
            remedy=f"remove solver.dt, or set it to {default_step:.2g} or less",
        )
    lowest = lowest_temperature(REACH / default_step)
    for index, bath in enumerate(baths):
        if bath.lead and bath.lead.temperature < lowest:
            raise InputError(
                f"bath[{index}].temperature: {bath.lead.temperature:g} is too low for the poles of "
                "the Fermi function, at the energies of this job",
                remedy=f"raise it to {1.06 * lowest:.2g} or more",
            )


def cost(setup: Setup, ranks: int) -> Cost:
    """Predict what the dual and the leads add."""
    problem, collisions = setup.problem, Tally.of(setup).collisions
    (sectors, n, _), spread = problem.sectors.matrices, is_spread(problem.sectors, ranks)
    column = 16 * sectors * n * (n // problem.lattice.sites)
    leads = [(len(bath.sites), bath.lead) for bath in problem.baths if bath.lead]
    memories = column * sum(k * (WINDOW + poles_for(lead, setup.grid.dt)) for k, lead in leads)
    own, contacts = memories // (ranks if spread else 1), sum(len(b.sites) for b in problem.baths)
    matrix = 16 * prod(problem.sectors.matrices)
    visit = Work(
        replicated_flops=sectors * n**3 * (30 + 24 / (ranks if spread else 1))
        + n * column * contacts,
        streamed_bytes=5 * own + 20 * matrix + 30 * column * contacts,
        messages=1 + 2 * spread,
        calls=70 + 25 * len(leads),
    )
    memory = 2 * own + 8 * matrix + 16 * column * contacts
    return Cost(memory=memory, checkpoint=memories, work=collisions * visit)
