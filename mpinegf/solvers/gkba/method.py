"""What the GKBA and Hartree-Fock can do."""

from mpinegf.solvers.method import BATHS, LONG_RANGE, SPIN_FLIPS, Method

GKBA = Method(
    "gkba",
    aliases="hf-gkba g1-g2",
    solver="mpinegf.solvers.gkba.solver:GkbaSolver",
    self_energies=("second-born", "t-matrix", "t-matrix-ph", "gw"),
    keys=("solver.damping", "output.correlations", "probe"),
    terms={"second-born": (LONG_RANGE, SPIN_FLIPS, BATHS), "gw": (LONG_RANGE,)},
    options={"symmetry": True, "precision": "double"},
    probing={"self_energy": "second-born", "damping": 0.0},
)
HARTREE_FOCK = Method(
    "hartree-fock",
    aliases="hf tdhf mean-field",
    solver="mpinegf.solvers.gkba.solver:HartreeFockSolver",
    keys=("output.correlations", "probe"),
    terms={None: (LONG_RANGE, SPIN_FLIPS, BATHS)},
    correlated=False,
)
