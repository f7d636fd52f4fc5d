import re

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import mpinegf
from mpinegf.cli import command
from mpinegf.model.observables import DATASETS
from mpinegf.plotting.plots import panel_names
from tests.analysis.support import RELEASE
from tests.launch import NO_MPI, run_command, run_python

WRITERS = [
    "export gkba.h5 -o out.csv",
    "spectrum gkba.h5 --site 1 -o out.csv",
    "spectral-function kbe.h5 -o out.csv",
    "compare gkba.h5 kbe.h5 -o out.csv",
    "plot gkba.h5 kbe.h5 --show cloud-width -o out.png",
    "converge gkba.h5 -o out.csv",
    "crosscheck gkba.h5 -o out.csv",
]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    job = mpinegf.read_job(RELEASE, ["lattice.shape=2", "solver.t_end=8"])
    (folder / "job.toml").write_text(job.to_toml())
    mpinegf.run(job, folder / "gkba.h5")
    mpinegf.run(job, folder / "kbe.h5", overrides=["solver.method=kbe", "output.two_time=true"])
    return folder


@pytest.fixture
def here(runs, tmp_path, monkeypatch):
    for name in ("job.toml", "gkba.h5", "kbe.h5"):
        (tmp_path / name).write_bytes((runs / name).read_bytes())
    monkeypatch.chdir(tmp_path)
    return tmp_path


def invoke(line):
    return CliRunner().invoke(command, line.split(), catch_exceptions=False)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_crosscheck_prints_the_time_that_its_table_shows(here):
    printed = invoke("crosscheck job.toml --threshold 0.01 -o out.csv").stdout
    columns = table("out.csv")
    assert columns["exact"][-1] > 0.01 >= columns["exact"][:-1].max()
    assert printed.startswith(f"trusted until t = {columns['time'][-2]:g}\n")


def test_export_keeps_every_bit(here):
    invoke("export gkba.h5 -o out.csv")
    columns, run = table("out.csv"), mpinegf.load("gkba.h5")
    assert np.array_equal(columns["time"], run.time)
    assert np.array_equal(columns["down_1"], run.density[:, 1, 1])
    assert np.array_equal(columns["double_0"], run.double_occupancy[:, 0])
    assert np.array_equal(columns["correlation_energy"], run.energy.correlation)
    assert np.array_equal(columns["current_up_0_1"], run.bond_current[:, 0, 0])
    header = invoke("export gkba.h5 --only density").stdout.split()[0]
    assert header == "time,up_0,up_1,down_0,down_1"


def test_export_repeats_the_warnings_that_bear_on_its_columns(here):
    caveat = DATASETS["staggered_magnetization"].caveat[0]
    with h5py.File("gkba.h5", "r+") as file:
        file.attrs["warnings"] = f"too cold\n{caveat}"
    assert invoke("export gkba.h5").stderr == f"warning: too cold\nwarning: {caveat}\n"
    assert invoke("export gkba.h5 --only energy").stderr == "warning: too cold\n"


def test_spectrum_writes_two_columns_and_states_its_resolution(here):
    printed = invoke("spectrum gkba.h5 --site 1 -o -")
    columns, found = table(printed.stdout.splitlines()), mpinegf.spectrum("gkba.h5", 1)
    assert columns.dtype.names == ("omega", "intensity")
    assert np.array_equal(columns["intensity"], found.intensity)
    assert f"resolution {found.resolution:.3g}" in printed.stderr


def test_compare_tells_when_the_threshold_is_passed(here):
    printed = invoke("compare gkba.h5 kbe.h5 --threshold 1e-4 -o out.csv").stdout
    columns = table("out.csv")
    assert f"passes 0.0001 at t = {columns['time'][columns['difference'] > 1e-4][0]:g}\n" in printed


def test_every_panel_is_drawn(here):
    # These need other jobs, and are drawn by the tests of their features.
    others = "structure|conductivity|harmonics|probe|bath|negativity|purification"
    panels = [name for name in panel_names() if not re.search(others, name)]
    figure = mpinegf.plot("kbe.h5", panels)
    figure.set_layout_engine(None)  # It takes most of the time, and other tests have it.
    figure.savefig("all.svg")
    assert len(figure.axes) >= len(panels) and "spectral function" in (here / "all.svg").read_text()


def test_plot_enlarges_and_marks(here):
    invoke("plot gkba.h5 --show energies --early 3 --trusted-until 1.5 -o marked.svg")
    picture = (here / "marked.svg").read_text()
    assert "early times" in picture and "trusted until t = 1.5" in picture


@pytest.mark.parametrize("line", WRITERS)
def test_nothing_is_replaced_unasked(here, line):
    *words, name = line.split()
    (here / name).write_text("precious")
    with pytest.raises(mpinegf.InputError, match="--overwrite"):
        invoke(line)
    assert (here / name).read_text() == "precious"
    invoke(f"{line} --overwrite")
    assert (here / name).stat().st_size > 100

    (here / name).unlink()
    (here / name).symlink_to(words[1])
    with pytest.raises(mpinegf.InputError, match="is an input"):
        invoke(f"{line} --overwrite")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export gkba.h5 -o kbe.h5 --overwrite", "HDF5 file"),
        ("converge job.toml -o job.toml --overwrite", "is an input"),
        ("converge gkba.h5 --set solver.t_end=1", "give its job file"),
        ("export gkba.h5 -o absent/out.csv", "does not exist"),
        ("export gkba.h5 -o .", "is a folder"),
        ("export gkba.h5 --only heat", "no group"),
        ("export gkba.h5 --only errors -o out.csv", "gkba.h5 has no standard errors"),
        ("plot gkba.h5 --early 9", "the runs end at t = 8"),
        ("plot gkba.h5 -o out.doc", "not named as a picture"),
    ],
)
def test_refusals_leave_no_file(here, line, message):
    before = {path: path.read_bytes() for path in here.iterdir()}
    with pytest.raises(mpinegf.InputError, match=message):
        invoke(line)
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def test_converge_does_not_replace_the_bonds_of_its_job(here):
    (here / "b.csv").write_text("0,1,1")
    with pytest.raises(mpinegf.InputError, match="is an input"):
        invoke(
            "converge job.toml --set lattice={bonds='b.csv',positions=[0,1]} -o b.csv --overwrite"
        )


def test_analysis_needs_no_mpi_and_no_display(here):
    script = (
        "import sys; from mpinegf.cli import command\n"
        f"for line in {WRITERS[:-2]}:\n"
        "    command.main([*line.split(), '--overwrite'], standalone_mode=False)\n"
        "assert not {'mpi4py.MPI', 'numba', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    run_python("-c", script, cwd=here, env=NO_MPI | {"DISPLAY": "", "MPLBACKEND": "TkAgg"})
    assert (here / "out.png").read_bytes().startswith(b"\x89PNG")


def test_converge_speaks_once_under_mpirun(here):
    arguments = ["converge", "job.toml", "--set", "solver.t_end=1", "-o", "out.csv"]
    output, _ = run_command(*arguments, cwd=here, ranks=2)
    assert output.count("the error stays within 1e-06 up to t = 1") == 1
    assert 0 < table("out.csv")["error"].max() < 1e-6
