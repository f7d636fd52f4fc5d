from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread

from mpinegf import InputError, plot
from tests.analysis.support import released, with_errors


def test_an_overlay_shows_the_data_and_labels_as_written():
    runs, labels = [released(), released("solver.method=hf")], [r"$\frac{$", "_hidden $x$"]
    figure = plot(runs, ["occupations", "energies", "spectrum"], labels=labels, title=r"$\oops$")
    figure.savefig(BytesIO(), format="png", dpi=30)
    for axes in figure.axes:
        assert axes.get_xlabel() and axes.get_ylabel()
        assert [text.get_text() for text in axes.get_legend().get_texts()][-2:] == labels
    for run, line in zip(runs, figure.axes[0].lines, strict=True):
        assert np.array_equal(line.get_xydata().T, [run.time, run.density[:, 0, 0]])


def test_a_table_is_drawn_after_the_runs(tmp_path):
    (table := tmp_path / "truth.csv").write_text("time,up_0,up_1\n0,1,0.25\n2,0,0.75\n")
    (axes,) = plot(released(), "occupations", sites=[1], tables=[table]).axes
    assert axes.lines[1].get_xydata().tolist() == [[0, 0.25], [2, 0.75]]
    assert axes.get_legend().get_texts()[-1].get_text() == "truth"
    with pytest.raises(InputError, match=r"truth\.csv: it has no column up_2"):
        plot(released(), "occupations", sites=[2], tables=[table])
    with pytest.raises(InputError, match="tables are for the panel occupations"):
        plot(released(), tables=[table])


def test_a_map_has_x_to_the_right_and_is_averaged_along_z():
    run = released("lattice.shape=[3,2,2]", "initial={up=[2,3,9],down=[2]}", "solver.t_end=0")
    pixels = plot(run, "map").axes[0].images[0]
    assert pixels.origin == "lower"
    assert np.allclose(pixels.get_array(), [[0, 0, 0.5], [0.5, 0, 0]])


def test_a_neel_state_is_shown_by_the_spins_of_one_layer():
    figure = plot(released("lattice.shape=[2,2,2]", "initial.pattern=neel", "solver.t_end=0"))
    (pixels,) = (image for axes in figure.axes for image in axes.images)
    assert np.allclose(pixels.get_array(), [[-1, 1], [1, -1]])


def test_a_map_from_positions():
    lattice = "lattice={bonds=[[0,1],[1,2]],positions=[[0,0],[1,1],[2,0]]}"
    run = released(lattice, "initial.pattern=neel", "solver.t_end=0")
    discs = plot(run, "spin-map").axes[0].collections[-1]
    assert np.array_equal(discs.get_offsets(), run.positions)
    red, _, blue, _ = discs.get_facecolor().T
    assert list(red > blue) == [True, False, True]


@pytest.mark.parametrize(("panel", "error"), [("occupations", 0.02), ("double-occupancy", 0.01)])
def test_standard_errors_are_bands(panel, error):
    (axes,) = plot(with_errors(released(), 0.02), panel, sites=[2]).axes
    (line,), (band,) = axes.lines, axes.collections
    time, edge = band.get_paths()[0].vertices.T
    offsets = edge - np.interp(time, *line.get_data())
    assert set(offsets.round(12)) == {-error, error}


def test_unknown_errors_leave_the_line():
    figure = plot(with_errors(released(), np.nan), "occupations", sites=[2])
    figure.savefig(BytesIO(), format="png", dpi=30)
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), released().density[:, 0, 2])


@pytest.mark.parametrize(("pattern", "curves"), [("left-half", 1), ("neel", 2)])
def test_noise_neither_parts_equal_spins_nor_hides_a_neel_state(pattern, curves):
    run = released("lattice.shape=[2,2]", f"initial.pattern={pattern}", "solver.t_end=1")
    noise = np.random.default_rng(0).normal(scale=0.01, size=run.density.shape)
    figure = plot(with_errors(replace(run, density=run.density + noise), 0.01), sites=[0])
    assert len(figure.axes[0].lines) == curves
    assert ("magnetization" in figure.axes[-1].get_ylabel()) == (pattern == "neel")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"panels": "pie"}, "not known"),
        ({"sites": [7]}, "out of range"),
        ({"labels": ["a", "b"]}, "one for each"),
        ({"times": [1]}, "times are for a map"),
        ({"panels": "spectral-function"}, "no two-time functions"),
        ({"early": -1}, "early must be a time"),
        ({"early": 10}, "the runs end at t = 10"),
        ({"trusted_until": np.nan}, "trusted_until must be a time"),
        ({"trusted_until": "soon"}, "trusted_until must be a time"),
        ({"panels": "spectrum", "trusted_until": 1}, "for panels over time"),
    ],
)
def test_refusals(choices, message):
    with pytest.raises(InputError, match=message):
        plot(released(), **choices)


def test_a_notebook_gets_the_picture():
    figure = plot(released(), "energies")
    assert imread(BytesIO(figure._repr_png_())).shape[1] == figure.dpi * figure.get_figwidth()


def test_the_warnings_of_the_runs_are_raised_once_each():
    runs = [replace(released(), warnings=texts) for texts in [("too cold", "odd"), ("odd",)]]
    with pytest.warns(UserWarning) as caught:
        plot(runs, ["energies", "spectrum"], sites=[0, 1])
    repeated = [
        str(each.message)
        for each in caught
        if "odd" in str(each.message) or "cold" in str(each.message)
    ]
    assert repeated == ["run 1: too cold", "odd"]
