"""What the releases have offered. It may be added to, but nothing may go or change its place."""

import inspect
import re
from operator import attrgetter

import click
import h5py
import pytest

import mpinegf
from mpinegf.cli import command
from tests.jobs import small_job, write_job
from tests.launch import run_python

SIGNATURES = {
    "run": "job, output=None, *, comm=None, overrides=(), overwrite=False, resume=False, "
    "max_walltime=None, progress=False",
    "resume": "path, *, t_end=None, comm=None, max_walltime=None, progress=False",
    "load": "path",
    "read_job": "source, overrides=()",
    "compare": "first, second, threshold=0.01, *, quantity='density', site=None",
    "converge": "job, threshold=1e-06, *, comm=None, overrides=(), progress=False",
    "plot": "runs, panels=(), *, sites=(), times=(), labels=(), title=None, subtract=(), "
    "early=None, trusted_until=None, q=None",
    "spectrum": "run, site=0, *, spin='both', subtract=None, start=None",
    "spectral_function": "run, site=None, *, spin='both', time=None, width=None",
    "Result": "time, density, double_occupancy, energy, energy_drift, natural_occupation_range, "
    "bonds, bond_current, staggered_magnetization, job, dt, stepping_seconds, status, warnings, "
    "provenance, positions=None, cloud_width=None, density_matrix=None, two_time=None, "
    "stationarity=None, path=None, density_error=None, double_occupancy_error=None, "
    "spin_flip_matrix=None, correlation=None",
    "Energy": "kinetic, potential, hartree_fock, correlation, total",
    "TwoTime": "read",
    "Comparison": "time, difference, threshold, warnings",
    "Convergence": "time, difference, threshold, warnings, dt, energy_difference",
    "Spectrum": "omega, intensity, resolution, start, stop, warnings",
    "Spectrum.peaks": "self, floor=1e-07",
    "SpectralFunction": "omega, total, occupied, time, width, resolution, warnings",
    "crosscheck": "result, threshold=0.05, *, exact=True, comm=None, overrides=()",
    "CrossCheck": "trusted_until, reason, conclusive, time, differences, threshold, warnings",
    "structure_factor": "run, q=None",
    "StructureFactor": "time, q, charge, spin, warnings",
    "Job.problem": "self",
    "Job.document": "self",
    "Job.to_toml": "self",
    "Job.with_end": "self, t_end",
    "Job.physics_differences": "self, other",
}
#: The attributes beyond the fields above.
PROPERTIES = {
    "Result": "finished particle_drift magnetization spin_flips",
    "TwoTime": "lesser greater",
    "Comparison": "largest largest_at passes_at",
    "Convergence": "largest largest_at passes_at",
}
ERRORS = {
    "MpinegfError": (1, [Exception]),
    "InputError": (2, [mpinegf.MpinegfError, ValueError]),
    "NumericalError": (3, [mpinegf.MpinegfError, ArithmeticError]),
}

#: Arguments in capitals, then options. "=" takes a value, or shows its default; "..." repeats.
COMMANDS = {
    "run": "JOB -o= --output= --set=... --max-walltime= --overwrite --resume",
    "resume": "RESULTS --t-end= --max-walltime=",
    "plan": "JOB --ranks=1 --threads=1 --memory= --set=...",
    "info": "RESULTS --job",
    "doctor": "--folder=. --require-parallel-hdf5",
    "export": "RESULTS -o=- --output=- --only=... --q=... --overwrite",
    "spectrum": "RESULTS --site=0 --spin=both --subtract= --start= -o= --output= --overwrite",
    "spectral-function": "RESULTS --site= --spin=both --time= --width= -o= --output= --overwrite",
    "compare": "FIRST SECOND --threshold=0.01 --quantity=density --site= -o= --output= --overwrite",
    "plot": "RESULTS... -o= --output= --show=... --site=... --time=... --label=... --title= "
    "--subtract=... --early= --trusted-until= --q=... --overwrite",
    "converge": "JOB --set=... --threshold=1e-06 -o= --output= --overwrite",
    "crosscheck": "RUN --set=... --threshold=0.05 --exact -o= --output= --overwrite",
}

#: Between them these hold every job key that a job gives back as it is.
TABLES = [
    {
        "lattice": {
            "shape": (2, 2),
            "periodic": (True, False),
            "hopping": 2,
            "potential": (0, 1, 0, 0),
        }
    },
    {"lattice": {"sites": 3, "bonds": ((0, 1, 2),), "positions": ((0,), (1,), (2,))}},
    {"interaction": {"U": -1}},
    {"initial": {"state": "product", "pattern": "neel"}},
    {"initial": {"up": (0, 1), "down": (2,)}},
    {
        "initial": {
            "state": "free",
            "particles": (2, 1),
            "temperature": 1,
            "potential": (1, 0, 0, 0),
        }
    },
    {"initial": {"state": "ground", "switch_time": 9, "switch_tau": 2}},
    {"solver": {"method": "gkba", "self_energy": "gw", "t_end": 3, "dt": 0.1, "damping": 0.2}},
    {
        "solver": {"method": "kbe", "t_end": 1},
        "output": {"every": 0.2, "density_matrix": True, "two_time": True},
    },
    {"checkpoint": {"every": 60}},
    {"lattice": {"shape": (3, 3), "periodic": (True, False), "flux": 0.5, "twist": (1,)}},
    {"lattice": {"shape": (4,), "zeeman": (1, 0, 2), "rashba": 1}},
    {"lattice": {"bonds": ((0, 1, 2),), "positions": ((0,), (1,)), "cell": ((3,),)}},
    {"interaction": {"U": (1, 2, 3, 4), "V": "ohno", "range": 2, "screening": 3, "background": 1}},
    {"initial": {"density": ((1, 0.5, 0, 0), (0, 0, 0, 1))}},
    {"solver": {"t_end": 1, "symmetry": False, "precision": "mixed"}},
    {"solver": {"method": "ensemble", "t_end": 1, "samples": 4, "seed": 5, "modes": 1}},
    {"output": {"correlations": True}},
]
DRIVES = [
    {"kind": "step", "sites": (0,), "amplitude": 1, "start": 1, "stop": 2, "spin": "up"},
    {"kind": "kick", "sites": (1,), "amplitude": 1, "time": 1, "spin": "down"},
    {"kind": "quench", "U": 2, "start": 1, "duration": 2},
    {"kind": "zeeman", "field": (0, 0, 1), "sites": (0,), "frequency": 2, "start": 1, "stop": 2},
    {"kind": "projectile", "strength": 1, "position": (0, 0, 1), "velocity": (1, 0, 0)},
    {"kind": "pulse", "amplitude": (1,), "frequency": 2, "center": 3, "width": 4},
    {"kind": "custom", "function": print, "start": 1, "stop": 2, "time_scale": 3},
]
#: The values of a key, each with its other spellings.
ALIASES = {
    "solver.method": {
        "gkba": "HF-GKBA G1-G2",
        "hartree-fock": "HF TDHF mean-field Hartree_Fock hartreefock",
        "kbe": "two-time Kadanoff-Baym KB",
        "exact": "ED exact-diagonalization exact-diagonalisation CI FCI",
    },
    "solver.self_energy": {
        "second-born": "2B SOA 2nd-born born second-order",
        "t-matrix": "TPP t-matrix-pp TMA TM",
        "t-matrix-ph": "TPH TEH t-matrix-eh",
        "gw": "GWA",
    },
    "initial.state": {
        "product": "product-state",
        "free": "non-interacting",
        "ground": "ground-state GS",
    },
    "initial.pattern": {"left-half": "", "neel": "Néel AFM", "charge-density-wave": "CDW"},
    "drive[0].spin": {"both": "all", "up": "↑", "down": "dn ↓"},
}
DEFAULTS = {
    "lattice.hopping": 1,
    "initial.particles": (2, 2),
    "initial.temperature": 0,
    "initial.switch_time": 50,
    "initial.switch_tau": 3,
    "solver.method": "gkba",
    "solver.self_energy": "second-born",
    "solver.damping": 0,
    "output.every": 0.5,
    "output.density_matrix": False,
    "output.two_time": False,
    "checkpoint.every": 600,
}

DATASETS = {
    "time": "time energy/kinetic energy/potential energy/hartree_fock energy/correlation "
    "energy/total energy_drift staggered_magnetization cloud_width",
    "time spin site": "density",
    "time site": "double_occupancy",
    "time extreme": "natural_occupation_range",
    "bond end": "bonds",
    "time spin bond": "bond_current",
    "site direction": "positions",
    "time spin site site2": "density_matrix",
    "time time2 spin site site2": "two_time/lesser two_time/greater",
}
PROVENANCE = "mpinegf_version created updated host ranks threads libraries"
ATTRIBUTES = (
    f"format format_version job dt rows status stepping_seconds warnings stationarity {PROVENANCE}"
)


def test_names_are_exported():
    released = {name.split(".")[0] for name in [*SIGNATURES, *ERRORS]}
    assert len(released) == 24 and released <= set(mpinegf.__all__)
    assert isinstance(mpinegf.__version__, str)


@pytest.mark.parametrize("name", SIGNATURES)
def test_parameters_keep_their_places_and_defaults(name):
    released = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    signature = inspect.signature(attrgetter(name)(mpinegf))
    places = list(signature.parameters)
    for place, old in enumerate(released.values()):
        new = signature.parameters[old.name]
        assert old.default in (old.empty, new.default), old.name
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD), old.name
        assert old.kind == old.KEYWORD_ONLY or places[place] == old.name
    signature.bind(**{key: None for key, old in released.items() if old.default is old.empty})


def test_classes_keep_their_attributes():
    for name, properties in PROPERTIES.items():
        assert set(properties.split()) <= set(dir(getattr(mpinegf, name))), name
    assert issubclass(mpinegf.Convergence, mpinegf.Comparison)
    for name, (status, parents) in ERRORS.items():
        error = getattr(mpinegf, name)
        assert error.exit_status == status and set(parents) <= set(error.__mro__)


def spellings(parameter):
    """Yield the ways in which COMMANDS may name a parameter."""
    if isinstance(parameter, click.Argument):
        yield parameter.name.upper() + "..." * (parameter.nargs == -1)
        return
    for flag in parameter.opts:
        if parameter.is_flag:
            yield flag
        elif parameter.multiple:
            yield f"{flag}=..."
        else:
            yield from (f"{flag}=", f"{flag}={parameter.default}")


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_arguments_and_options(name):
    released, parameters = COMMANDS[name].split(), command.commands[name].params
    words = [word for each in parameters for word in spellings(each)]
    assert set(released) <= set(words)
    arguments = [word for word in released if word[0] != "-"]
    assert [word for word in words if word[0] != "-"][: len(arguments)] == arguments
    assert all(set(spellings(each)) & set(arguments) for each in parameters if each.required)


def test_the_program_keeps_its_own_options():
    context = click.Context(command, **command.context_settings)
    flags = {flag for each in command.get_params(context) for flag in each.opts}
    assert {"-h", "--help", "--version"} <= flags


@pytest.mark.parametrize("tables", TABLES, ids=lambda tables: "+".join(tables))
def test_job_keys_are_read(tables):
    job = small_job(**tables)
    for table, keys in tables.items():
        assert {key: getattr(getattr(job, table), key) for key in keys} == keys


def test_drive_keys_are_read():
    for drive, keys in zip(small_job(drive=DRIVES).drive, DRIVES, strict=True):
        assert {key: getattr(drive, key) for key in keys} == keys


def test_job_keys_keep_their_defaults():
    job = small_job(initial={"state": "ground"}, output={})
    assert {key: attrgetter(key)(job) for key in DEFAULTS} == DEFAULTS
    assert (job.lattice.size, job.lattice.dimensions) == (4, 1)


@pytest.mark.parametrize("key", ALIASES)
def test_values_keep_their_spellings(key):
    for value, others in ALIASES[key].items():
        state = ["initial.pattern="] * (key == "initial.state" and value != "product")
        expected = small_job(*state, f"{key}={value}", drive=DRIVES[:1])
        assert f'{key.split(".")[1]} = "{value}"' in expected.to_toml()
        for other in others.split():
            assert small_job(*state, f"{key}={other}", drive=DRIVES[:1]) == expected


def test_results_keep_their_datasets_and_attributes(tmp_path):
    job = small_job(
        "lattice.shape=[2]",
        solver={"method": "kbe", "t_end": 0.5},
        initial={"state": "ground", "switch_time": 1, "switch_tau": 0.5},
        output={"density_matrix": True, "two_time": True},
    )
    result = mpinegf.run(job, tmp_path / "run.h5")
    assert set(PROVENANCE.split()) <= set(result.provenance) and result.status == "finished"
    with h5py.File(tmp_path / "run.h5") as file:
        assert set(ATTRIBUTES.split()) <= set(file.attrs)
        for axes, names in DATASETS.items():
            for name in set(names.split()) - {"time"}:
                assert [axis.keys()[0] for axis in file[name].dims] == axes.split(), name
    assert (tmp_path / "run.checkpoint.h5").exists()


def test_exit_statuses(tmp_path):
    statuses = {
        0: "",
        2: "--set solver.t_end=-1",
        3: "--set interaction.U=8 --set solver.dt=0.25",
        75: "--max-walltime 0.001",
    }
    script = f"""
import sys
from mpinegf.cli import main
for status, options in {statuses}.items():
    sys.argv[1:] = f"run job.toml -o {{status}}.h5 {{options}}".split()
    try:
        main()
    except SystemExit as end:
        print("status", end.code or 0)
"""
    write_job(tmp_path)
    output, _ = run_python("-c", script, cwd=tmp_path)
    assert re.findall(r"^status (.*)", output, re.MULTILINE) == list(map(str, statuses))
    assert [status for status in statuses if (tmp_path / f"{status}.h5").exists()] == [0, 3, 75]
