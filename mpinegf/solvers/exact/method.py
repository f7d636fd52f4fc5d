"""What the exact method can do."""

from mpinegf.solvers.method import LONG_RANGE, SPIN_FLIPS, Method

EXACT = Method(
    "exact",
    aliases="ed exact-diagonalization exact-diagonalisation ci fci",
    solver="mpinegf.solvers.exact.solver:ExactSolver",
    keys=("output.correlations", "probe"),
    terms={None: (LONG_RANGE, SPIN_FLIPS)},
    options={"symmetry": True, "propagator": "polynomial", "order": 4, "precision": "double"},
    conditions=dict.fromkeys(("order", "precision"), ("propagator", "splitting")),
    probing={"propagator": "polynomial"},
    mixed_states=False,
    switching=False,
    exact=True,
)
