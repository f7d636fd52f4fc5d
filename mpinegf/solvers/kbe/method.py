"""What the two-time method can do."""

from mpinegf.solvers.method import Method

KBE = Method(
    "kbe",
    aliases="two-time kadanoff-baym kb",
    solver="mpinegf.solvers.kbe.solver:KbeSolver",
    self_energies=("second-born", "t-matrix"),
    keys=("output.two_time", "probe"),
)
