"""The QuSpin side of exact.py, for a Python that has QuSpin. It prints its results as JSON.

Usage: python exact_quspin.py SITES U EVERY STEPS
"""

import json
import sys
from time import perf_counter

import numpy as np
from quspin.basis import spinful_fermion_basis_1d
from quspin.operators import hamiltonian
from quspin.tools.evolution import ExpmMultiplyParallel
from quspin.tools.lanczos import expm_lanczos, lanczos_full


def build(sites, U):
    """Return the basis and the Hamiltonian of a half-filled open chain."""
    basis = spinful_fermion_basis_1d(sites, Nf=(sites // 2, sites // 2))
    left = [[-1.0, i, i + 1] for i in range(sites - 1)]
    right = [[1.0, i, i + 1] for i in range(sites - 1)]
    terms = [["+-|", left], ["-+|", right], ["|+-", left], ["|-+", right]]
    terms.append(["n|n", [[U, i, i] for i in range(sites)]])
    unchecked = {"check_herm": False, "check_pcon": False, "check_symm": False}
    return basis, hamiltonian(terms, [], basis=basis, dtype=np.float64, **unchecked)


def taylor(operator, state, every, steps):
    exponential = ExpmMultiplyParallel(operator.tocsr(), a=-1j * every)
    for _ in range(steps):
        yield (state := exponential.dot(state))


def runge_kutta(operator, state, every, steps):
    times = every * np.arange(1, steps + 1)
    yield from operator.evolve(state, 0, times, iterate=True, atol=1e-11, rtol=1e-11)


def lanczos(operator, state, every, steps):
    for _ in range(steps):
        krylov = lanczos_full(operator, state, 20, full_ortho=False)
        yield (state := expm_lanczos(*krylov, a=-1j * every))


def main():
    sites, U, every, steps = int(sys.argv[1]), *map(float, sys.argv[2:4]), int(sys.argv[4])
    began = perf_counter()
    basis, operator = build(sites, U)
    report = {"build": perf_counter() - began, "methods": {}}
    left_half = "1" * (sites // 2) + "0" * (sites // 2)
    start = np.zeros(basis.Ns, complex)
    start[basis.index(left_half, left_half)] = 1
    # Spin up is in the high bits of a basis state, with site 0 highest.
    filled = np.array([basis.states >> (2 * sites - 1 - i) & 1 for i in range(sites)], float)
    methods = {"ExpmMultiplyParallel": taylor, "evolve": runge_kutta, "expm_lanczos": lanczos}
    for name, method in methods.items():
        began = perf_counter()
        states = method(operator, start.copy(), every, steps)
        density = [(filled @ np.abs(state) ** 2).tolist() for state in states]
        report["methods"][name] = {"seconds": perf_counter() - began, "density": density}
    print(json.dumps(report))


if __name__ == "__main__":
    main()
