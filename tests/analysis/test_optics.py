from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpinegf
from mpinegf import InputError, conductivity, harmonics
from tests.analysis.support import released, with_errors
from tests.cli.support import invoke

PROBE = {"kind": "pulse", "amplitude": [1e-3], "frequency": 0, "center": 2, "width": 0.4}
PUMP = {"kind": "pulse", "amplitude": [0.8], "frequency": 1.2, "center": 24, "width": 24}
PUMP |= {"envelope": "cos2"}
DIMER = {
    "lattice": {"shape": [2]},
    "interaction": {"U": 0},
    "initial": {"state": "free"},
    "drive": [PROBE],
    "solver": {"method": "hartree-fock", "t_end": 40},
    "output": {"every": 0.1},
}
RING = "lattice.shape=[6]", "lattice.periodic=true"


@cache
def probed(*overrides):
    return mpinegf.run(DIMER, overrides=overrides)


@cache
def pumped(*overrides):
    return mpinegf.run(DIMER | {"drive": [PUMP]}, overrides=["solver.t_end=48", *overrides])


def relabelled(run, *overrides):
    """Return a run as if of another job, for what is decided by the job alone."""
    return replace(run, job=mpinegf.read_job(run.job, overrides))


def dimer_line(omega, U=0):
    """Return σ per site. The current takes the ground state to the odd singlet, of energy U."""
    root = np.hypot(U, 4)
    gap, kinetic = (U + root) / 2, -8 / root
    return 1j * (-kinetic / 2) * omega / (omega**2 - gap**2)


def test_a_free_ring_obeys_the_sum_rule():
    run = probed(*RING)
    found, weight = conductivity(run), -np.pi / 2 * run.energy.kinetic[0] / 6
    omega, real = found.omega, found.sigma.real
    inside = 2 / np.pi * np.arctan(omega[-1] / found.damping)  # Of a line at 0, in the band.
    assert (real[1:] + real[:-1]).sum() * omega[1] / 2 == pytest.approx(weight * inside, rel=1e-4)
    assert found.warnings == () and omega[-1] == pytest.approx(3.035 / 0.4, abs=0.06)


def test_a_dimer_has_its_line_where_the_closed_form_puts_it():
    run = probed("interaction.U=3", "solver.method=exact", "initial.state=ground")
    found = conductivity(run)
    assert found.omega[found.sigma.real.argmax()] == pytest.approx(4, abs=found.omega[1])
    assert_allclose(found.sigma, dimer_line(found.omega + 1j * found.damping, U=3), atol=2e-3)
    assert found.warnings == ()


def test_the_shape_and_the_direction_of_the_probe_drop_out():
    slanted = {"positions": [[0, 0], [0.6, 0.8]], "cutoff": 1.1}
    keys = {"amplitude": [6e-4, -8e-4], "phase": [1, 1 + np.pi], "envelope": "cos2"}
    probe = PROBE | keys | {"frequency": 3, "width": 1.5}
    run = mpinegf.run(DIMER | {"lattice": slanted, "drive": [probe]})
    found = conductivity(run, damping=0.4, frequencies=(1, 4))
    assert_allclose(found.direction, [0.6, 0.8])
    assert_allclose(found.omega[[0, -1]], [1, 4], atol=0.04)
    assert_allclose(found.sigma, dimer_line(found.omega + 0.4j), atol=1e-4)


def test_a_run_without_the_probe_takes_out_the_current_of_a_pump():
    step = {"kind": "pulse", "amplitude": [0.7], "frequency": 0, "center": 0, "width": 1e4}
    both, pump = (
        mpinegf.run(DIMER | {"drive": drives}, overrides=RING) for drives in ([step, PROBE], [step])
    )
    found = conductivity(both, subtract=pump)
    drude = -1j * both.energy.kinetic[0] / 6 / (found.omega + 1j * found.damping)
    assert_allclose(found.sigma[:40], drude[:40], rtol=1e-3)
    assert both.energy.kinetic[0] == pytest.approx(-8 * np.cos(0.7), abs=1e-6)
    assert found.warnings == both.warnings != ()
    for other, cause in [
        (relabelled(pump, "interaction.U=1"), "differs in interaction.U"),
        (relabelled(pump, "drive[0].center=1"), "less one pulse"),
        (both, "less one pulse"),
    ]:
        with pytest.raises(InputError, match=cause):
            conductivity(both, subtract=other)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ("drive[0].amplitude=0", {}, "has no pulse"),
        ("drive[0].frequency=25", {}, r"aliasing: .* output.every = 0.081"),
        ("drive[0].center=36", {}, "too soon after the probe"),
        ("drive[0].phase=1.5707963", {}, "zero throughout"),
        ("drive[0].phase=0", {"damping": float("nan")}, "above 0 and up to 2.5"),
        ("drive[0].phase=0", {"frequencies": (1, 9)}, r"band of the probe, which is 0 to 7\.5"),
        ("drive[0].phase=0", {"frequencies": (2, 1)}, "ascending"),
    ],
)
def test_what_gives_no_conductivity_is_refused(change, options, cause):
    with pytest.raises(InputError, match=cause):
        conductivity(relabelled(probed(), change), **options)


def test_a_circular_probe_is_refused():
    changes = "lattice.shape=[2,1]", "drive[0].amplitude=[1e-3,1e-3]", "drive[0].phase=[0,1]"
    with pytest.raises(InputError, match="not polarized linearly"):
        conductivity(relabelled(probed(), *changes, "drive[0].frequency=2"))


def test_doubts_about_a_conductivity_are_warned_of():
    run, kick = probed(), {"kind": "kick", "sites": [0], "amplitude": 1}
    for found, doubt in [
        (conductivity(relabelled(run, "drive[0].amplitude=0.1")), "is not weak"),
        (conductivity(run, damping=0.05), "ripples"),
        (conductivity(relabelled(run, "interaction.U=1")), "not at rest"),
        (conductivity(probed(*RING, "lattice.twist=0.2")), "flows before the probe"),
        (conductivity(with_errors(run, 0.01)), "sampling noise"),
        (conductivity(replace(run, warnings=("too cold",))), "too cold"),
        (
            conductivity(replace(run, job=mpinegf.read_job(DIMER | {"drive": [PROBE, kick]}))),
            "other",
        ),
    ]:
        assert len(found.warnings) == 1 and doubt in found.warnings[0]


def test_harmonics_are_odd_unless_inversion_is_broken():
    # The light is far below the gap, so that the cluster's own line is not excited.
    dimer = "lattice.hopping=5", "interaction.U=1", "drive[0].amplitude=1.5", "solver.dt=0.0125"
    symmetric, lopsided = (harmonics(pumped(*dimer, f"lattice.potential=[{v},0]")) for v in (0, 3))
    odd, even = (np.interp(n, symmetric.order, symmetric.intensity) for n in ([3, 5], [2, 4]))
    assert (even < 1e-6 * odd).all()
    second, third = np.interp([2, 3], lopsided.order, lopsided.intensity)
    assert second > 0.1 * third


def test_a_free_ring_emits_the_harmonics_of_bessel_functions():
    # With a constant envelope, the current per site is (4/3) sin(a cos ωt).
    from scipy.special import jv

    run = pumped(*RING)
    steady = replace(run, bond_current=0 * run.bond_current)
    steady.bond_current[...] = 2 / 3 * np.sin(0.8 * np.cos(1.2 * run.time))[:, None, None]
    found, orders = harmonics(steady), np.array([1, 3, 5])
    expected = (1.2 * orders * 8 / 3 * jv(orders, 0.8)) ** 2
    assert_allclose(np.interp(orders, found.order, found.intensity), expected, rtol=0.01)
    half = np.interp(6 + np.array([-0.5, 0.5]) * found.resolution, found.omega, found.intensity)
    assert half.mean() == pytest.approx(expected[2] / 2, rel=0.02)
    assert harmonics(run).warnings == ()
    shape = 0.8 * np.cos(np.pi * (run.time - 24) / 48) ** 2 * np.cos(1.2 * (run.time - 24))
    assert_allclose(run.total_current[:, 0], -8 * np.sin(shape), atol=1e-7)


def test_what_gives_no_harmonics_is_refused_or_warned_of():
    for run, cause in [
        (released(), "has no pulse"),
        (probed(), "frequency is 0"),
        (relabelled(pumped(*RING), "drive[0].center=30"), "only a part of the pulse"),
    ]:
        with pytest.raises(InputError, match=cause):
            harmonics(run)
    assert "too few cycles" in harmonics(relabelled(pumped(*RING), "drive[0].width=9")).warnings[-1]
    assert "aliasing" in harmonics(pumped("output.every=1")).warnings[0]


@pytest.mark.parametrize("name", ["conductivity", "harmonics"])
def test_the_command_and_the_panel_show_what_the_function_gives(name, tmp_path):
    drive = PROBE if name == "conductivity" else PUMP
    run = mpinegf.run(DIMER | {"drive": [drive]}, tmp_path / "run.h5", overrides="solver.t_end=48")
    found = getattr(mpinegf, name)(run)
    printed = invoke(name, run.path, "-o", tmp_path / "out.csv")
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    x, y = mpinegf.plot(run, name).axes[0].lines[0].get_xydata().T
    if name == "conductivity":
        assert_allclose(table["real"] + 1j * table["imag"], found.sigma)
        assert_allclose([x, y], [table["omega"], table["real"]])
        assert float(printed.split()[-2]) == pytest.approx(2, abs=0.02)
    else:
        assert_allclose(table["intensity"], found.intensity)
        assert_allclose([x, y], [table["order"][: len(x)], table["intensity"][: len(x)]])
        assert f" 3  {np.interp(3, x, y):.2e}\n" in printed
    with pytest.raises(InputError, match="--overwrite"):
        invoke(name, run.path, "-o", tmp_path / "out.csv")
