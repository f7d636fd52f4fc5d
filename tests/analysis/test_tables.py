from dataclasses import replace

import numpy as np
import pytest

from mpinegf import InputError
from mpinegf.analysis.tables import csv_lines
from tests.analysis.support import released


def observables(result, groups=()):
    table = np.genfromtxt(csv_lines(result, groups), delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names}


def test_errors_have_columns_where_they_exist():
    run = released()
    sampled = replace(
        run, density_error=run.density * [[1], [2]], double_occupancy_error=run.double_occupancy / 3
    )
    errors = observables(sampled, ["errors"])
    names = [f"{name}_{site}_error" for name in ("up", "down", "double") for site in range(4)]
    assert list(errors) == ["time", *names]
    assert list(observables(sampled)) == [*observables(run), *names]
    assert np.array_equal(errors["down_1_error"], 2 * run.density[:, 1, 1])
    assert np.array_equal(errors["double_3_error"], run.double_occupancy[:, 3] / 3)


def test_missing_natural_occupations_are_left_out_or_refused():
    run = replace(released(), natural_occupation_range=None)
    left_out = observables(released()).keys() - observables(run).keys()
    assert left_out == {"natural_occupation_min", "natural_occupation_max"}
    with pytest.raises(InputError, match="has no natural occupations"):
        observables(run, ["density", "natural-occupations"])
