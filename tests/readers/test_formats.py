import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import mmwrite
from scipy.sparse import coo_array

from mpinegf.errors import InputError
from mpinegf.job.reader import input_files
from tests.job.lattices import assert_levels, lattice_of, saved
from tests.job.support import job

ANGLES = np.pi / 3 * np.arange(6)
BENZENE = "12\nbenzene\n" + "".join(
    f"{element} {radius * np.cos(angle):.5f} {radius * np.sin(angle):.5f} 0.0\n"
    for angle in ANGLES
    for element, radius in (("C", 1.39), ("H", 2.48))
)
DIMER = "C 0 0 0\nC 1.4 0 0.5\n"
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n%\n3 3 2\n2 1 1\n3 2 5D-1\n"


def hr_file(blocks, degeneracy=lambda vector: 1):
    """Write h(R), given for one of each R and -R, as Wannier90 does."""
    blocks = {tuple(-np.array(R)): np.conj(h).T for R, h in blocks.items()} | blocks
    weights = [f"{degeneracy(R):5}" for R in sorted(blocks)]
    orbitals = len(blocks[0, 0, 0])
    lines = [" written on 1Jan2024 at 12:00:00", f"{orbitals:12}", f"{len(blocks):12}"]
    lines += ["".join(weights[start : start + 15]) for start in range(0, len(weights), 15)]
    for R in sorted(blocks):
        for n, m in np.ndindex(orbitals, orbitals):
            h = complex(blocks[R][m][n]) * degeneracy(R)
            lines.append("".join(f"{k:5}" for k in (*R, m + 1, n + 1)) + f"{h.real:12.6f}")
            lines[-1] += f"{h.imag:12.6f}"
    return "\n".join(lines) + "\n"


GRAPHENE = hr_file(
    {(x, y, 0): np.zeros((2, 2)) for x in (1, 2) for y in range(-2, 3)}
    | {
        (0, 0, 0): [[0.3, -2.7], [-2.7, 0.3]],
        (1, 0, 0): [[0, 0], [-2.7, 0]],
        (0, 1, 0): [[0, 0], [-2.7, 0]],
    },
    lambda R: 1 + abs(R[0]) + 2 * abs(R[1]),
)
CHAIN = hr_file({(0, 0, 0): [[0.5]], (1, 0, 0): [[-1 + 0.5j]]})
UNIT_CELL = {"positions": [[0, 0], [1, 0]], "cell": [[1.5, 0.75**0.5], [1.5, -(0.75**0.5)]]}


def test_benzene(tmp_path):
    table = lattice_of(tmp_path, positions=BENZENE, elements=["C"], cutoff=1.6, hopping=2.4)
    assert_levels(table, -4.8 * np.cos(ANGLES))
    assert table.warnings + table.pulse_warnings() == ()
    assert np.linalg.norm(saved(table).bond_vectors, axis=1) == pytest.approx(1.39, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "2\n\n" + DIMER + "\n\n",
        "\n  2\n2\n" + DIMER.replace(" ", "\t"),
        "3\nnumbers\n6 0 0 0\n1 9 9 9\n6 1.4D0 0 0,5\n",
        "2\nlabels and charges\nc1 0 0 0 -0.1\nC_2 1.4 0 0.5 0.1\n",
        '2\nProperties=id:I:1:pos:R:3:species:S:1 pbc="F F F"\n1 0 0 0 C\n2 1.4 0 0.5 C\n',
        DIMER,
    ],
)
def test_xyz_as_programs_write_it(tmp_path, text):
    (path := tmp_path / "dimer.xyz").write_text(text, encoding="utf-16")
    table = job(lattice={"positions": path, "elements": "C", "cutoff": 2}).lattice
    assert (table.positions, table.warnings) == (((0, 0, 0), (1.4, 0, 0.5)), ())


def test_a_plain_table_may_be_called_xyz(tmp_path):
    (path := tmp_path / "dimer.xyz").write_text("0.0 0 0\n1.4 0 0.5\n")
    assert job(lattice={"positions": path, "cutoff": 2}).lattice.positions[1] == (1.4, 0, 0.5)


def test_xyz_warns_of_what_it_cannot_know(tmp_path):
    (warning,) = lattice_of(tmp_path, positions=BENZENE, cutoff=1.6).warnings
    assert "'C' and 'H', and each was made a site" in warning
    text = '2\nLattice="3 0 0 0 9 0 0 0 9" pbc="T F F"\n' + DIMER
    (warning,) = lattice_of(tmp_path, positions=text, cutoff=1.6).warnings
    assert "cell = [[3.0, 0.0, 0.0]]" in warning
    assert lattice_of(tmp_path, positions=text, cutoff=1.6, cell=[]).warnings == ()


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


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", ["npy", "array", "coordinate"])
@pytest.mark.parametrize("general", [False, True])
def test_matrix_files(tmp_path, is_complex, form, general):
    matrix = np.random.default_rng(0).integers(-2, 3, (5, 5, 2)) @ [0.5, 0.25j if is_complex else 0]
    matrix += matrix.conj().T
    symmetry = "general" if general else "hermitian" if is_complex else "symmetric"
    with (path := tmp_path / "matrix").open("wb") as file:
        if form == "npy":
            np.save(file, np.asfortranarray(matrix) if general else matrix)
        else:
            mmwrite(file, matrix if form == "array" else coo_array(matrix), symmetry=symmetry)
    assert np.array_equal(saved(lattice_of(tmp_path, hopping=path)).one_body(), -matrix)


def test_matrix_market_by_hand(tmp_path):
    assert lattice_of(tmp_path, hopping=MARKET).bonds == ((0, 1, 1.0), (1, 2, 0.5))
    pattern = "%%matrixmarket matrix coordinate pattern symmetric\n2 2 2\n2 1\n2 1"
    table = lattice_of(tmp_path, hopping=pattern)
    assert table.bonds == ((0, 1, 2.0),)
    assert "line 4 repeats the element of line 3" in table.warnings[0]


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.array([[{}]]), "Python objects"), (np.ones(3), "square"), (np.array(1.0), "square")],
)
def test_bad_npy_files(tmp_path, array, message):
    np.save(path := tmp_path / "matrix.npy", array)
    with pytest.raises(InputError, match=message):
        lattice_of(tmp_path, hopping=path)


OTHER_KEYS = {"positions": {"cutoff": 1.6}, "hopping": {}, "wannier90": {"shape": [3]}}


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("positions", "3\n\n" + DIMER, "line 1 announces 3 atoms, but 2"),
        ("positions", "2\n" + DIMER, "add the comment line"),
        ("positions", ("2\n\n" + DIMER) * 2, "line 5 starts a second structure"),
        ("positions", "2\n\nC 0 0 0\nC 1 0", "line 4 has 3 column"),
        ("positions", "2\n\nC 0 0 0\nC 1 0 nan", "line 4: 'nan' must be a finite"),
        ("positions", "2000000\n\n" + DIMER, "limit"),
        ("hopping", "0 1\n1 0", "does not begin with %%MatrixMarket"),
        ("hopping", MARKET.replace("3 3 2", "3 3 4"), "line 3 announces 4 elements, but 2"),
        ("hopping", MARKET.replace("3 3 2", "3 4 2"), "square"),
        ("hopping", MARKET.replace("2 1 1", "1 0 1"), "line 4: an index .* from 1"),
        ("hopping", MARKET.replace("2 1 1", "2 3 0.5"), "line 4 and line 5 mirror"),
        ("hopping", MARKET.replace("2 1 1", "2 1 1 1"), "line 4 has 4 numbers"),
        ("hopping", MARKET.replace("symmetric", "general"), "not Hermitian"),
        ("wannier90", "0 1 1\n", "no _hr.dat file"),
        ("wannier90", CHAIN[:-50], "need 3 lines of elements, but there are 2"),
        ("wannier90", CHAIN.replace("-0.5", " 0.5"), "line 5: h is not Hermitian.*line 7"),
        ("wannier90", CHAIN.replace("   -1    0", "    1    0"), "line 7 repeats"),
        ("wannier90", CHAIN.replace("    1    1    1\n", "1 1\n"), "line 5 .* 3 degeneracies"),
        ("wannier90", CHAIN.replace("-1.000000", "*********"), r"line 5: '\*+' is not a number"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_files_name_the_cause(tmp_path, key, text, message):
    with pytest.raises(InputError, match=rf"lattice\.{key}: .*{message}"):
        lattice_of(tmp_path, **{key: text}, **OTHER_KEYS[key])


@settings(derandomize=True, database=None, deadline=None, max_examples=250)
@given(
    st.sampled_from([("positions", BENZENE), ("hopping", MARKET), ("wannier90", CHAIN)]),
    st.integers(0, 130),
    st.integers(0, 12) | st.just(1000),
    st.text("0129.- \n%ejC", max_size=5),
)
def test_damaged_files_end_cleanly(tmp_path_factory, sample, start, length, replacement):
    key, text = sample
    keys = {key: text[:start] + replacement + text[start + length :], **OTHER_KEYS[key]}
    try:
        table = lattice_of(tmp_path_factory.getbasetemp(), **keys)
    except InputError as error:
        assert str(error).startswith("lattice.")
    else:
        assert np.isfinite(saved(table).hopping).all()


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ("hopping = 'model'", MARKET),
        ("Wannier90 = 'model', shape = 3", CHAIN),
        ("positions = 'model', cutoff = 1.6, hopping = '2.4'", BENZENE),
    ],
    ids=["hopping", "wannier90", "positions"],
)
def test_input_files(tmp_path, keys, text):
    (tmp_path / "model").write_text(text)
    (path := tmp_path / "job.toml").write_text(
        f"lattice = {{{keys}}}\ninteraction.U = 1\ninitial.state = 'free'\nsolver.t_end = 1"
    )
    assert input_files(path) == [path, tmp_path / "model"]
