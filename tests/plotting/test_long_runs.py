from dataclasses import replace

import numpy as np
import pytest

from mpinegf import plot
from mpinegf.plotting.envelopes import Curve, envelope
from tests.analysis.support import released, with_errors, with_signal


def beats(time):
    return 0.5 + time / 1e4 + (0.3 + 0.1 * np.cos(time / 100)) * np.cos(time)


def long_run(signal=beats, t_end=1000):
    return with_signal(signal, t_end, every=0.5)


def labels(axes):
    return [text.get_text() for text in axes.texts]


@pytest.mark.parametrize("rows", [2, 30, 333, 5001])
def test_an_envelope_encloses_every_value_and_its_error(rows):
    rng, time = np.random.default_rng(rows), np.linspace(0, 7, rows)
    values, errors = rng.standard_cauchy(rows), rng.random(rows)
    x, low, _, high = envelope(Curve("", time, values, errors), width=0.2)
    assert (np.interp(time, x, low) <= values - errors + 1e-9).all()
    assert (np.interp(time, x, high) >= values + errors - 1e-9).all()


def test_a_long_run_is_its_early_part_beside_its_envelope_and_mean():
    early, whole = plot(long_run(), "occupations").axes
    (line,), (low, high, mean) = early.lines, whole.lines
    assert 5 < early.get_xlim()[1] / (2 * np.pi) < 25 and whole.get_xlim() == (0, 1000)
    assert np.array_equal(line.get_ydata(), beats(line.get_xdata()))
    time = mean.get_xdata()
    centre, amplitude = 0.5 + time / 1e4, 0.3 + 0.1 * np.cos(time / 100)
    np.testing.assert_allclose(low.get_ydata(), centre - amplitude, atol=0.02)
    np.testing.assert_allclose(high.get_ydata(), centre + amplitude, atol=0.02)
    inside = (time > 25) & (time < 975)
    np.testing.assert_allclose(mean.get_ydata()[inside], centre[inside], atol=0.002)


@pytest.mark.parametrize(
    ("signal", "t_end"), [(beats, 200), (lambda t: np.cos(t / 20), 1000), (np.ones_like, 1000)]
)
def test_what_can_be_resolved_stays_a_line(signal, t_end):
    run = long_run(signal, t_end)
    (axes,) = plot(run, "occupations").axes
    assert len(axes.lines) == 4 and not axes.collections
    assert np.array_equal(axes.lines[0].get_ydata(), signal(run.time))


@pytest.mark.parametrize("order", [1, -1])
def test_a_run_that_settles_shows_in_front_of_one_that_swings_on(order):
    settling = with_errors(long_run(lambda t: 0.5 + np.exp(-t / 40) * np.cos(t) / 2), 0.01)
    _, whole = plot([long_run(), settling][::order], "occupations").axes
    wide, narrow = whole.collections[::order]
    assert narrow.get_zorder() > wide.get_zorder()
    assert np.abs(narrow.get_facecolor() - wide.get_facecolor()).max() > 0.1


def test_runs_with_several_envelopes_get_a_row_each():
    runs = [long_run(), long_run(lambda t: beats(t) / 2)]
    rows = plot(runs, "occupations", sites=[0, 1], labels=["$a", "b"], early=0).axes
    assert [axes.get_legend().get_title().get_text() for axes in rows] == ["$a", "b"]
    assert [len(axes.collections) for axes in rows] == [2, 2]
    np.testing.assert_allclose(rows[0].get_ylim(), rows[1].get_ylim(), atol=0.01)


def test_a_run_that_has_just_begun_is_drawn_beside_a_long_one():
    _, whole = plot([long_run(), long_run(t_end=0)], "occupations").axes
    assert whole.lines[-1].get_xydata().tolist() == [[0, beats(0)]]


@pytest.mark.parametrize("panel", ["occupations", "map"])
def test_the_trusted_time_is_marked_and_sets_the_early_part(panel):
    early, whole = plot(long_run(), ["occupations", panel], trusted_until=34.5).axes[2:4]
    assert early.get_xlim()[1] == pytest.approx(69, abs=0.3)
    assert (labels(early), labels(whole)) == (["trusted until t = 34.5"], [])
    for axes, end in [(early, 69), (whole, 1000)]:
        assert list(axes.lines[-1].get_xdata()) == [34.5, 34.5]
        shade = axes.patches[-1].get_window_extent().transformed(axes.transData.inverted())
        assert shade.intervalx == pytest.approx([34.5, end])


@pytest.mark.parametrize(
    ("early", "trusted", "marked"),
    [(None, 4, [True]), (None, 0, [True]), (None, np.inf, [False]), (2, 4, [False, True])],
)
def test_a_short_run_is_enlarged_only_on_request(early, trusted, marked):
    figure = plot(released(), "energies", early=early, trusted_until=trusted)
    assert [bool(labels(axes)) for axes in figure.axes] == marked
    assert figure.axes[0].get_xlim() == (0, early or 10)


def test_an_enlarged_part_that_is_itself_long_has_an_envelope():
    run = replace(long_run(), double_occupancy=long_run().density[:, 0])
    early, _ = plot(run, "double-occupancy", early=900).axes
    assert len(early.collections) == 1 and early.get_xlim() == (0, 900)
