import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from mpinegf.errors import InputError
from mpinegf.job import job_from_toml, parse_duration, read_job
from mpinegf.model.drives import Kick, Pulse, Quench, Step
from tests.job.support import job, tables

STEP = {"kind": "step", "sites": [0], "amplitude": 1.0}
PULSE = {"kind": "pulse", "amplitude": [0.1], "frequency": 2, "center": 3, "width": 1}


def test_defaults_are_written_out():
    resolved = job("initial.state=ground", "lattice.shape=5").document()
    assert resolved["initial"] == {
        "state": "ground",
        "particles": (3, 2),
        "temperature": 0,
        "switch_time": 50,
        "switch_tau": 3,
    }
    assert resolved["solver"] == {
        "method": "gkba",
        "self_energy": "second-born",
        "t_end": 2,
        "damping": 0,
        "symmetry": True,
        "precision": "double",
    }
    assert resolved["checkpoint"] == {"every": 600}


@pytest.mark.parametrize(("t_end", "every"), [(1000, 0.5), (1.2, 0.4), (0.1, 0.1), (0, 0.5)])
def test_default_output_ends_on_t_end(t_end, every):
    assert job(f"solver.t_end={t_end}").output.every == every


@pytest.mark.parametrize(
    ("shape", "pattern", "up", "down"),
    [
        ([5], "left-half", (0, 1), (0, 1)),
        ([4, 2], "left-half", (0, 1, 4, 5), (0, 1, 4, 5)),
        ([2, 2, 2], "neel", (0, 3, 5, 6), (1, 2, 4, 7)),
        ([2, 2], "charge-density-wave", (0, 3), (0, 3)),
    ],
)
def test_patterns(shape, pattern, up, down):
    state = job(lattice={"shape": shape}, initial={"pattern": pattern}).problem().initial
    assert (state.up, state.down) == (up, down)


def test_drives_reach_the_problem():
    drives = [
        STEP | {"start": 1, "stop": 2.5, "spin": "Down"},
        STEP | {"stop": float("inf")},
        {"kind": "kick", "sites": 2, "amplitude": 0.1, "time": 3, "spin": "up"},
        {"kind": "quench", "U": 2, "start": 4},
        PULSE,
    ]
    assert job(drive=drives).problem().drives == (
        Step((0,), 1.0, 1.0, 2.5, (1,)),
        Step((0,), 1.0),
        Kick((2,), 0.1, 3.0, (0,)),
        Quench(2.0, 4.0),
        Pulse((0.1,), 2.0, 3.0, 1.0),
    )


@pytest.mark.parametrize(
    ("key", "spelling", "name"),
    [
        ("self_energy", "2B", "second-born"),
        ("self_energy", "SOA", "second-born"),
        ("self_energy", "Second Born", "second-born"),
        ("self_energy", "TPP", "t-matrix"),
        ("self_energy", "T_matrix_PH", "t-matrix-ph"),
        ("method", "HF", "hartree-fock"),
        ("method", "TDHF", "hartree-fock"),
        ("method", "ED", "exact"),
    ],
)
def test_usual_names(key, spelling, name):
    assert getattr(job(f"solver.{key}={spelling}").solver, key) == name


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("solver.metod=kbe", "solver.metod: unknown key; did you mean 'method'"),
        ("solvr.dt=1", "solvr: unknown key; did you mean 'solver'"),
        ("solver.every=1", r"solver.every: does not apply here, but to \[output\]"),
        ("solver.method=exakt", "solver.method: .*did you mean 'exact'"),
        ("solver.self_energy=HF", "Hartree-Fock is a method"),
        ("solver.t_end=", "solver.t_end: is missing"),
        ("interaction=", "interaction.U: is missing"),
        ("interaction.U=nan", "interaction.U: must be a finite number"),
        ("interaction.U=true", "interaction.U: must be a real number"),
        ("interaction.U=0,5", "decimal point"),
        ("solver.dt=0", "solver.dt: must be positive"),
        ("solver.t_end=-1", "solver.t_end: must be 0 or more"),
        ("lattice.shape=[2,2,2,2]", "lattice.shape: must be one to three"),
        ("lattice.shape=[2.5]", "lattice.shape: entry 0 must be a whole number"),
        ("lattice.periodic=[true,false]", "lattice.periodic: needs one flag"),
        ("lattice.potential=[1,2]", "lattice.potential: needs one entry for each of the 4"),
        ("initial.particles=[5,1]", "initial.particles: 5 particles .* too many"),
        ("initial.particles=4", r"initial.particles: .*\[up, down\]"),
        ("initial.switch_time=9", "initial.switch_time: does not apply to the free state"),
        ("initial.state=product initial.up=[4] initial.down=[]", "initial.up: site 4 is out"),
        ("initial.state=product initial.up=[1,1]", "initial.up: site 1 is listed twice"),
        ("initial.state=product initial.up=[1]", "initial.down: is missing"),
        ("initial.state=product initial.up=[1] initial.pattern=neel", "does not go with up"),
        ("solver.method=kbe solver.self_energy=gw", "solver.self_energy: gw does not apply"),
        ("solver.self_energy=gw solver.method=exact", "solver.self_energy: gw does not apply"),
        ("solver.method=kbe solver.damping=0.1", "solver.damping: .*does not apply"),
        ("solver.method=hf solver.damping=0.1", "solver.damping: .*does not apply"),
        ("solver.method=exact initial.temperature=1", "initial.temperature: .*pure state"),
        ("output.two_time=true", "output.two_time: does not apply"),
        ("drive[0].time=1", r"drive\[0\].time: does not apply here, but to a kick"),
        ("drive[0].start=-1", r"drive\[0\].start: .*from t = 0"),
        ("drive[0].stop=0", r"drive\[0\].stop: must be later"),
        ("drive[0].sites=[4]", r"drive\[0\].sites: site 4 is out of range"),
        ("drive[0].sites=[]", r"drive\[0\].sites: is empty"),
        ("drive[0].kind=stp", r"drive\[0\].kind: .*did you mean 'step'"),
        ("drive[1].amplitude=[1,1]", r"drive\[1\].amplitude: needs one value for each"),
        (
            "drive[2]={kind='quench',U=1} drive[3]={kind='quench',U=2}",
            r"drive\[3\].U: .*drive\[2\]",
        ),
        ("drive[5].start=1", "there is no entry 5"),
        ("drive.start=1", "say which entry"),
        ("solver.t_end", "write table.key=value"),
        ("solver.t_end.x=1", "no table"),
        ("lattice.shape=[4", "not valid TOML"),
        ("checkpoint.every=soon", "checkpoint.every: 'soon' is not a positive duration"),
    ],
)
def test_refusals_name_the_key(overrides, message):
    with pytest.raises(InputError, match=message):
        job(*overrides.split(), drive=[STEP, PULSE])


def test_a_key_in_two_spellings_is_refused():
    with pytest.raises(InputError, match=r"interaction\.U: is given twice"):
        job(interaction={"U": 1, "u": 2})


@pytest.mark.parametrize("method", ["exact", "hartree-fock", "kbe"])
def test_one_word_switches_the_method(method):
    text = job("initial.state=ground").to_toml().replace('"gkba"', f'"{method}"')
    resolved = job_from_toml(text).to_toml()
    assert "damping" not in resolved
    assert ("self_energy" in resolved) == (method == "kbe")
    assert ("switch_time" in resolved) == (method != "exact")


def test_an_override_of_the_method_takes_the_self_energy_along():
    t_matrix = job("solver.self_energy=t-matrix")
    assert read_job(t_matrix, ["solver.method=exact"]).solver.self_energy is None
    assert read_job(t_matrix, ["solver.method=kbe"]).solver.self_energy == "t-matrix"


def test_overrides_change_entries_and_leave_the_source_alone():
    source = tables(drive=[dict(STEP), PULSE])
    overrides = ["Drive[0].Amplitude=2", "drive.0.start = 1", "drive[1]=", "lattice.shape[1]=2"]
    changed = read_job(source, overrides)
    assert changed.problem().drives == (Step((0,), 2.0, 1.0),)
    assert changed.lattice.shape == (4, 2)
    assert source == tables(drive=[STEP, PULSE])


def test_numpy_values_and_table_objects():
    plain = job("lattice.potential=[0,1,2,3]", "output.density_matrix=true", drive=[STEP])
    assert plain == job(
        lattice={"shape": np.array([4]), "potential": np.arange(4.0), "periodic": np.False_},
        interaction={"U": np.float32(1)},
        solver=plain.solver,
        output={"density_matrix": np.True_},
        drive=[STEP | {"sites": np.array([0]), "amplitude": np.array(1.0)}],
    )


def test_toml_keeps_every_bit():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(4, 4, 2)) @ [1, 1j] * 1e-7
    original = job(
        lattice={"hopping": matrix + matrix.conj().T, "positions": rng.normal(size=(4, 1))},
        initial={"state": "ground", "potential": rng.normal(size=4), "temperature": 1 / 3},
        drive=[STEP, PULSE],
    )
    copy = job_from_toml(original.to_toml())
    assert copy == original
    assert np.array_equal(copy.problem().lattice.one_body(), -(matrix + matrix.conj().T))


def test_physics_differences():
    first = job(drive=[STEP])
    assert first.physics_differences(read_job(first.with_end(7.3), ["checkpoint.every=1h"])) == []
    second = job("interaction.U=2", "drive[0].stop=3", "solver.dt=0.1", drive=[STEP, PULSE])
    expected = {"interaction.U", "drive[0].stop", "drive[1]", "solver.dt"}
    assert set(first.physics_differences(second)) == expected
    with pytest.raises(InputError, match="output rows"):
        first.with_end(1e11)


def test_a_custom_drive_is_saved_without_its_function():
    original = job(drive=[{"kind": "custom", "function": lambda t: np.sin(t) * np.eye(4)}])
    added = original.with_end(3).problem().segment(0).one_body(1.0).dense()[0].diagonal()
    assert added == pytest.approx([np.sin(1)] * 4)
    saved = job_from_toml(original.to_toml())
    assert saved.physics_differences(original) == []
    with pytest.raises(InputError, match=r"drive\[0\].function: .*from Python"):
        saved.problem()


def test_limits_are_above_real_needs():
    large = job("lattice.shape=[64,64]", "solver.t_end=5e6", "output.every=1")
    assert large.problem().lattice.sites == 4096


@pytest.mark.parametrize(
    "changes",
    [
        {"lattice": {"shape": [10**6] * 3}},
        {"lattice": {"shape": [4], "potential": range(10**15)}},
        {"lattice": {"bonds": [[0, 10**9, 1]]}},
        {"lattice": {"hopping": np.broadcast_to(0.0, (10**5, 10**5))}},
        {"output": {"every": 1e-11}},
        {"drive": [STEP] * 5001},
    ],
)
def test_limits_refuse_without_allocating(changes):
    job()
    tracemalloc.start()
    with pytest.raises(InputError, match="limit"):
        job(**changes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        (0.5, 0.5),
        ("10m", 600),
        ("23H", 82800),
        ("1h30m", 5400),
        ("1.5 hours", 5400),
        ("2d 1s", 172801),
        ("30:15", 1815),
        ("48:00:00", 172800),
        ("1-12", 129600),
        ("1-12:30", 131400),
        ("1-12:00:05", 129605),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text", ["", "0", "-5", "1h30", "10 parsecs", "nan", "1e999", "1,5h", True]
)
def test_bad_durations(text):
    with pytest.raises(InputError, match="duration"):
        parse_duration(text)


def test_reading_a_job_loads_nothing_heavy():
    script = (
        f"import sys, mpinegf.job; mpinegf.job.read_job({tables()}).problem();"
        "print(*{'mpi4py', 'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
