"""A probe together with the rest of the program."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

import mpinegf
from mpinegf import InputError
from mpinegf.analysis.tables import csv_lines
from mpinegf.simulation.planning import Plan
from mpinegf.solvers.gkba.stepping import frame
from tests.probe.support import KICK, METHODS, PROBE, probed_job, spectra
from tests.simulation.test_resuming import stop_every
from tests.support import MemorySource

SCAN = "probe.center=[1.5, 2.25]", "solver.t_end=4"


@pytest.fixture(scope="module")
def scan():
    ring = {"shape": [4], "periodic": True}
    return mpinegf.run(probed_job(*SCAN, "solver.method=hf", "probe.k=G-X", lattice=ring))


@pytest.mark.parametrize("method", METHODS)
def test_stops_within_a_scan_change_no_bit(method, tmp_path, monkeypatch):
    job = probed_job(*SCAN, f"solver.method={method}", "probe.sites=[2]", drive=KICK)
    unbroken, path, partial = mpinegf.run(job), tmp_path / "run.h5", []
    stop_every(int(1.07 / unbroken.dt), monkeypatch)
    result = mpinegf.run(job, path, max_walltime=1e6)
    assert result.probe.occupied is None
    while not result.finished:
        result = mpinegf.resume(path, max_walltime=1e6)
        if result.probe.occupied is not None:
            partial.append(np.isnan(spectra(result)).all(axis=(0, 2, 3, 4)).tolist())
    assert partial[0] == [False, True]
    assert np.array_equal(spectra(result), spectra(unbroken))
    assert np.array_equal(spectra(mpinegf.resume(path, t_end=4.25)), spectra(unbroken))


def test_a_scan_is_its_single_probes_and_changes_no_other_result():
    job = probed_job(*SCAN, "solver.dt=0.025")
    both, later, none = (
        mpinegf.run(job, overrides=each) for each in ((), "probe.center=2.25", "probe=")
    )
    assert_allclose(spectra(both)[:, 1], spectra(later), atol=1e-12, rtol=0)
    assert_allclose(both.density, none.density, atol=1e-11, rtol=0)
    assert none.probe is None


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_ranks_agree_and_resume_each_other_in_mid_probe(method, monkeypatch):
    """With two channels, a third rank has none."""
    monkeypatch.setattr(frame, "MANY_ORBITALS", 1)
    job = probed_job(f"solver.method={method}", "probe.points=2", "probe.sites=[1]", drive=KICK)
    plan, found = Plan.of(job, 1), []
    for first, second in (MPI.COMM_WORLD, MPI.COMM_SELF), (MPI.COMM_SELF, MPI.COMM_WORLD):
        solver, resumed = (plan.solver(plan.setup, comm) for comm in (first, second))
        solver.start()
        solver.reach(plan.setup.grid.last * 2 // 3)
        resumed.restore(MemorySource(solver))
        for each in [resumed, solver] if first.size == 1 else [resumed]:
            each.reach(plan.setup.grid.last)
            found.append([block.data for block in each.large_results().values()])
    assert np.max(found) > 0.01
    assert np.ptp(found, axis=0).max() < 1e-9


def test_the_file_names_every_axis(scan, tmp_path):
    mpinegf.run(scan.job, tmp_path / "scan.h5")
    mpinegf.run(probed_job("solver.method=hf", "probe.sites=[0, 2]"), tmp_path / "one.h5")
    with h5py.File(tmp_path / "scan.h5") as several, h5py.File(tmp_path / "one.h5") as one:
        names = [[dim.keys()[0] for dim in each["probe/empty"].dims] for each in (several, one)]
        assert names == [["center", "frequency", "spin", "point"], ["frequency", "spin", "site"]]
        assert_allclose(several["probe/k"][:, 0], [0, np.pi / 2, np.pi])
        assert one["probe/site"][()].tolist() == [0, 2]
    assert np.array_equal(spectra(mpinegf.load(tmp_path / "scan.h5")), spectra(scan))


def test_a_table_has_a_row_for_each_time_and_frequency(scan):
    header, *rows = (line.decode().strip().split(",") for line in csv_lines(scan, ["probe"]))
    assert header[:4] == ["center", "frequency", "occupied_up_0", "occupied_up_1.570796"]
    expected = [2.25, 0, *spectra(scan)[:, 1, 1].ravel()]
    assert len(rows) == 6 and list(map(float, rows[4])) == expected
    with pytest.raises(InputError, match="export them one by one"):
        list(csv_lines(scan, ["probe", "energy"]))


def test_only_like_probes_are_compared(scan):
    other = mpinegf.run(scan.job, overrides="interaction.U=1")
    found = mpinegf.compare(scan, other, quantity="probe")
    assert found.axis == "center" and found.time.tolist() == [1.5, 2.25]
    assert found.largest == np.abs(spectra(scan) - spectra(other)).max()
    for change in "probe.k=", "probe.center=1.5", "probe.k=X-G":
        with pytest.raises(InputError, match=r"differ .* probe/occupied"):
            mpinegf.compare(scan, mpinegf.run(scan.job, overrides=change), quantity="probe")


def test_the_panels_show_the_spectra(scan):
    figure = mpinegf.plot(scan, ["probe", "probe-scan", "probe-bands"])
    curves = [line.get_ydata() for line in figure.subfigs[0].axes[0].lines]
    expected = spectra(scan).mean(axis=(3, 4)).swapaxes(0, 1).reshape(4, -1)
    assert_allclose(curves[:4], expected)
    bands = figure.subfigs[2].subfigs[0].axes[0]
    assert [label.get_text() for label in bands.get_xticklabels()] == ["Γ", "X"]
    single = mpinegf.run(probed_job("solver.method=hf"))
    for panel, message in ("probe-scan", "two probes or more"), ("probe-bands", "wave vectors"):
        with pytest.raises(InputError, match=message):
            mpinegf.plot(single, panel)


def test_the_checks_take_a_probed_run():
    job = probed_job("probe.sites=[0]")
    assert (
        mpinegf.crosscheck(job).trusted_until == mpinegf.crosscheck(mpinegf.run(job)).trusted_until
    )
    assert not mpinegf.converge(job).warnings
    coarse = mpinegf.converge(job, overrides=["probe.frequencies=[-40, 40]", "solver.dt=0.05"])
    assert any("spectra of the probe have an error" in text for text in coarse.warnings)


def test_the_work_of_a_probe_does_not_depend_on_its_time():
    late, early, none = (
        Plan.of(probed_job("solver.t_end=600", "solver.dt=0.05", each), 1).cost
        for each in ("probe.center=500", "probe.center=10", "probe=")
    )
    assert late.work.flops == early.work.flops > none.work.flops
    assert late.memory == early.memory > none.memory


FLIPS = {"kind": "custom", "function": lambda _: np.ones((2, 3, 2, 3))}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["solver.method=ensemble"], "probe: does not apply to the method ensemble; .* gkba,"),
        (["solver.self_energy=gw"], "probe: does not go with solver.self_energy = 'gw'"),
        (["solver.damping=0.1"], "probe: does not go with solver.damping"),
        (["solver.method=exact", "solver.propagator=splitting"], "probe: .* solver.propagator"),
        (["interaction.V=0.2"], "probe: does not go with interaction.V .* exact or hartree-fock"),
        (["lattice.rashba=0.2"], "probe: does not go with spin flips"),
        (["probe.center=1.4"], "probe.center: .* to before t = 0; move it to t = 1.5 or later"),
        (["probe.center=[1.5, 1.6]"], "probe.center: .* set solver.t_end to 3.25 or more"),
        (["solver.t_end=3.2", "probe.center=1.6"], "probe.center: .* the run ends at t = 3;"),
        (["probe.center=[1.5, 1.5]"], "probe.center: must be one time, or a list of times that"),
        (["probe.width=0"], "probe.width: must be positive"),
        (["probe.frequencies=[2, 1]"], "probe.frequencies: must be the lowest and the highest"),
        (["probe.points=1"], "probe.points: must be from 2"),
        (["probe.points=", "probe.frequencies=[0, 1e6]"], "probe.points: would be 600001"),
        (["probe.sites=[3]"], "probe.sites: site 3 is out of range"),
        (["probe.sites=[]"], "probe.sites: is empty"),
        (["probe.sites=[0]", "probe.k=[0]"], "probe.sites: does not go with probe.k"),
        (["probe.k=G-M"], "probe.k: has 'M', but the cluster has 1 direction"),
        (["probe.k=G-K"], "probe.k: entry 1 'K' is not known"),
        (["probe.k=[[0, 1]]"], r"probe.k: has \[0.0, 1.0\], but"),
        (["lattice={bonds=[[0,1],[1,2]]}", "probe.k=[0]"], "probe.k: needs the places"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=f"^{message}"):
        probed_job(*overrides)


def test_a_python_drive_that_flips_spins_is_refused_by_the_plan():
    with pytest.raises(InputError, match=r"^probe: does not go with spin flips"):
        Plan.of(probed_job(drive=FLIPS), 1)


def test_frequencies_that_may_miss_a_line_are_warned_of():
    assert not probed_job().input_doubts()
    assert "may fall between them" in probed_job("probe.points=2").input_doubts()[0]
    drive = {"kind": "custom", "function": lambda _: np.eye(3)}
    job = probed_job(drive=drive, probe={"center": 1.5, "width": 0.3})
    assert "no account of Python drives" in job.input_doubts()[0]


def test_the_default_frequencies_follow_the_levels_and_the_job():
    job = probed_job(probe={key: PROBE[key] for key in ("center", "width")})
    lifted = mpinegf.read_job(job, "drive={kind='step',sites=[0,1,2],amplitude=50,start=1}")
    assert lifted.probe.frequencies[0] == job.probe.frequencies[0]
    assert lifted.probe.frequencies[1] == pytest.approx(job.probe.frequencies[1] + 50)
