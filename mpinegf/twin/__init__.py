"""The plain twin: the HF-GKBA as it is written on paper, in a few lines of NumPy.

It solves the same equations as the methods gkba and hartree-fock, shares no code with them, and
suits only a handful of sites. Read it first; the tests hold the fast solvers to it.

`memory_integral`
    The form of Hermanns, Schlünzen and Bonitz, Phys. Rev. B 90, 125111 (2014), arXiv:1402.7300:
    second Born for the Hubbard model, as an integral over the whole past.
`site_basis`
    The same theory as ordinary differential equations, for every self-energy and Hamiltonian.
`baths`, `probe`
    Leads, loss and gain, and the spectra of a probe, in the same basis.
`many_body`
    Apart from these, the splitting of the exact method.

The numbers of the equations are those of docs/method.md, and ħ = 1.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mpinegf.model.problem import Problem
from mpinegf.twin import memory_integral, site_basis
from mpinegf.twin.trajectory import Trajectory

__all__ = ["Trajectory", "propagate"]


def propagate(
    problem: Problem,
    times: ArrayLike,
    *,
    correlated: bool = True,
    form: Literal["site-basis", "memory-integral"] = "site-basis",
) -> Trajectory:
    """Solve a problem to about 1e-9.

    Parameters
    ----------
    times : (T,) float
        Ascending, and not before the problem starts. A jump at one of them has happened by then.
    correlated
        False gives Hartree-Fock, and True the self-energy and the damping of the problem.
    form
        Which equations to solve. The memory integral takes second Born with U alone.
    """
    times = np.asarray(times, float)
    if not times.size or np.any(np.diff(times, prepend=problem.starts[0]) < 0):
        raise ValueError(f"times must ascend from t = {problem.starts[0]:g} or later")
    equations = {"site-basis": site_basis, "memory-integral": memory_integral}[form]
    return Trajectory.of(equations.states(problem, times, correlated))
