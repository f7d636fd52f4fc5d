"""What is the current-voltage curve of the flake in graphene-transport.toml?

    python jobs/graphene-current-voltage.py [PICTURE]

It runs that job at each voltage, prints a table and draws it. It works under mpiexec too.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import mpinegf

JOB = Path(__file__).with_name("graphene-transport.toml")
VOLTAGES = np.linspace(0, 4, 21)
METHODS = {"gkba": "second Born", "hartree-fock": "Hartree-Fock"}


def steady_current(method: str, voltage: float) -> float:
    """Return the current from left to right, of both spins, as a mean over the last third."""
    biases = [f"bath[0].bias={voltage / 2}", f"bath[1].bias={-voltage / 2}"]
    at_once = ["bath[0].bias_start=0", "bath[1].bias_start=0", "solver.t_end=45"]
    result = mpinegf.run(JOB, overrides=[f"solver.method={method}", *biases, *at_once])
    left, right = result.bath_current[result.time > 30].sum(axis=2).mean(axis=0)
    return (left - right) / 2


currents = {method: [steady_current(method, each) for each in VOLTAGES] for method in METHODS}
if MPI.COMM_WORLD.rank == 0:
    table = np.column_stack([VOLTAGES, *currents.values()])
    np.savetxt(sys.stdout, table, "%.6f", ",", header=",".join(["voltage", *METHODS]), comments="")
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="voltage (J)", ylabel="current (J/ħ)")
    for method, label in METHODS.items():
        axes.plot(VOLTAGES, currents[method], "o-", label=label, markersize=4)
    axes.legend()
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "current-voltage.png", dpi=110)
