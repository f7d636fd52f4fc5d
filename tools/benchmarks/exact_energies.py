"""Check ground-state energies of the periodic 4x4 cluster at U = 4 against published ones.

    [mpiexec -n RANKS] python tools/benchmarks/exact_energies.py [PARTICLES ...]

PARTICLES is the number of each spin: 2, 4, 5 or 8, by default all. 8 needs 2.7 GiB. Only the
energy is sought, which takes one Lanczos pass and works for a degenerate level too.
"""

import sys
from time import perf_counter

from mpi4py import MPI

from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.solvers.exact.hamiltonian import Hamiltonian
from mpinegf.solvers.exact.lanczos import Lanczos
from mpinegf.solvers.exact.space import Space

#: Phys. Rev. B 45, 10741.
PUBLISHED = {2: -11.53029, 4: -17.53490, 5: -19.58094, 8: -13.62185}

#: The error of an energy is about the square of the residual over the gap.
RESIDUAL = 1e-3


def matches(particles: int) -> bool:
    """Print one energy, and return whether it rounds to the published one."""
    began, comm = perf_counter(), MPI.COMM_WORLD
    one_body = Lattice.rectangular([4, 4], periodic=True).hamiltonian()
    hamiltonian = Hamiltonian(Space(16, [(particles, particles)], comm))
    hamiltonian.set(one_body, Interaction.hubbard(4.0, 16), shift=0.0)
    level = Lanczos(hamiltonian, seed=0).lowest(lambda level: level.residual <= RESIDUAL)
    agrees = round(level.energy, 5) == PUBLISHED[particles]
    if comm.rank == 0:
        print(
            f"{particles} + {particles}: {level.energy:.7f} {'matches' if agrees else 'MISSES'} "
            f"{PUBLISHED[particles]:.5f} ({len(level.weights)} iterations, "
            f"{perf_counter() - began:.0f} s)",
            flush=True,
        )
    return agrees


if __name__ == "__main__":
    wanted = sys.argv[1:] or [str(count) for count in PUBLISHED]
    if not {*wanted} <= {str(count) for count in PUBLISHED}:
        sys.exit(__doc__)
    misses = [count for count in wanted if not matches(int(count))]
    sys.exit(bool(misses))
