"""A term that is declared here, outside the package, is respected everywhere."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpinegf
from mpinegf.job.drives import KINDS, DriveTable, SomeSites
from mpinegf.job.kinds import Real
from mpinegf.model.drives import SmoothDrive
from mpinegf.model.patterns import OnSites
from mpinegf.model.segment import Modulation
from mpinegf.model.symmetry_search import find_symmetry
from mpinegf.model.terms import Spins, Term
from tests.drawing import declared_terms, drawn_job
from tests.jobs import METHODS, assert_same, small_job
from tests.test_drawn_jobs import TWINNED, check_job


@pytest.fixture(autouse=True)
def shaking():
    """Declare the potential `amplitude` × sin(`frequency` t) on some sites."""

    @dataclass(frozen=True)
    class Shaking(SmoothDrive):
        table: "ShakingTable"

        def modulation(self, lattice):
            table = self.table
            heights = table.amplitude * np.isin(np.arange(lattice.sites), table.sites)
            return Modulation(
                potential=lambda time: heights * np.sin(table.frequency * time),
                strength=abs(table.amplitude),
                frequency=abs(table.frequency),
                on_spins=Spins.EQUAL,
                shapes=(OnSites(heights),),
            )

    class ShakingTable(DriveTable):
        word, title = "shaking", "a shaking"

        sites: SomeSites
        amplitude: Real
        frequency: Real

        def build(self, lattice, t_end, name):
            return Shaking(self)

    yield
    del KINDS["shaking"]


def shaken(*overrides, sites=(0,), amplitude=0.5, frequency=1.0):
    drive = {"kind": "shaking", "sites": sites, "amplitude": amplitude, "frequency": frequency}
    return small_job(*overrides, initial={"up": [1, 2], "down": [1, 2]}, drive=drive)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_it(method):
    job, edge = shaken(f"solver.method={method}", "solver.dt=0.01"), np.diag([0.5, 0, 0, 0])
    function = {"kind": "custom", "function": lambda time: edge * np.sin(time)}
    result = mpinegf.run(job)
    assert_same(result, mpinegf.run(job.document() | {"drive": function}), 1e-7)
    assert np.abs(result.density[:, 0, 0] - result.density[:, 0, 3]).max() > 1e-3


def test_the_symmetry_search_respects_it():
    orders = [find_symmetry(shaken(sites=each).problem(), 8).order for each in ([0, 3], [0])]
    assert orders == [2, 1]


@pytest.mark.parametrize("keys", [{"frequency": 60.0}, {"amplitude": 30.0}])
def test_the_default_step_respects_it(keys):
    slow, fast = mpinegf.run(shaken()), mpinegf.run(shaken(**keys))
    assert fast.dt < slow.dt / 4
    finer = mpinegf.run(shaken(f"solver.dt={fast.dt / 2}", **keys))
    assert_allclose(fast.density, finer.density, atol=1e-6)


@pytest.mark.parametrize(("frequency", "aliased"), [(1.0, False), (30.0, True)])
def test_the_aliasing_warning_respects_it(frequency, aliased):
    overrides = "solver.method=hartree-fock", "solver.t_end=8", "output.every=0.125"
    found = mpinegf.spectrum(mpinegf.run(shaken(*overrides, frequency=frequency)))
    assert any("has lines up to" in each for each in found.warnings) == aliased


def test_its_work_is_in_the_energy_balance():
    result = mpinegf.run(shaken())
    assert np.ptp(result.energy.total) > 0.1
    assert np.abs(result.energy_drift).max() < 1e-6 and not result.warnings


def test_it_joins_the_drawn_jobs(tmp_path):
    assert ("drive", "shaking") in declared_terms()
    job = drawn_job(("drive", "shaking"), 0, TWINNED, symmetric=False)
    assert job.drive[-1].kind == "shaking"
    check_job(job, tmp_path)


def test_a_term_that_declares_nothing_cannot_be_made():
    class Silent(Term):
        def apply(self, segment):
            segment.potential += 1

    with pytest.raises(TypeError, match=r"patterns.*scales.*spins"):
        Silent()
    with pytest.raises(TypeError, match=r"strength.*frequency.*on_spins.*shapes"):
        Modulation(potential=lambda time: np.ones(4))
