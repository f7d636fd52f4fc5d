"""What the ensemble can do."""

from mpinegf.solvers.method import Method

ENSEMBLE = Method(
    "ensemble",
    aliases="smf stochastic-mean-field ftwa",
    solver="mpinegf.solvers.ensemble.solver:EnsembleSolver",
    keys=("output.correlations",),
    options={"samples": 2000, "seed": 0, "modes": None},
    most_sites=1_000_000,
)
