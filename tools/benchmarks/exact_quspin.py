"""The QuSpin side of exact.py, for a Python that has QuSpin. It prints its results as JSON.

Usage: python exact_quspin.py SITES U EVERY TOLERANCE KRYLOV < occupations as JSON

It takes all the blocks of a released chain, and the Lanczos method, which is its fastest. The
Krylov space grows from KRYLOV vectors until the given occupations are met, and that run counts.
"""

import json
import sys
from itertools import product
from time import process_time

import numpy as np
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian
from quspin.tools.lanczos import expm_lanczos, lanczos_full


def block_of(sites, state):
    """Return the block of a state, under the exchange of spins and mirror times particle-hole."""
    modes = np.arange(2 * sites).reshape(2, sites)
    for spins, holes in product(range(2), repeat=2):
        basis = spinful_fermion_basis_general(
            sites,
            Nf=(sites // 2, sites // 2),
            simple_symm=False,
            make_basis=False,
            spins=(modes[::-1].ravel(), spins),
            holes=(-1 - modes[:, ::-1].ravel(), holes),
        )
        if basis.normalization(state):
            basis.make()
            return basis


def build(basis, sites, U):
    """Return the Hamiltonian of an open chain, less a constant."""
    bonds = [(i, i + 1) for i in range(2 * sites - 1) if i != sites - 1]
    terms = [["+-", [[-1.0, *each] for each in bonds]], ["-+", [[1.0, *each] for each in bonds]]]
    terms.append(["zz", [[U, i, sites + i] for i in range(sites)]])
    unchecked = {"check_herm": False, "check_pcon": False, "check_symm": False}
    return hamiltonian(terms, [], basis=basis, dtype=np.float64, **unchecked)


def main():
    sites, U, every, tolerance = int(sys.argv[1]), *map(float, sys.argv[2:5])
    expected, left_half = np.array(json.load(sys.stdin)), "1" * (sites // 2) + "0" * (sites // 2)
    began, first = process_time(), int(2 * left_half, 2)
    basis = block_of(sites, first)
    operator, built = build(basis, sites, U), process_time() - began
    # Site 0 is the highest bit of a spin. This mean of an occupation is the same all over an orbit.
    filled = np.array([basis.states >> bit & 1 for bit in reversed(range(2 * sites))], float)
    both = filled[:sites] + filled[sites:]
    means = 0.5 + (both - both[::-1]) / 4
    for krylov in range(int(sys.argv[5]), 40):
        began, state, error = process_time(), (basis.states == first).astype(complex), 0.0
        for density in expected:
            state = expm_lanczos(
                *lanczos_full(operator, state, krylov, full_ortho=False), a=-1j * every
            )
            if (
                error := max(error, np.abs(means @ np.abs(state) ** 2 - density).max())
            ) > tolerance:
                break
        else:
            seconds = process_time() - began
            return print(json.dumps([seconds, built, error, krylov, int(basis.Ns)]))
    sys.exit(f"the occupations still differ by {error:.0e}")


if __name__ == "__main__":
    main()
