from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.model.drives import Kick
from mpinegf.model.states import ProductState
from tests.solvers.kbe.cases import SELF_ENERGIES, green_functions, started
from tests.support import hubbard, propagate, random_lattice

POLARIZED = hubbard(random_lattice(3, 5), 1.5, ProductState((0, 1), (1,)))


@pytest.mark.parametrize("self_energy", SELF_ENERGIES)
def test_energy_and_particles_are_conserved(self_energy):
    problem = replace(POLARIZED, self_energy=self_energy)
    density, double_occupancy = propagate(started(problem, 4, 0.5))
    interaction = double_occupancy @ problem.interaction.on_site
    energy = np.einsum("ij,tsji->t", problem.lattice.one_body(), density).real + interaction
    assert np.ptp(interaction) > 0.1
    assert np.ptp(energy) < 1e-7
    assert np.abs(np.einsum("tsii->ts", density) - [2, 1]).max() < 1e-8


@pytest.mark.parametrize("self_energy", SELF_ENERGIES)
def test_the_spectral_function_obeys_the_sum_rules(self_energy):
    """The moments of A(ω) are 1, h_HF and h_HF² + U² n' (1 - n'), or derivatives of A(t, t').

    The ladder changes the last term, since it does not vanish at equal times.
    """
    problem = replace(POLARIZED, self_energy=self_energy, drives=(Kick((0,), 1.0, time=0.31),))
    dt, centre = 0.025, 40
    solver = started(problem, (centre + 4) * dt, dt, dt)
    density = propagate(solver).density_matrix[centre]
    lesser, greater = green_functions(solver)[:, centre - 4 :, centre - 4 :]
    spectral = 1j * (greater - lesser)
    derivative = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / (840 * dt)
    # The solver sets the diagonal, so the norm is interpolated from its neighbours.
    neighbours = np.array([-1, 8, -28, 56, 0, 56, -28, 8, -1]) / 70
    other = np.einsum("sii->si", density).real[::-1, :, None]
    mean_field = problem.lattice.one_body() + problem.interaction.on_site * other * np.eye(3)

    norm = np.tensordot(neighbours, spectral[:, 4], 1)
    assert np.abs(norm - np.eye(3)).max() < 1e-8
    first = 1j * np.tensordot(derivative, spectral[:, 4], 1)
    assert np.abs(first - mean_field).max() < 1e-7
    if self_energy == "second-born":
        second = np.einsum("t,u,tusii->si", derivative, derivative, spectral)
        variance = second - np.einsum("sij,sji->si", mean_field, mean_field)
        assert (
            np.abs(variance - problem.interaction.on_site**2 * (other * (1 - other))[..., 0]).max()
            < 1e-6
        )


def late_share_of_the_oscillation(**solver):
    job = {
        "lattice": {"shape": [2]},
        "interaction": {"U": 1.0},
        "initial": {"state": "ground"},
        "drive": [{"kind": "step", "sites": [0], "amplitude": 5.0}],
        "solver": {"t_end": 16, **solver},
        "output": {"every": 0.1},
    }
    if solver["method"] != "exact":
        job["initial"] |= {"switch_time": 8, "switch_tau": 0.7}
    occupation = mpinegf.run(job, comm=MPI.COMM_SELF).density[:, 0, 0]
    return np.ptp(occupation[-50:]) / np.ptp(occupation[:50])


def test_only_the_two_time_dimer_is_damped():
    assert late_share_of_the_oscillation(method="exact") > 0.7
    for self_energy in SELF_ENERGIES:
        assert late_share_of_the_oscillation(method="kbe", self_energy=self_energy, dt=0.1) < 0.3
        assert late_share_of_the_oscillation(method="gkba", self_energy=self_energy) > 0.7
