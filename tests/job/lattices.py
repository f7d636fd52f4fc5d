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


def assert_levels(table, expected, tolerance=1e-12):
    found = np.linalg.eigvalsh(saved(table).one_body())
    np.testing.assert_allclose(found, np.sort(np.ravel(expected)), atol=tolerance)


def spinor_levels(lattice):
    h = lattice.hamiltonian()
    up, down = h.dense()
    return np.linalg.eigvalsh(np.block([[up, h.flips], [h.flips.T.conj(), down]]))


def hr_file(blocks, degeneracy=lambda vector: 1):
    """Write h(R), given for one of each R and -R, as Wannier90 does."""
    blocks = {tuple(-np.array(R)): np.conj(h).T for R, h in blocks.items()} | blocks
    weights = [f"{degeneracy(R):5}" for R in sorted(blocks)]
    orbitals = len(blocks[0, 0, 0])
    lines = [" written on 1Jan2024 at 12:00:00", f"{orbitals:12}", f"{len(blocks):12}"]
    lines += ["".join(weights[start : start + 15]) for start in range(0, len(weights), 15)]
    for R in sorted(blocks):
        for n, m in np.ndindex(orbitals, orbitals):
            h = complex(blocks[R][m][n]) * degeneracy(R)
            lines.append("".join(f"{k:5}" for k in (*R, m + 1, n + 1)) + f"{h.real:12.6f}")
            lines[-1] += f"{h.imag:12.6f}"
    return "\n".join(lines) + "\n"


CHAIN = hr_file({(0, 0, 0): [[0.5]], (1, 0, 0): [[-1 + 0.5j]]})
