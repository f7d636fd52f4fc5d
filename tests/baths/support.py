import numpy as np
from numpy.testing import assert_allclose

import mpinegf
from mpinegf import twin
from tests.jobs import small_job


def lead(sites, rate, temperature=0.5, **keys):
    return {"kind": "lead", "sites": sites, "rate": rate, "temperature": temperature} | keys


def loss(sites, rate, **keys):
    return {"kind": "loss", "sites": sites, "rate": rate} | keys


def gain(sites, rate, **keys):
    return {"kind": "gain", "sites": sites, "rate": rate} | keys


def open_job(baths, *overrides, **tables):
    """Return a short run of three sites with some baths."""
    tables = {"lattice": {"shape": [3]}, "initial": {"up": [0], "down": [0]}} | tables
    return small_job(*overrides, bath=baths, **tables)


def assert_like_the_twin(job, tolerance=1e-6):
    result = mpinegf.run(job)
    plain = twin.propagate(job.problem(), result.time, correlated=job.solver.declaration.correlated)
    occupations = np.einsum("tsii->tsi", plain.density_matrix).real
    assert_allclose(result.density, occupations, atol=tolerance, rtol=0)
    assert_allclose(result.double_occupancy, plain.double_occupancy, atol=tolerance, rtol=0)
    assert_allclose(result.bath_current, plain.bath_current, atol=tolerance, rtol=0)
    assert np.abs(result.energy_drift).max() < tolerance
    assert np.abs(result.particle_drift).max() < tolerance
    return result, plain
