"""Lattices from the texts of their files."""

import numpy as np

from mpinegf.job import job_from_toml
from tests.job.support import job


def lattice_of(folder, **keys):
    """Read a lattice in which each text is the content of a file."""
    for key, text in keys.items():
        if isinstance(text, str):
            keys[key] = folder / key
            keys[key].write_text(text, encoding="utf-8")
    return job(lattice=keys).lattice


def saved(table):
    """Return the cluster of the stored job, which must be that of the table."""
    copy = job_from_toml(job(lattice=table).to_toml()).lattice
    assert copy == table
    return copy.build()


def assert_levels(table, expected):
    found = np.linalg.eigvalsh(saved(table).one_body())
    np.testing.assert_allclose(found, np.sort(np.ravel(expected)), atol=1e-12)
