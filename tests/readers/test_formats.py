import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite

from mpinegf.errors import InputError
from mpinegf.job.reader import input_files
from tests.job.lattices import CHAIN, assert_levels, lattice_of, saved
from tests.job.support import job

ANGLES = np.pi / 3 * np.arange(6)
BENZENE = "12\nbenzene\n" + "".join(
    f"{element} {radius * np.cos(angle):.5f} {radius * np.sin(angle):.5f} 0.0\n"
    for angle in ANGLES
    for element, radius in (("C", 1.39), ("H", 2.48))
)
DIMER = "C 0 0 0\nC 1.4 0 0.5\n"
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n%\n3 3 2\n2 1 1\n3 2 5D-1\n"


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


@pytest.mark.parametrize(
    ("second", "skipped"), [("6.0", "atomic numbers"), ("6", "atomic numbers"), ("-1", "flags")]
)
def test_a_column_before_x_is_skipped(tmp_path, second, skipped):
    text = f"2\n\nC {second} 0.0 0.0 0.0\nCARBON {second} 1.4 0.0 0.5"
    table = lattice_of(tmp_path, positions=text, elements=["C", "carbon"], cutoff=2)
    assert table.positions == ((0, 0, 0), (1.4, 0, 0.5))
    assert f"second column was skipped, as it seems to hold {skipped}" in table.warnings[0]


def test_a_constant_x_in_five_columns_is_doubted_unless_the_properties_name_it(tmp_path):
    text = "2\n{}\nC 3.0 0.0 0.0 0.1\nC 3.0 1.4 0.0 0.2"
    plain, named = (
        lattice_of(tmp_path, positions=text.format(comment), cutoff=2)
        for comment in ("", "Properties=species:S:1:pos:R:3:q:R:1")
    )
    assert plain.positions == named.positions == ((3, 0, 0), (3, 1.4, 0))
    assert "second was read as x" in plain.warnings[0] and named.warnings == ()


@pytest.mark.parametrize(
    ("element", "sites", "left_out"),
    [("C", [0, 1, 2, 3], "'CA' and 'Q1' were left out"), ("C.ar", [1], "'Q1' were left out")],
)
def test_labels(tmp_path, element, sites, left_out):
    labels = ["C1", "C.ar", "C'", "C-3", "CA", "Q1", "Cl", "H12"]
    text = "8\n\n" + "".join(f"{label} {x} 0 0\n" for x, label in enumerate(labels))
    table = lattice_of(tmp_path, positions=text, elements=[element], bonds=[], sites=len(sites))
    assert [x for x, _, _ in table.positions] == sites
    assert f"labelled {left_out}" in table.warnings[0]


@pytest.mark.parametrize(
    "comment",
    [
        "Lattice={3 0 0 0 9 0 0 0 9} pbc={T F F}",
        'Lattice="3 0 0 0 9 0 0 0 9" pbc={T F F}',
        "Lattice=[[3, 0, 0] , [0, 9, 0] , [0, 0, 9]] pbc = [True, False, False]",
        '"Lattice"="3 0 0 0 9 0 0 0 9" "pbc"=".true. .false. .false."',
        'note="with pbc=F" Lattice="3 0 0 0 0 0 0 0 0" pbc=T',
    ],
)
def test_spellings_of_a_periodic_cell(tmp_path, comment):
    (warning,) = lattice_of(tmp_path, positions=f"2\n{comment}\n{DIMER}", cutoff=1.6).warnings
    assert "cell = [[3.0, 0.0, 0.0]]," in warning


RING = np.roll(np.eye(4, dtype="u4"), 1, 0) + np.roll(np.eye(4, dtype="u4"), -1, 0)


@pytest.mark.parametrize("form", ["csr", "csc", "bsr", "coo", "dia", "dense", "unsigned"])
def test_further_matrix_files_as_hopping_and_V(tmp_path, form):
    path = tmp_path / ("ring.mtx" if form == "unsigned" else "ring.npz")
    if form == "unsigned":
        mmwrite(path, sparse.coo_array(RING))
    elif form == "dense":
        np.savez_compressed(path, RING)
    else:
        sparse.save_npz(path, sparse.coo_array(RING).asformat(form))
    problem = job(lattice={"hopping": path}, interaction={"U": 1, "V": path}).problem()
    assert np.array_equal(-problem.lattice.one_body(), RING)
    assert np.array_equal(problem.interaction.between, RING)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"indices": [1, 7]}, "is damaged"),
        ({"format": "lil"}, "is damaged"),
        ({"shape": [2, 3]}, "square matrix"),
        ({"format": None}, "holds the arrays 'shape', .* not one matrix"),
    ],
)
def test_bad_npz_files(tmp_path, changes, message):
    arrays = {"format": "csr", "shape": [2, 2], "data": [1, 1], "indices": [1, 0]} | changes
    np.savez(path := tmp_path / "a.npz", **{k: v for k, v in arrays.items() if v}, indptr=[0, 1, 2])
    with pytest.raises(InputError, match=message):
        lattice_of(tmp_path, hopping=path)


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
            mmwrite(
                file, matrix if form == "array" else sparse.coo_array(matrix), symmetry=symmetry
            )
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
        ("wannier90", CHAIN + CHAIN[-50:], "there are 4; .*remove what follows from line 8"),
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


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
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
