"""What the GKBA and Hartree-Fock can do."""

from mpinegf.solvers.method import Method

GKBA = Method(
    "gkba",
    aliases="hf-gkba g1-g2",
    solver="mpinegf.solvers.gkba.solver:GkbaSolver",
    self_energies=("second-born", "t-matrix", "t-matrix-ph", "gw"),
    keys=("solver.damping",),
    options={"symmetry": True, "precision": "double"},
)
HARTREE_FOCK = Method(
    "hartree-fock",
    aliases="hf tdhf mean-field",
    solver="mpinegf.solvers.gkba.solver:HartreeFockSolver",
    correlated=False,
)
