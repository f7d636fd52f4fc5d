import pickle
import re

import numpy as np
import pytest

from mpinegf.errors import InputError
from mpinegf.job import job_from_toml, read_job
from tests.job.lattices import lattice_of
from tests.job.support import job

RING = ((1, 2, 1.0), (2, 3, 1.0), (3, 0, 1.0), (0, 1, 1.0))
CHAIN = ((0, 1, 1.0), (1, 2, 1.0), (2, 3, 1.0))
WEIGHTED = ((0, 1, 1.5), (1, 2, 0.5), (2, 3, 1.5))
ROWS = "0,1,1.5\n1,2,0.5\n2,3,1.5\n"
PLACES = ((0.5, 0.0), (1.5, 1.0), (2.5, 0.0), (3.0, 2.0))


def says(messages, pattern):
    """Whether there is just one message, on one line, with the pattern; or none, without one."""
    if pattern is None:
        return messages == ()
    return len(messages) == 1 and re.fullmatch(f"lattice\\..*{pattern}.*", messages[0])


@pytest.mark.parametrize(
    ("text", "bonds", "warning"),
    [
        ("index,source,target\n0,1,2\n1,2,3\n2,3,0\n3,0,1", RING, None),
        ("edge,i,j\n7,1,2\n3,2,3\n4,3,0\n9,0,1", RING, None),
        ("k,i,j\n1,1,2\n2,2,3\n3,3,0\n4,0,1", RING, None),
        ("i,j,id\n1,2,0\n2,3,1\n3,0,2\n0,1,3", RING, "'id' was skipped"),
        ("# index i j\n0 1 2\n1 2 3\n2 3 0\n3 0 1", RING, None),
        (",u,v\n0,1,2\n5,2,3\n2,3,0\n3,0,1", RING, None),
        (",Unnamed: 0,i,j\n0,0,1,2\n1,1,2,3\n2,2,3,0\n3,3,0,1", RING, None),
        (",source,target,weight\n0,0,1,1.5\n2,1,2,0.5\n3,2,3,1.5", WEIGHTED, None),
        (",0,1,2\n0,0,1,1.5\n1,1,2,0.5\n2,2,3,1.5", WEIGHTED, None),
        ("0,0,1,1.5\n1,1,2,0.5\n2,2,3,1.5", WEIGHTED, "first column was skipped"),
        ("0,2,3\n1,3,0\n2,1,2", ((0, 2, 3), (1, 3, 0), (2, 1, 2)), "may number"),
        ("0,1,2\n1,2,0.5\n2,3,1.5", ((0, 1, 2.0), *WEIGHTED[1:]), "pandas"),
        ("0,1,2\n1,2,1\n2,3,2", ((0, 1, 2.0), (1, 2, 1.0), (2, 3, 2.0)), None),
        ("row,col,value\n" + ROWS, WEIGHTED, None),
        ("a,b,t (eV)\n" + ROWS, WEIGHTED, None),
        ("Bonds from flake\n" + ROWS, WEIGHTED, None),
        ("# bonds i j\n" + ROWS, WEIGHTED, None),
        ("Bonds of chain\n" + ROWS.replace(",", " "), WEIGHTED, None),
        ("# i j J in eV\n" + ROWS, WEIGHTED, None),
        ("# i j nearest neighbour distance\n" + ROWS, CHAIN, "distance' was skipped"),
        ("i j t (re) t (im)\n0 1 1 2", ((0, 1, 1.0, 2.0),), None),
        ("a,b,c,d\n0,1,1.0,2.0", ((0, 1, 1.0, 2.0),), "read as Re J and Im J"),
        ("# J in eV\n" + ROWS, WEIGHTED, None),
        ("i,j,overlap\n" + ROWS, WEIGHTED, "'overlap' was read as the hopping"),
        ("i,j,resistance\n" + ROWS, WEIGHTED, "'resistance' was read as the hopping"),
        ("von,nach,Stärke\n" + ROWS, WEIGHTED, "'Stärke' was read as the hopping"),
        ("i,j,distance\n" + ROWS, CHAIN, "'distance' was skipped"),
        ("atom1,atom2,bond length (Å)\n" + ROWS, CHAIN, "length .* was skipped"),
        ("# a b r\n" + ROWS, CHAIN, "'r' was skipped"),
        ("i,j,d,J\n0,1,7,1.5\n1,2,7,0.5\n2,3,7,1.5", WEIGHTED, None),
        ("4 3\n0 1\n1 2\n2 3", CHAIN, "line 1 was skipped"),
        ("4 4\n1 2\n2 3\n3 0\n0 1", RING, "line 1 was skipped"),
        ("4 4 3\n" + ROWS, WEIGHTED, "line 1 was skipped"),
        ("4 3\n" + ROWS, WEIGHTED, None),
        ("3\n" + ROWS, WEIGHTED, None),
        ("i j\n4 3\n0 1\n1 2\n2 3", ((4, 3, 1.0), *CHAIN), None),
        ("3 4\n0 1\n1 2\n2 3", ((3, 4, 1.0), *CHAIN), "line 1 was read as a bond"),
        ("3 2\n2 1\n1 0", ((3, 2, 1.0), (2, 1, 1.0), (1, 0, 1.0)), None),
        (ROWS + "1,2,0.5", WEIGHTED, "line 4 repeats the bond of line 2"),
        (ROWS + "2,1,0.5\n2,1,0.5", WEIGHTED, "line 5 repeats the bond of line 4"),
        (ROWS + "2,1,0.5", WEIGHTED, None),
        ("0 1 {}\n1 2 {}\n2 3 {}", CHAIN, None),
        ("0 1 {'weight': np.float64(2.5)}", ((0, 1, 2.5),), None),
        ("0,1,{'weight': 2.5, 'length': 3}", ((0, 1, 2.5),), None),
        ("0 1 {'length': 3}", CHAIN[:1], "'length' was skipped"),
        ("0 1 ( 0.8, -6.0D-1)\n1 2 (1,0)", ((0, 1, 0.8, -0.6), (1, 2, 1.0)), None),
        ("0,1,-1. + 1.2*^-16*I", ((0, 1, -1.0, 1.2e-16),), None),
    ],
)
def test_bonds_are_read_rightly_or_with_a_warning(tmp_path, text, bonds, warning):
    table = lattice_of(tmp_path, bonds=text)
    assert table.bonds == bonds
    assert says(table.warnings, warning), table.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n0,1,1.0\n1,2,1.0", "contradict.*pandas"),
        ("0,1,1\n1,0,1\n1,1,0", "symmetric matrix"),
        ("i,j,phase\n0,1,0.5", "phase factor"),
        ("i,j,J,image\n0,1,1,1", "unclear"),
        ("i,j,H (eV)\n0,1,-1", "check the sign"),
        ("i j J\n1 0 1 1\n2 1 2 1\n3 2 3 1", "numbers the rows"),
        ("0;1;(1,5)", "not a number"),
        ("0 1 {'weight': 2}\n1 2 {'length': 2}", "line 2 has other attributes"),
        ("7\n" + ROWS, "line 2 has 3 columns"),
        ("%%MatrixMarket matrix coordinate real general\n1 1 0", "lattice.hopping instead"),
        ("chain\n1\n1\n1\n0 0 0 1 1 0.0 0.0", "lattice.wannier90 instead"),
        ("1\n\nC 0 0 0", "lattice.positions instead"),
    ],
)
def test_refusals_name_the_true_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"lattice\.bonds: .*{message}"):
        lattice_of(tmp_path, bonds=text)


@pytest.mark.parametrize(
    ("header", "labels", "warning"),
    [
        ("x (Å),y (Å)", None, None),
        ("pos_x,pos_y", None, None),
        ("Places of four sites", None, None),
        ("4", None, None),
        ("node,x,y", "0123", None),
        (",x,y", "0123", None),
        (",x,y", "0257", "taken in their order"),
        ("r,phi", None, "'r' as x, 'phi' as y"),
        ("x1,x2", None, "'x1' as x, 'x2' as y"),
        ("row,col", None, "'row' as x, 'col' as y"),
        ("x,z", None, "'z' as y"),
    ],
)
def test_positions_are_read_rightly_or_with_a_warning(tmp_path, header, labels, warning):
    starts = [f"{label}," for label in labels] if labels else [""] * 4
    rows = [f"{start}{x},{y}" for start, (x, y) in zip(starts, PLACES, strict=True)]
    table = lattice_of(tmp_path, bonds=CHAIN, positions="\n".join([header, *rows]))
    assert table.positions == PLACES
    assert says(table.warnings, warning), table.warnings


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("0,0.5,0.0\n2,1.5,1.0\n3,2.5,0.0\n7,3.0,2.0", "first column was read as x"),
        ("0,1\n0.5,0.0\n1.5,1.0\n2.5,0.0", "pandas"),
        ("3 2\n0.5 0.0\n1.5 1.0\n2.5 0.0", "may be the number of sites"),
        ("0,1\n0,0\n1,0\n1,1", None),
    ],
)
def test_positions_without_a_header(tmp_path, text, warning):
    assert says(lattice_of(tmp_path, bonds=CHAIN, positions=text).warnings, warning)


@pytest.mark.parametrize(
    ("keys", "warning", "note"),
    [
        ({"bonds": [[0, 1, 2.7]] * 3}, "entry 1 repeats the bond of entry 0; 2 repeat", None),
        ({"bonds": [[0, 1], [1, 0]]}, None, "both directions"),
        ({"bonds": np.array([[4, 3], [0, 1], [1, 2], [2, 3]])}, "entry 0 .*numbers of", None),
        ({"bonds": [[4, 3], [0, 1], [1, 2], [2, 3]], "sites": 5}, None, None),
        ({"bonds": [[n, *bond] for n, bond in enumerate(RING)]}, "may number the rows", None),
        ({"shape": [4, 2], "periodic": True}, None, "length 2 has one bond"),
        ({"shape": [4, 2], "periodic": [True, False]}, None, None),
    ],
)
def test_lists_and_shapes(keys, warning, note):
    table = job(lattice=keys).lattice
    assert says(table.warnings, warning) and says(table.notes, note)


def test_doubts_follow_a_job_but_are_no_part_of_it(tmp_path):
    doubted = job(lattice=lattice_of(tmp_path, bonds="i,j,overlap\n" + ROWS))
    warnings = doubted.lattice.warnings
    assert len(warnings) == 1
    for overrides in ([], ["solver.t_end=3"], ["lattice.potential=[1,0,0,0]"]):
        assert read_job(doubted, overrides).lattice.warnings == warnings
    assert pickle.loads(pickle.dumps(doubted)).lattice.warnings == warnings
    assert read_job(doubted, ["lattice.bonds=[[0,1],[1,2],[2,3]]"]).lattice.warnings == ()
    plain = job(lattice={"bonds": WEIGHTED})
    assert doubted == plain == job_from_toml(doubted.to_toml())
    assert doubted.to_toml() == plain.to_toml()


def in_a_row(sites, *hoppings, closed):
    bonds = [
        [i, (i + step) % sites, J]
        for step, J in enumerate(hoppings, 1)
        for i in range(sites if closed else sites - step)
    ]
    return {"bonds": bonds, "positions": list(range(sites))}


def honeycomb(across, up, closed):
    vectors = np.array([[1.5, 0.75**0.5], [1.5, -(0.75**0.5)]])
    cells = np.array(list(np.ndindex(across, up))) @ vectors
    keys = {"positions": np.r_[cells, cells + np.array([1, 0])], "cutoff": 1.2 if closed else 1.8}
    table = job(lattice=keys | {"cell": (vectors * [[across], [up]])[:closed]}).lattice
    return {"bonds": table.bonds, "positions": table.positions}


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (in_a_row(6, 1, closed=True), "bond 5-0 seems to cross"),
        (in_a_row(3, 1, closed=True), "bond 2-0 seems to cross"),
        (in_a_row(5, 1, 0.1, closed=True), "seems to cross"),
        (in_a_row(6, 1, closed=True) | {"cell": [6]}, None),
        (in_a_row(6, 1, closed=True) | {"cell": []}, None),
        (in_a_row(6, 1, 1, closed=False), None),
        (in_a_row(6, 1, 0.3, 0.1, 0.03, 0.01, closed=False), None),
        (in_a_row(2, 1, closed=False) | {"cell": [2]}, "either way"),
        ({"shape": [6], "periodic": True}, None),
    ],
)
def test_bonds_that_a_pulse_would_misjudge(keys, warning):
    table = job(lattice=keys).lattice
    assert table.warnings == ()
    assert says(table.pulse_warnings(), warning)


@pytest.mark.parametrize("size", [(2, 2), (3, 12), (5, 4)])
@pytest.mark.parametrize("closed", [0, 1, 2])
def test_the_edges_of_a_skewed_cluster_are_found(size, closed):
    keys = honeycomb(*size, closed)
    warning = "seems to cross" if closed else None
    assert says(job(lattice=keys).lattice.pulse_warnings(), warning)
    assert says(job(lattice=keys | {"flux": 0.1}).lattice.warnings, warning)
