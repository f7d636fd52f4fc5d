"""What the two-particle method can do."""

from mpinegf.solvers.method import LONG_RANGE, Method

RDM = Method(
    "rdm",
    aliases="dsl td2rdm 2rdm",
    solver="mpinegf.solvers.rdm.solver:RdmSolver",
    keys=("output.correlations",),
    terms={None: (LONG_RANGE,)},
    options={"purify": True},
    mixed_states=False,
)
