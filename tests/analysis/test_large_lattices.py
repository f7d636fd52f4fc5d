import tracemalloc
from dataclasses import replace
from functools import cache
from io import BytesIO

import numpy as np
import pytest

from mpinegf import InputError, plot
from mpinegf.analysis.tables import csv_lines
from tests.analysis.support import released, with_errors

SIDE = 256
ANY_GEOMETRY = "lattice={bonds=[[0,1],[1,2]],positions=[[0,0],[1,1],[2,0]]}"


def large(shape):
    """Return a sampled run of SIDE² sites whose occupation rises from 0 to 1 along x."""
    small = released("solver.t_end=0.5", *([] if shape else [ANY_GEOMETRY]))
    lattice = small.job.lattice.model_copy(update={"shape": shape})
    y, x = np.divmod(np.arange(SIDE**2), shape[0] if shape else SIDE)
    density = np.broadcast_to(x / x.max(), (3, 2, SIDE**2))
    run = replace(
        small,
        job=small.job.model_copy(update={"lattice": lattice}),
        positions=np.column_stack([x, y]).astype(float),
        density=density,
        double_occupancy=density[:, 0] ** 2,
        natural_occupation_range=None,
    )
    return with_errors(run, 0.01)


@cache
def load_what_drawing_needs():
    plot(released(), "map").savefig(BytesIO(), format="png", dpi=10)


@pytest.mark.parametrize("shape", [(SIDE, SIDE), None, (SIDE**2,)], ids=str)
def test_pictures_and_tables_take_memory_in_proportion_to_the_sites(shape):
    run = large(shape)
    load_what_drawing_needs()
    tracemalloc.start()
    try:
        figure = plot(run, "map", times=[0.5] * (run.job.lattice.dimensions > 1))
        figure.set_layout_engine(None)
        figure.savefig(BytesIO(), format="png", dpi=30)
        lines = list(csv_lines(run, ["energy", "moments"]))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 500 * SIDE**2 and len(lines) == 4
    assert not any(axes.collections for axes in figure.axes if axes.images)


def test_many_positions_are_mapped_as_the_means_of_cells():
    image = plot(large(None), "map", times=[0]).axes[0].images[0]
    cells, (left, right, _, _) = image.get_array(), image.get_extent()
    centres = np.linspace(left, right, 2 * cells.shape[1] + 1)[1::2]
    assert np.abs(cells - centres / (SIDE - 1)).max() < 1.5 / SIDE
    assert not np.ma.is_masked(cells)


def test_a_checkerboard_finer_than_the_pixels_is_averaged():
    run = large((SIDE, SIDE))
    board = np.broadcast_to(run.positions.sum(axis=1) % 2, run.density.shape)
    figure = plot(replace(run, density=board), "map", times=[0])
    figure.set_dpi(40)
    image = figure.axes[0].images[0]
    pixels, *_ = image.make_image(None)
    assert np.abs(pixels[3:-3, 3:-3] / 255 - image.cmap(0.5)).max() < 0.05


def test_a_wide_table_has_every_row_and_column():
    run = large(None)
    header, *rows = csv_lines(run, ["double-occupancy", "double-occupancy"])
    assert header.endswith(f",double_{SIDE**2 - 1}\n".encode())
    assert np.array_equal(np.loadtxt(rows, delimiter=","), np.c_[run.time, run.double_occupancy])


def test_missing_natural_occupations_are_refused_by_name():
    with pytest.raises(InputError, match="has no natural occupations"):
        plot(large(None), "natural-occupations")
