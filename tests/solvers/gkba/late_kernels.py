"""Print the kernels that some runs first need after `Solver.compile`.

Each run has a process of its own, so that it finds none of them loaded by an earlier one.
"""

import os
import sys

import mpinegf
from mpinegf.numerics import kernel_cache
from mpinegf.solvers.gkba.born import second_born

JOB = {"lattice": {"shape": [4]}, "interaction": {"U": 0.5}, "initial": {"pattern": "left-half"}}
LONG_RANGE = {"interaction": {"U": 0.5, "V": [[0, 1, 0.2]]}}
FLIPS = {"drive": [{"kind": "zeeman", "field": [0.1, 0, 0], "start": 0.3}]}
DRIVES = {"drive": [{"kind": "kick", "sites": [0], "amplitude": 0.1, "time": 0.61}]}
CORRELATIONS = {"output": {"correlations": True}}
RING = {"lattice": {"shape": [6], "periodic": True}, "initial": {"pattern": "neel"}}
CASES = {
    "plain": ({}, {}),
    "history": (CORRELATIONS, {"precision": "mixed"}),
    "driven": (DRIVES | CORRELATIONS, {"damping": 0.1}),
    "neel": ({"initial": {"pattern": "neel"}}, {"self_energy": "t-matrix-ph"}),
    "t-matrix": ({}, {"self_energy": "t-matrix"}),
    "t-matrix-ph": (RING | CORRELATIONS, {"self_energy": "t-matrix-ph"}),
    "gw": ({}, {"self_energy": "gw"}),
    "gw on a ring": (RING, {"self_energy": "gw"}),
    "gw with V": (LONG_RANGE | CORRELATIONS, {"self_energy": "gw"}),
    "flips": (FLIPS | CORRELATIONS, {}),
    "hartree-fock": (DRIVES, {"method": "hartree-fock"}),
}


def loaded():
    return {(kernel.__name__, form) for kernel in kernel_cache._stamps for form in kernel.overloads}


def late(name):
    from mpi4py import MPI

    from mpinegf.simulation.planning import Plan

    tables, solver = CASES[name]
    plan = Plan.of(mpinegf.read_job(JOB | tables | {"solver": solver | {"t_end": 1.5}}), 1)
    method, setup = plan.solver, plan.setup
    method.compile(setup)
    before = loaded()
    if name == "history":
        second_born.should_fold = lambda *_: False
    running = method(setup, MPI.COMM_SELF)
    running.start()
    while running.node < setup.grid.last:
        running.step()
        running.measure()
    return sorted(kernel for kernel, _ in loaded() - before) if before else ["none was watched"]


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        if not os.fork():
            print(f"{name}: {late(name)}", flush=True)
            os._exit(0)
        os.wait()
