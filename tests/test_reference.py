"""Every job in tests/reference, run as a user would with the default step, against its table."""

import numpy as np
import pytest

import mpinegf
from tests.support import REFERENCE, reference_table

#: On several ranks these run to their end. The others stop after their third row.
WHOLE_ON_RANKS = ["chain8-exact", "square4x4-second-born"]
#: Under a smooth drive the exact method takes thousands of products with H, each with messages,
#: which is slow with more ranks than cores. tests/solvers/exact takes a few such steps on ranks.
SKIPPED_ON_RANKS = ["general-rashba-exact", "ladder-pulse-exact"]


NAMES = sorted(path.stem for path in REFERENCE.glob("*.toml") if not path.match("bath-*"))


@pytest.mark.parametrize("name", NAMES)
def test_reference_case(name, comm):
    if comm.size > 1 and name in SKIPPED_ON_RANKS:
        pytest.skip("a smooth drive in the exact method is slow with more ranks than cores")
    rows = slice(3 if comm.size > 1 and name not in WHOLE_ON_RANKS else None)
    time, density, correlation = reference_table(name)
    job = mpinegf.read_job(REFERENCE / f"{name}.toml")
    result = mpinegf.run(job.with_end(time[rows][-1]), comm=comm)
    tolerances = (
        (1e-9, 1e-8) if name.endswith("exact") else (1e-6, 1e-6 if "general" in name else 1e-5)
    )
    np.testing.assert_allclose(result.time, time[rows], atol=1e-12)
    assert np.abs(result.density - density[rows]).max() < tolerances[0]
    if correlation is not None:
        assert np.abs(result.energy.correlation - correlation[rows]).max() < tolerances[1]
    table = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)[rows]
    for column in (each for each in table.dtype.names if each.startswith("double_")):
        assert np.abs(result.double_occupancy[:, int(column[7:])] - table[column]).max() < 1e-6
    for column in (each for each in table.dtype.names if each.startswith(("mx_", "my_"))):
        found = result.magnetization[:, "xy".index(column[1]), int(column[3:])]
        assert np.abs(found - table[column]).max() < tolerances[0]
