"""What the exact method can do."""

from mpinegf.solvers.method import Method

EXACT = Method(
    "exact",
    aliases="ed exact-diagonalization exact-diagonalisation ci fci",
    solver="mpinegf.solvers.exact.solver:ExactSolver",
    mixed_states=False,
    switching=False,
    exact=True,
)
