from itertools import product

import numpy as np
import pytest

from mpinegf.errors import InputError
from mpinegf.job import read_job
from mpinegf.job.sources import files_read
from tests.job.lattices import CHAIN, assert_levels, hr_file, lattice_of, saved, spinor_levels
from tests.job.support import job

GRAPHENE = hr_file(
    {(x, y, 0): np.zeros((2, 2)) for x in (1, 2) for y in range(-2, 3)}
    | {
        (0, 0, 0): [[0.3, -2.7], [-2.7, 0.3]],
        (1, 0, 0): [[0, 0], [-2.7, 0]],
        (0, 1, 0): [[0, 0], [-2.7, 0]],
    },
    lambda R: 1 + abs(R[0]) + 2 * abs(R[1]),
)
UNIT_CELL = {"positions": [[0, 0], [1, 0]], "cell": [[1.5, 0.75**0.5], [1.5, -(0.75**0.5)]]}


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (2, 2), (3, 3), (5, 4)])
@pytest.mark.parametrize("twist", [(0, 0), (0.7, -1.9)])
def test_graphene(tmp_path, shape, twist):
    table = lattice_of(tmp_path, wannier90=GRAPHENE, shape=shape, periodic=True, twist=twist)
    momenta = (2 * np.pi * np.array(list(np.ndindex(shape))) + twist) / shape
    band = 2.7 * np.abs(1 + np.exp(1j * momenta).sum(axis=1))
    assert_levels(table, [0.3 - band, 0.3 + band])
    assert table.warnings == ()


def test_the_sites_of_an_open_crystal(tmp_path):
    table = lattice_of(tmp_path, wannier90=GRAPHENE, shape=[2, 2])
    pairs = [(0, 1), (1, 2), (1, 4), (2, 3), (3, 6), (4, 5), (5, 6), (6, 7)]
    assert table.bonds == tuple((*pair, pytest.approx(2.7)) for pair in pairs)
    matrix = saved(lattice_of(tmp_path, wannier90=CHAIN, shape=2, potential=[1, 0])).one_body()
    assert matrix.tolist() == [[1.5, -1 + 0.5j], [-1 - 0.5j, 0.5]]


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_crystal_is_twisted_as_a_shape_is(tmp_path, length):
    table = lattice_of(tmp_path, wannier90=CHAIN, shape=length, periodic=True, twist=0.9)
    momenta = (2 * np.pi * np.arange(length) - 0.9) / length
    assert_levels(table, 0.5 + 2 * ((-1 + 0.5j) * np.exp(1j * momenta)).real)


def test_the_bond_vectors_of_a_crystal(tmp_path):
    keys = {"wannier90": GRAPHENE, "periodic": True, **UNIT_CELL}
    table = lattice_of(tmp_path, shape=[3, 2], **keys)
    assert np.linalg.norm(saved(table).bond_vectors, axis=1) == pytest.approx([1] * 18)
    assert table.pulse_warnings() == ()
    assert "halfway round" in lattice_of(tmp_path, shape=[3, 1], **keys).pulse_warnings()[0]
    keys = {"wannier90": CHAIN, "periodic": True, "shape": 3, "positions": [0, 2, 4]}
    assert "give lattice.cell" in lattice_of(tmp_path, **keys).pulse_warnings()[0]
    assert lattice_of(tmp_path, cell=6, **keys).pulse_warnings() == ()


def test_what_a_crystal_leaves_out_is_a_warning(tmp_path):
    assert (
        "up to 2.7, were dropped" in lattice_of(tmp_path, wannier90=GRAPHENE, shape=3).warnings[0]
    )


@pytest.mark.parametrize(
    ("title", "remark"), [("a chain", " ! note"), ("2 bands", " of them"), ("! none", ", counted")]
)
def test_remarks_after_the_counts(tmp_path, title, remark):
    _, orbitals, vectors, rest = CHAIN.split("\n", 3)
    text = "\n".join([title, orbitals + remark, vectors + remark, rest])
    assert lattice_of(tmp_path, wannier90=text, shape=2).bonds == ((0, 1, 1.0, -0.5),)


CENTRES = np.array([0.0, 0.75])


def by_distance(distance):
    return np.where(np.abs(distance) <= 2, np.abs(distance) / 2 - 1.25, 0)


def wannierised(folder):
    """Write the chain with h = by_distance as Wannier90 would from a mesh of four k points."""
    blocks, shifts, steps = (
        {},
        ["## written today with use_ws_distance=.true."],
        4 * np.arange(-2, 3),
    )
    for R in range(-2, 3):
        images = np.abs(R + steps + (CENTRES - CENTRES[:, None])[..., None])
        blocks[R, 0, 0] = by_distance(images).sum(axis=-1) / (2 if abs(R) == 2 else 1)
        for m, n in np.ndindex(2, 2):
            nearest = steps[images[m, n] == images[m, n].min()]
            shifts += [f"{R} 0 0 {m + 1} {n + 1}", str(len(nearest))]
            shifts += [f"{step} 0 0" for step in nearest]
    (folder / "a_hr.dat").write_text(hr_file(blocks, lambda R: 2 if abs(R[0]) == 2 else 1))
    (folder / "a_wsvec.dat").write_text("\n".join(shifts))
    return folder / "a_hr.dat", folder / "a_wsvec.dat"


def test_the_shifts_give_back_the_model_that_was_sampled(tmp_path):
    path, shifts = wannierised(tmp_path)
    places = (np.arange(5)[:, None] + CENTRES).ravel()
    table = lattice_of(tmp_path, wannier90=path, shape=5)
    assert np.array_equal(saved(table).one_body(), by_distance(places - places[:, None]))
    assert table.warnings == () and "a_wsvec.dat, its shifts were applied" in table.notes[0]
    assert files_read({"Wannier90": path.name}, {"V": "ohno"}, tmp_path) == [path, shifts]


@pytest.mark.parametrize("flags", [".false.", ".true. write_ndegen_applied=.true."])
def test_shifts_that_are_not_due(tmp_path, flags):
    path, shifts = wannierised(tmp_path)
    shifts.write_text(shifts.read_text().replace(".true.", flags))
    alone = lattice_of(tmp_path, wannier90=path.read_text(), shape=5)
    assert lattice_of(tmp_path, wannier90=path, shape=5) == alone


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:-1], "is not followed by a count and by as many shifts"),
        (lambda lines: lines[:-3], "is not followed by a count"),
        (lambda lines: lines[:-4], r"no shifts for R = \[2, 0, 0\] and the orbitals \[2, 2\]"),
        (lambda lines: lines[:2] + lines[3:], "line 3 must hold 1 whole"),
        (lambda lines: lines + lines[1:5], "repeats the element of line 2"),
        (lambda lines: [lines[0], "0 0 0 1 3", *lines[2:]], "line 2: an orbital"),
    ],
)
def test_shifts_that_do_not_fit(tmp_path, change, message):
    path, shifts = wannierised(tmp_path)
    shifts.write_text("\n".join(change(shifts.read_text().split("\n"))))
    with pytest.raises(InputError, match=f"a_wsvec.dat, .*{message}.*move it away"):
        lattice_of(tmp_path, wannier90=path, shape=5)


@pytest.mark.parametrize(
    ("line", "warnings"),
    [
        ("spinors = .true.", 1),
        (" SPINORS : T", 1),
        ("spinors true", 1),
        ("spinors=F\n!spinors=T", 0),
    ],
)
def test_spinors(tmp_path, line, warnings):
    (path := tmp_path / "a.up_hr.dat").write_text(CHAIN)
    (tmp_path / "a.up.win").write_text(f"num_wann = 1\n{line}\n")
    found = lattice_of(tmp_path, wannier90=path, shape=3).warnings
    assert ["a.up.win sets spinors" in each for each in found] == warnings * [True]


def test_a_tb_file_brings_its_geometry(tmp_path):
    cell, centres = np.eye(3), np.pad(UNIT_CELL["positions"], ((0, 0), (0, 1)))
    cell[:2, :2] = UNIT_CELL["cell"]
    lines = GRAPHENE.splitlines()
    elements, h, r = [line.split() for line in lines if "." in line], [], []
    for *R, m, n, real, imaginary in elements:
        opening = ["", " ".join(R)] if m == n == "1" else []
        place = centres[int(m) - 1] if m == n and set(R) == {"0"} else np.full(3, 0.01)
        h += [*opening, f"{m} {n} {float(real):.8E} {imaginary}"]
        r += [*opening, f"{m} {n} " + " ".join(f"{x:.8E} 0.0" for x in place)]
    vectors = [" ".join(map(str, vector)) for vector in cell]
    text = "\n".join([lines[0], *vectors, *lines[1 : -len(elements)], *h, *r])
    keys = {"shape": [3, 4], "periodic": True}
    expected = lattice_of(tmp_path, wannier90=GRAPHENE, positions=centres, cell=cell, **keys)
    assert lattice_of(tmp_path, wannier90=text, **keys) == expected
    with pytest.raises(InputError, match="is the file complete"):
        lattice_of(tmp_path, wannier90=text[:-200], **keys)
    with pytest.raises(InputError, match=r"name it in lattice\.wannier90"):
        lattice_of(tmp_path, bonds=text)


def test_a_twist_reaches_the_rashba_term(tmp_path):
    ring = hr_file({(0, 0, 0): [[0]], (1, 0, 0): [[-1]]})
    keys = {"wannier90": ring, "shape": 6, "periodic": True, "positions": [0], "cell": [1]}
    table = lattice_of(tmp_path, twist=1.5, rashba=0.5, **keys)
    k = (2 * np.pi * np.arange(6) + 1.5) / 6
    levels = np.sort(np.r_[-2 * np.cos(k) + np.sin(k), -2 * np.cos(k) - np.sin(k)])
    assert spinor_levels(saved(table)) == pytest.approx(levels) and table.warnings == ()
    without = job(lattice=lattice_of(tmp_path, twist=1.5, **keys))
    later = read_job(without, ["lattice.rashba=0.5", "initial.particles=4"])
    assert "does not reach the Rashba term" in later.lattice.warnings[0]


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (3, 3)])
def test_a_rashba_term_leaves_the_twist_of_the_hopping_alone(tmp_path, shape):
    keys = {"wannier90": GRAPHENE, "shape": shape, "periodic": True, "twist": [0.7, -1.9]}
    expected = np.linalg.eigvalsh(lattice_of(tmp_path, **keys).build().one_body())
    assert_levels(lattice_of(tmp_path, rashba=0.1, **keys, **UNIT_CELL), expected)


@pytest.mark.parametrize(("layers", "shifts"), [(1, [-0.02]), (2, [-0.02, 0.02])])
def test_a_flux_through_thin_periodic_layers(tmp_path, layers, shifts):
    steps = {(0, 0, 0): [[0]], (1, 0, 0): [[-1]], (0, 1, 0): [[-1]], (0, 0, 1): [[-0.01]]}
    keys = {"wannier90": hr_file(steps), "positions": [[0, 0, 0]], "cell": np.diag([1, 1, 5])}
    keys |= {"periodic": True, "flux": 0.25}
    table = lattice_of(tmp_path, shape=[4, 4, layers], **keys)
    plane = job(lattice={"shape": [4, 4], "periodic": True, "flux": 0.25}).lattice.build()
    assert_levels(table, [*map(sum, product(np.linalg.eigvalsh(plane.one_body()), shifts))])
    assert table.warnings + table.pulse_warnings([[1, 0, 0]]) == ()
    assert "0.01 reach halfway" in table.pulse_warnings([[0, 0, 1]])[0]
    with pytest.raises(InputError, match="flux: elements of up to 1 reach halfway"):
        lattice_of(tmp_path, shape=[4, 2, layers], **keys)
