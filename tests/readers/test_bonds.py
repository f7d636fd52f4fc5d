import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.job import job_from_toml, read_job
from tests.job.support import job

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=40)

CLEAN = "0,1,1.0\n1,2,0.5\n2,3,-1.25\n"
BONDS = ((0, 1, 1.0), (1, 2, 0.5), (2, 3, -1.25))
SAVED_AS = {
    "header": "i,j,J\n" + CLEAN,
    "upper-case header": "I,J,J\n" + CLEAN,
    "lower-case header": "i,j,j\n" + CLEAN,
    "foreign header": "von,nach,Stärke\n" + CLEAN,
    "title": "Flake with 4 sites,,\n\nsite 1,site 2,hopping (eV)\n" + CLEAN,
    "title with a column's name": "Bonds from flake\n" + CLEAN,
    "comments": "# first\n0,1,1.0 # strong\n% second\n\n,,\n1,2,0.5\n2,3,-1.25 ! weak",
    "semicolons": "sep=;\ni;j;J\n0;1;1\n1;2;0,5\n2;3;-1,25\n;;\n",
    "tabs": "0\t1\t1\n1\t2\t0,5\n2\t3\t-1,25\n",
    "spaces": "  0  1   1.\n  1  2   .5\n  2  3  −1.25D0\n",
    "padded": CLEAN.replace(",", " ,\t"),
    "quoted": '"i","j","J"\n"0","1","1"\n"1","2","0,5"\n"2","3","-1,25"\n',
    "empty columns": ",i,j,J,\n,0,1,1.0,\n,1,2,0.5,\n,2,3,-1.25,\n",
    "numbered rows": ",i,j,J\n0,0,1,1.0\n1,1,2,0.5\n2,2,3,-1.25\n",
    "mixed-case header": "I,J,j\n" + CLEAN,
    "remarks": "i,j,J,Remarks\n0,1,1,checked twice\n1,2,0.5,\n2,3,-1.25,7\n",
    "hopping first": "J,i,j\n1,0,1\n0.5,1,2\n-1.25,2,3\n",
    "both directions": CLEAN + "1,0,1\n3,2,-1.25\n0,1,1\n",
    "joined files": "i,j,J\n0,1,1\ni,j,J\n1,2,0.5\n2,3,-1.25\n",
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("bonds") / "bonds.csv"


def lattice(path, text, encoding="utf-8", **keys):
    path.write_bytes(text.encode(encoding))
    return job(lattice={"bonds": path, **keys}).lattice


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n")])
def test_files_as_people_save_them(path, form, encoding, line_end):
    assert lattice(path, SAVED_AS[form].replace("\n", line_end), encoding).bonds == BONDS


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("hopping", [0.5, 0.5 - 0.25j])
def test_savetxt(path, delimiter, hopping):
    np.savetxt(path, [[0, 1, hopping], [2, 1, 1]], delimiter=delimiter, header="i j J")
    matrix = job(lattice={"bonds": path}).problem().lattice.one_body()
    assert np.array_equal(-matrix, [[0, hopping, 0], [np.conj(hopping), 0, 1], [0, 1, 0]])
    assert np.iscomplexobj(matrix) == isinstance(hopping, complex)


@pytest.mark.parametrize(
    "text",
    [
        "0,1,1-2j",
        "0, 1, 1 - 2i",
        "0;1;1,0-2,0i",
        "0 1 1 -2",
        "i,j,Im J,Re J\n0,1,-2,1",
        "i,j,J_re,J_im\n0,1,1,-2",
        "j,i,J\n1,0,1-2j",
        "0 1 (1+-2j)\n1 0 1+2j",
    ],
)
def test_complex_hopping(path, text):
    assert lattice(path, text).bonds == ((0, 1, 1.0, -2.0),)


def test_two_columns_take_the_common_hopping(path):
    assert lattice(path, "0 1\n1 2", hopping=2.7).bonds == ((0, 1, 2.7), (1, 2, 2.7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("i,j,J\n0,1,1\n\n1,0,2\n", "line 2 and line 4 contradict"),
        ("0,1,1j\n1,0,1j\n", "line 1 and line 2 contradict.*conjugate"),
        ("0,1,1.O\n1,2,1\n0,2,1", "line 1: '1.O' is not a number"),
        ("O,1,1\n1,2,1\n0,2,1", "line 1: 'O' is not a number"),
        ("0,1,1\n1,,1\n", "line 2: a cell is empty"),
        ("0,1,1\n1,2,#N/A\n", "line 2: '#N/A' is not a number"),
        ("0,1,1\n1,2\n", "line 2 has 2 columns"),
        ("0,1,1\n#REF!,2,1\n", "line 2: '#REF!' is not a number"),
        ("0,1,(1.5)\n", r"line 1: '\(1.5\)' is not a number"),
        ("i,j,J\n0,1,\n", "line 2 has 2 columns, but the header has 3"),
        ("i,j,J\nA,B,1\n0,1,1\n", "line 2: 'A' is not a number"),
        ("words\n" * 500, "line 101: 'words' is not a number"),
        ("0,1,nan\n", "line 1: J must be a finite number"),
        ("0,1,0,5\n1,2,1,25\n", "line 1 is ambiguous.*decimal comma"),
        ("0,1,-0,5\n", "line 1 is ambiguous.*decimal comma"),
        ("i,j,J\n0,1,0,5\n", "line 2 .*decimal comma"),
        ("i,j,J,phase\n0,1,1,0.5\n", "header .* is unclear"),
        ("# i j J phase\n0 1 1 0.5\n", "header .* is unclear"),
        ("i,j,h_ij\n0,1,-1\n", "check the sign"),
        ("1,2,1\n2,3,1\n", "count from 0"),
        ("0,1,1\n1,20,1\n", "site 2 has no bond"),
        ("0,0,1\n", "line 1: site 0 is bonded to itself"),
        ("0,-1,1\n", "line 1: a site must be 0 or more"),
        ("0,1.5,1\n", "line 1: a site must be a whole number"),
        ("i,j,J\n", "no rows"),
        ("\n" * (limits.TABLE_LINES + 1), "lines, which is the limit"),
        ("0," * 10_000, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_name_the_cause(path, text, message):
    with pytest.raises(InputError, match=rf"lattice\.bonds: .*{message}"):
        lattice(path, text)


def test_a_site_without_bonds_can_be_declared(path):
    assert lattice(path, "1,2,1\n", sites=4).build().one_body().shape == (4, 4)


def test_files_are_relative_to_the_job_and_are_inlined(tmp_path):
    (tmp_path / "b.csv").write_text(CLEAN)
    (tmp_path / "p.csv").write_text("site;y;x\n1;0;1,5\n0;0;0\n2;1;2\n3;0;4\n")
    (tmp_path / "job.toml").write_text(
        'lattice = {bonds = "b.csv", positions = "p.csv"}\ninteraction.U = 1\n'
        'initial.pattern = "left-half"\nsolver.t_end = 1\n'
    )
    problem = job_from_toml(read_job(tmp_path / "job.toml").to_toml()).problem()
    assert problem.lattice.positions.tolist() == [[0, 0], [1.5, 0], [2, 1], [4, 0]]
    assert problem.initial.up == (0, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n1,0.5\n2,0\n3,0.5\n", "first column is ambiguous"),
        ("x,y\n0,0\n1,1\n", "each of the 4 sites, but has 2"),
        ("site,x\n1,0\n2,1\n3,2\n4,3\n", "each of 0 to 3 once"),
        ("x,y\n0,0\n1,inf\n", "line 3: a coordinate must be a finite"),
    ],
)
def test_bad_positions(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=rf"lattice\.positions: .*{message}"):
        job(lattice={"bonds": BONDS, "positions": path})


@pytest.mark.parametrize("form", [np.array, np.matrix.tolist, csr_array, lambda m: m + 0j])
def test_hopping_matrix(form):
    matrix = np.array([[0.5, 1, 0], [1, 0, 2], [0, 2, 0]])
    one_body = job(lattice={"hopping": form(matrix.view(np.matrix))}).problem().lattice.one_body()
    assert one_body.dtype == float
    assert np.array_equal(one_body, -matrix)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lattice": {"hopping": [[0, 1j], [1j, 0]]}}, "not Hermitian"),
        ({"lattice": {"hopping": [[0, 1], [1]]}}, "square matrix"),
        ({"lattice": {"hopping": np.eye(2), "shape": [2]}}, "a matrix replaces"),
        ({"lattice": {"bonds": BONDS, "shape": [4]}}, "does not go with shape"),
        ({"lattice": {"bonds": BONDS, "hopping": 2}}, "also by lattice.hopping"),
        ({"lattice": {"bonds": BONDS, "periodic": True}}, "applies to a shape only"),
        ({"initial": {"pattern": "left-half"}}, "needs lattice.positions"),
        ({"initial": {"pattern": "neel"}}, "two sublattices"),
        (
            {"drive": {"kind": "pulse", "amplitude": 1, "frequency": 1, "center": 1, "width": 1}},
            "give lattice.positions",
        ),
    ],
)
def test_geometry_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        job(**{"lattice": {"bonds": [[0, 1], [1, 2], [2, 0]]}} | changes)


@SEEDED
@given(
    st.lists(st.complex_numbers(max_magnitude=1e6) | st.floats(-1e6, 1e6), min_size=1, max_size=5),
    st.sampled_from([",", ", ", ";", "\t", " ", " | "]),
    st.booleans(),
    st.sampled_from(["", "My flake\n", "# note\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_any_chain_reads_back(path, hoppings, delimiter, decimal_comma, title, encoding):
    rows = "\n".join(delimiter.join(map(repr, (i, i + 1, J))) for i, J in enumerate(hoppings))
    if decimal_comma and "," not in delimiter:
        rows = rows.replace(".", ",")
    assert lattice(path, title + rows, encoding).build().hopping.tolist() == hoppings


@settings(SEEDED, max_examples=100)
@given(
    st.sampled_from(["bonds", "positions"]),
    st.sampled_from(sorted(SAVED_AS.values())),
    st.integers(0, 50),
    st.integers(0, 50),
    st.binary(max_size=4) | st.text("012,;.\t \n\"'#()+-ejix", max_size=12).map(str.encode),
)
def test_damaged_files_end_cleanly(path, key, text, start, stop, replacement):
    path.write_bytes(text.encode()[:start] + replacement + text.encode()[stop:])
    try:
        accepted = job(lattice={"bonds": [[0, 1], [1, 2]], key: path})
    except InputError as error:
        assert str(error).startswith(f"lattice.{key}: ")
    else:
        assert np.isfinite(accepted.problem().lattice.one_body()).all()
        assert job_from_toml(accepted.to_toml()) == accepted
