"""Every job in tests/reference, run as a user would with the default step, against its table."""

import numpy as np
import pytest

import mpinegf
from tests.support import REFERENCE, reference_table


@pytest.mark.parametrize("name", sorted(path.stem for path in REFERENCE.glob("*.toml")))
def test_reference_case(name, comm):
    if comm.size > 1 and name.startswith(("dimer-step", "ladder-pulse-exact")):
        pytest.skip("thousands of tiny steps are slow with more ranks than cores")
    result = mpinegf.run(REFERENCE / f"{name}.toml", comm=comm)
    time, density, correlation = reference_table(name)
    tolerances = (
        (1e-8, 1e-8) if name.endswith("exact") else (1e-6, 1e-6 if "general" in name else 1e-5)
    )
    np.testing.assert_allclose(result.time, time, atol=1e-12)
    assert np.abs(result.density - density).max() < tolerances[0]
    if correlation is not None:
        assert np.abs(result.energy.correlation - correlation).max() < tolerances[1]
    table = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
    for column in (each for each in table.dtype.names if each.startswith(("mx_", "my_"))):
        found = result.magnetization[:, "xy".index(column[1]), int(column[3:])]
        assert np.abs(found - table[column]).max() < tolerances[0]
