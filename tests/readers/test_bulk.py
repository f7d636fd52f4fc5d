"""What is read in bulk must be what is read word by word, and limits must come first."""

import tomllib

import numpy as np
import pytest
from scipy import sparse

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.job import job_from_toml
from mpinegf.job.syntax import parse_toml
from mpinegf.readers import lines, scan
from tests.job.lattices import lattice_of
from tests.job.support import job

#: A header, the form of a row, and the J of that row.
FORMS = [
    ("", "{},{},0.5", 0.5),
    ("i;j;J", "{};{};-1,5e-1;;", -0.15),
    ("# i j J", " {}\t{}  5D-1 # strong", 0.5),
    ("", "{} {} 0,5\n\n% remark", 0.5),
    ("", '"{}","{}","2.5"', 2.5),
    ("", "{} | {} | (1+-2j)", 1 - 2j),
    ("", "{}, {}, 1, -2", 1 - 2j),
    ("i,j,J,remark", "{},{},0.5,bond 7", 0.5),
    ("", "{} {} {{'weight': 2}}", 2),
    ("", "{} {} {{}}", 1),
]
FAULTS = ["4,5,(1.5)", "4;5;(1,5)", "4,,1", "4,5,1_0", "4 5 1 1 1", "4,5,#N/A", "4;5;1e13", "4 4 1"]


def outcome(folder, text):
    try:
        table = lattice_of(folder, bonds=text, sites=20)
    except InputError as error:
        return str(error)
    return table.bonds, table.warnings


@pytest.mark.parametrize(("header", "row", "hopping"), FORMS)
def test_blocks_of_rows(tmp_path, monkeypatch, header, row, hopping):
    rows = [header, *(row.format(site, site + 1) for site in range(5, 15))]
    texts = ["\n".join([*rows[:8], fault, *rows[8:]]) for fault in FAULTS]
    careful = [outcome(tmp_path, text) for text in texts]
    monkeypatch.setattr(lines, "BLOCK_LINES", 3)
    assert [outcome(tmp_path, text) for text in texts] == careful
    slow, read_line = [], scan.Scan._line
    monkeypatch.setattr(scan.Scan, "_line", lambda *given: slow.append(0) or read_line(*given))
    table = lattice_of(tmp_path, bonds="\n".join(rows), sites=20)
    assert table.build().hopping.tolist() == 10 * [hopping] and len(slow) == 3


@pytest.mark.parametrize(
    "entry",
    [
        "1.5",
        "[0, 1, -2e-3]",
        "[0,1],[2,3,4.5,]",
        "\n  [\n 0, # ] site\n +1,\n ]",
        "1_0",
        "[[1]]",
        "'1'",
    ],
)
@pytest.mark.parametrize("end", ["", ",\n"])
def test_long_lists_are_those_of_tomllib(entry, end):
    body = f"[{','.join(400 * [entry])}{end}]"
    text = f'note = """\nx = {body}"""\na = {body}\n[e]\nb = {{ c = {body}, d = 0.5 }}\n'
    found, expected = parse_toml(text), tomllib.loads(text)
    assert found["note"] == expected["note"] and found["e"]["b"]["d"] == 0.5
    for each in (found["a"], found["e"]["b"]["c"]):
        assert [np.array(row).tolist() for row in each] == expected["a"]


@pytest.mark.parametrize(
    "fault", ["[0 1],", "[0, 1] [1, 2],", "[0,, 1],", ",", "[0, 1]]\nb = 1,5\nc = ["]
)
def test_faults_in_and_after_long_lists_have_their_line(fault):
    rows = 200 * "[0, 1],\n"
    with pytest.raises(InputError, match=f"^line {202 + fault.count(chr(10)) // 2} is not valid"):
        parse_toml(f"a = [\n{rows}{fault}\n{rows}]")


def test_sizes_are_refused_before_the_elements_are_read(tmp_path, monkeypatch):
    market = "%%MatrixMarket matrix coordinate real general\n1000001 1000001 1\nnot read"
    with pytest.raises(InputError, match=r"line 2: the size .* limit of 1000000"):
        lattice_of(tmp_path, hopping=market)
    with (path := tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (30_000, 30_000)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="has more than 4096 sites"):
        lattice_of(tmp_path, hopping=path)
    sparse.save_npz(path := tmp_path / "a.npz", sparse.csr_array(np.eye(9)))
    monkeypatch.setattr(limits, "SPARSE_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        lattice_of(tmp_path, hopping=path)
    monkeypatch.setattr(limits, "LIST_NUMBERS", 999)
    with pytest.raises(InputError, match="line 2: a list has more than 999 numbers"):
        parse_toml(f"\na = {1000 * [0]}")


def test_a_full_V_may_have_more_pairs_than_a_list(monkeypatch):
    monkeypatch.setattr(limits, "BONDS", 5)
    V = np.subtract.outer(range(4), range(4)) ** 2 / -3
    stored = job_from_toml(job(interaction={"U": 1, "V": V}).to_toml())
    assert np.array_equal(stored.problem().interaction.between, V)
    assert stored.interaction.greatest_between == 3
    pairs = [[i, j, 1] for i in range(4) for j in range(4) if i != j]
    with pytest.raises(InputError, match="more than 5 bonds, which is the limit"):
        job(interaction={"U": 1, "V": [pair for pair in pairs if pair[0] < pair[1]]})
    both_ways = [pair for pair in pairs if pair[0] + pair[1] < 5]
    assert len(job(interaction={"U": 1, "V": both_ways}).interaction.V) == 5


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "{0},{1},0.5"),
        ("J;i;j", "0,5;{0};{1}"),
        ("index i j J", "{2} {0} {1} 0,5 # weak"),
        ("label,i,j,J", "{2},{0},{1},0.5"),
    ],
)
def test_bonds_are_counted_before_their_values_are_read(tmp_path, monkeypatch, header, form):
    monkeypatch.setattr(lines, "BLOCK_LINES", 8)
    monkeypatch.setattr(limits, "BONDS", 20)
    pairs = [pair for i in range(21) for pair in ((i, i + 1), (i + 1, i))]
    rows = [header, *(form.format(*pair, number) for number, pair in enumerate(pairs))]
    assert len(lattice_of(tmp_path, bonds="\n".join(rows[:-2])).bonds) == 20
    rows[-1] = rows[-1].replace("5", "5x")
    # Behind a remark the sites are not looked for, and the table is read from top to bottom.
    reason = "is not a number" if "label" in header else "more than 20 bonds, which is the limit"
    with pytest.raises(InputError, match=reason):
        lattice_of(tmp_path, bonds="\n".join(rows))


def test_the_shifts_of_a_model_are_counted_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SHIFT_LINES", 3)
    (model := tmp_path / "a_hr.dat").write_text("not read")
    (tmp_path / "a_wsvec.dat").write_text(4 * "\n")
    with pytest.raises(InputError, match=r"a_wsvec\.dat has more than 3 lines"):
        lattice_of(tmp_path, wannier90=model, shape=2)
