"""The keys for V, spin terms, projectiles and smooth quenches."""

import numpy as np
import pytest
from scipy import io, sparse

from mpinegf.errors import InputError
from mpinegf.job import job_from_toml, read_job
from mpinegf.job.reader import input_files
from mpinegf.model.drives import Projectile, Quench, Zeeman
from mpinegf.simulation.planning import Plan
from tests.job.support import job, tables

PAIRS = [[0, 1, 0.5], [3, 0, -0.25], [1, 2, 2.0]]
MATRIX = np.array([[0, 0.5, 0, -0.25], [0.5, 0, 2, 0], [0, 2, 0, 0], [-0.25, 0, 0, 0]])
UNPLACED = "lattice={bonds=[[0,1],[1,2],[2,3]]}"
OHNO = "interaction={U=1,V='ohno',range=1}"
ZEEMAN = "drive={kind='zeeman',field=[0.1,0,0]}"
PROJECTILE = "drive={kind='projectile',strength=1,position=[1,0,-3],velocity=[0,0,1]}"


def with_V(V, *overrides, **keys):
    return job(*overrides, interaction={"U": 1.0, "V": V} | keys)


def between(resolved):
    assert job_from_toml(resolved.to_toml()).physics_differences(resolved) == []
    return job_from_toml(resolved.to_toml()).problem().interaction.between


def with_file(folder, text):
    (folder / "V.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return with_V(folder / "V.csv")


@pytest.mark.parametrize(
    "V",
    [
        PAIRS,
        np.array(PAIRS),
        [*PAIRS, [1, 0, 0.5], [2, 3, 0]],
        MATRIX,
        MATRIX.tolist(),
        MATRIX + 0j,
        sparse.csr_array(MATRIX),
    ],
)
def test_all_forms_of_V_are_stored_alike(V):
    assert np.array_equal(between(with_V(V)), MATRIX)
    assert with_V(V).to_toml() == with_V(PAIRS).to_toml()


@pytest.mark.parametrize("V", [[[0, 1, 2], [1, 2, 1], [2, 0, 2]], MATRIX[:3, :3]])
def test_three_rows_of_three_are_pairs_or_a_matrix(V):
    expected = V if V[2][2] == 0 else [[0, 2, 2], [2, 0, 1], [2, 1, 0]]
    assert np.array_equal(between(with_V(V, "lattice.shape=3")), expected)


@pytest.mark.parametrize(
    "text",
    [
        "0 1 0.5\n3 0 -0.25\n1 2 2\n",
        "i;j;V (eV)\r\n0;1;0,5\r\n3;0;\u22120,25\r\n1;2;2\r\n".encode("utf-16"),
        "V_ij,site1,site2,distance\n0.5,0,1,1\n-0.25,3,0,3\n2,1,2,1\n",
        ",i,j,V\n0,0,1,0.5\n1,3,0,-0.25\n2,1,2,2\n",
        "# i j V\n0 1 5d-1\n3 0 -.25 # far\n1 2 2\n",
    ],
)
def test_a_file_of_V_is_read_as_bonds_are(tmp_path, text):
    resolved = with_file(tmp_path, text)
    assert np.array_equal(between(resolved), MATRIX) and resolved.input_doubts() == []


def test_files_of_V_are_inputs_and_relative_to_the_job(tmp_path):
    np.save(tmp_path / "V.npy", MATRIX)
    io.mmwrite(tmp_path / "V.mtx", sparse.coo_array(MATRIX))
    np.savetxt(tmp_path / "V.txt", PAIRS)
    (path := tmp_path / "job.toml").write_text(job().to_toml())
    for name in ("V.npy", "V.mtx", "V.txt"):
        assert np.array_equal(between(read_job(path, f"interaction.v={name}")), MATRIX)
        assert input_files(path, [f"interaction.v={name}"]) == [path, tmp_path / name]
    assert input_files(path, [OHNO]) == input_files(path, ["interaction.V='0.5'"]) == [path]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [("i j J\n0 1 0.5\n", "'J' was read as the interaction V"), ("0 1 2\n0 1 2\n", "repeats")],
)
def test_doubts_about_a_file_of_V_stay_with_the_job(tmp_path, text, doubt):
    first = with_file(tmp_path, text)
    for each in (first, first.with_end(5), read_job(first, "interaction.U=2")):
        (found,) = each.input_doubts()
        assert found.startswith("interaction.V: V.csv") and doubt in found
    assert read_job(first, "interaction.V=1").input_doubts() == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 2\n", "line 1: .* the columns are i, j, V$"),
        ("0 1 0.5 0.1\n", "the columns are i, j, V$"),
        ("0 1 0.5\n\n1 0 0.6\n", "line 1 and line 3 contradict each other: they make V"),
        ("0 1 1+2j\n", "line 1: V must be a real number"),
        ("0 1 nan\n", "line 1: V must be a finite number"),
        ("1 2 1\n2 4 1\n", "site 4 is out of range"),
    ],
)
def test_bad_files_of_V(tmp_path, text, message):
    with pytest.raises(InputError, match=f"^interaction.V: .*{message}"):
        with_file(tmp_path, text)


def test_a_number_is_V_on_every_bond():
    resolved, ring = with_V(0.3, "lattice.periodic=true", background=1), np.roll(np.eye(4), 1, 0)
    assert np.array_equal(between(resolved), 0.3 * (ring + ring.T))
    assert np.allclose(resolved.problem().interaction.background_potential, -0.6)


def test_ohno_takes_the_mean_U_and_the_nearest_image():
    U, steps = np.array([1.0, 2.0, 3.0, 4.0, 6.0]), np.abs(np.subtract.outer(range(5), range(5)))
    keys = {"U": U, "V": "Ohno", "range": 1.5, "screening": 2}
    found = between(job(lattice={"shape": [5], "periodic": True}, interaction=keys))
    expected = np.add.outer(U, U) / 4 / np.sqrt(1 + (np.minimum(steps, 5 - steps) / 1.5) ** 2)
    np.testing.assert_allclose(found, expected * (steps > 0), rtol=1e-14)


@pytest.mark.parametrize("V", [0, [], [[0, 1, 0]], np.zeros((4, 4))])
def test_a_V_of_zero_is_none_and_suits_any_method(V):
    assert between(with_V(V, "solver.method=kbe", background=1)) is None


def test_terms_of_zero_cost_nothing_and_leave_the_stored_job_alone():
    quench = "drive={kind='quench',U=2}"
    zeros = "lattice.zeeman=[0,0,0]", "lattice.rashba=0", "output.correlations=false"
    assert job(quench, "drive.duration=0", *zeros).to_toml() == job(quench).to_toml()
    assert job(quench).document()["drive"] == [{"kind": "quench", "U": 2, "start": 0}]
    assert job().document()["interaction"] == {"U": 1}
    problem = job(ZEEMAN, "drive.field=[0,0,0]", "drive.start=1", "solver.method=kbe").problem()
    assert problem.equal_spins and problem.starts == (0,)


@pytest.mark.parametrize(
    ("overrides", "particles"),
    [
        (["lattice.rashba=0.3"], (4,)),
        (["lattice.zeeman=[0,1,0]", "initial.particles=0"], (0,)),
        (["lattice.rashba=0.3", "initial={state='ground',particles=7}"], (7,)),
        (["lattice.zeeman=[0,0,1]"], (2, 2)),
        ([ZEEMAN, "initial.particles=[3,1]"], (3, 1)),
    ],
)
def test_particles_are_a_total_if_the_lattice_flips_spins(overrides, particles):
    assert job_from_toml(job(*overrides).to_toml()).problem().initial.particles == particles


def test_spin_terms_and_drives_reach_the_problem():
    fields = np.arange(12.0).reshape(4, 3)
    drives = [
        {"kind": "zeeman", "field": [1, 2, 3], "sites": 2, "frequency": 4, "start": 5, "stop": 6},
        {"kind": "projectile", "strength": 2, "position": [1, 0, 1], "velocity": [0, 0, 3]},
        {"kind": "quench", "U": 2, "start": 1, "duration": 3},
    ]
    text = job(lattice={"shape": 4, "zeeman": fields, "rashba": -0.2}, drive=drives).to_toml()
    problem = job_from_toml(text).problem()
    assert np.array_equal(problem.lattice.zeeman, fields) and problem.lattice.rashba == -0.2
    assert problem.drives == (
        Zeeman((1, 2, 3), (2,), 4, 5, 6),
        Projectile(2, (1, 0, 1), (0, 0, 3)),
        Quench(2, 1, 3),
    )
    assert np.array_equal(job("lattice.zeeman=[1,2,3]").problem().lattice.zeeman, [[1, 2, 3]] * 4)


@pytest.mark.parametrize(
    ("overrides", "every"),
    [
        ([], 500),
        (["interaction.V=0.002"], 500),
        (["interaction.V=1"], 0.5),
        (["lattice.zeeman=[0,0,1]"], 0.5),
        (["lattice.rashba=1"], 0.5),
        (["lattice.hopping=0", "lattice.rashba=0.001"], 500),
        (["lattice.hopping=0", "lattice.zeeman=[0.001,0,0]"], 500),
    ],
)
def test_the_default_interval_knows_all_energies(overrides, every):
    small = "lattice.hopping=0.001", "interaction.U=0.001", "solver.t_end=1000"
    assert job(*small, *overrides).output.every == every


@pytest.mark.parametrize(
    ("V", "message"),
    [
        (np.triu(MATRIX), r"is not symmetric: V\[1, 2\] is 2.0 and V\[2, 1\] is 0.0"),
        (np.triu(MATRIX[:3, :3]), "is not symmetric"),
        (MATRIX + np.eye(4), "has 1 on its diagonal, at site 0; .* interaction.U"),
        (MATRIX[:3, :3] + np.eye(3), "on its diagonal"),
        (1j * (np.triu(MATRIX) - np.tril(MATRIX)), "must hold real numbers"),
        (MATRIX * 1e13, "must hold finite numbers"),
        (np.zeros((5, 5)), "is a matrix of 5 × 5, but there are 4 sites"),
        ([[0, 1, 1], [1, 0, 2]], "entry 0 and entry 1 contradict"),
        ([[2, 2, 1]], "entry 0: site 2 .* interaction.U"),
        ([[0, -1, 1]], "entry 0: a site must be 0 or more"),
        ([[0, 9, 1]], "site 9 is out of range"),
        ([0.1, 0.2, 0.3], "entry 0: 0.1 is not a bond; the columns are i, j, V"),
        (True, "must be a real number"),
        (1e13, "must be a finite number"),
        ("onho", "'onho' is not known, and is no file; did you mean \"ohno\""),
        ("absent.csv", "cannot read"),
    ],
)
def test_bad_V(V, message):
    with pytest.raises(InputError, match=f"^interaction.V: .*{message}"):
        with_V(V)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["interaction.V=ohno"], "interaction.range: is missing"),
        (["interaction.V=1", "interaction.range=1"], "interaction.range: applies to"),
        ([OHNO, "interaction.coulomb=14.4"], "interaction.range: does not go with coulomb"),
        (["interaction.coulomb=14.4"], "interaction.coulomb: applies to"),
        (["interaction.screening=2"], "interaction.screening: applies to"),
        ([OHNO, "interaction.screening=0"], "interaction.screening: must be positive"),
        ([OHNO, "interaction.background=[1,1]"], "interaction.background: needs one entry for"),
        ([OHNO, UNPLACED], "interaction.V: .*give lattice.positions"),
        ([UNPLACED, "lattice.rashba=1"], "lattice.rashba: .*give lattice.positions"),
        ([UNPLACED, PROJECTILE], r"drive\[0\].kind: .*give lattice.positions"),
        (["lattice.zeeman=1"], "lattice.zeeman: must be three numbers"),
        (["lattice.zeeman=[[0,0,1]]"], "lattice.zeeman: needs one entry for each of the 4"),
        (["lattice.zeeman=[[0,0,1],[0,1]]"], "lattice.zeeman: entry 1 must be three numbers"),
        (["lattice.zeeman=[0,0,1]", "initial.particles=4"], r"initial.particles: .*\[up, down\]"),
        (["lattice.rashba=1", "initial.particles=[2,1]"], "initial.particles: .*particles = 3"),
        (["lattice.rashba=1", "initial.particles=9"], "initial.particles: .*at most 8"),
        ([ZEEMAN, "drive.sites=[4]"], r"drive\[0\].sites: site 4 is out of range"),
        ([ZEEMAN, "drive.stop=0"], r"drive\[0\].stop: must be later"),
        ([PROJECTILE], r"drive\[0\].softening: .*through site 1,"),
        ([PROJECTILE, "drive.softening=1e-200"], r"drive\[0\].softening: .*through site 1,"),
        (
            [PROJECTILE, "drive.position=[1.7,-0.7,-2.1]", "drive.velocity=[0.3,0.7,2.1]"],
            r"drive\[0\].softening: .*through site 2,",
        ),
        ([PROJECTILE, "drive.position=[1.0001,0,-3]"], r"drive\[0\].softening: .*through site 1,"),
        ([PROJECTILE, "drive.softening=-1"], r"drive\[0\].softening: must be 0 or more"),
        ([PROJECTILE, "drive.velocity=[0,1]"], r"drive\[0\].velocity: must be three numbers"),
        (["drive={kind='quench',U=2,duration=-1}"], r"drive\[0\].duration: must be 0 or more"),
        (
            ["drive=[{kind='quench',U=2,duration=1},{kind='quench',U=2}]"],
            r"drive\[1\].duration: differs",
        ),
        (
            ["interaction.V=1", "solver.self_energy=t-matrix"],
            "interaction.V: .* gkba with t-matrix does not take; .* gkba with second-born, "
            "gkba with gw, hartree-fock, exact or rdm$",
        ),
        (
            ["interaction.V=1", ZEEMAN, "solver.method=kbe"],
            "interaction.V: .* the method gkba with second-born, hartree-fock or exact$",
        ),
        ([ZEEMAN, "solver.self_energy=gw"], r"drive\[0\].field: makes spin flips"),
        (["lattice.zeeman=[1,0,0]", "solver.method=ensemble"], "lattice.zeeman: makes spin flips"),
        (["lattice.shape=5000", OHNO, "solver.method=ensemble"], "interaction.V: .*limit is 4096"),
        (["lattice.shape=5000", "lattice.rashba=1"], "lattice.rashba: .*limit is 4096"),
        (
            ["output.correlations=true", "solver.method=kbe"],
            "output.correlations: .*ensemble or rdm$",
        ),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=f"^{message}"):
        job(*overrides)


def test_a_python_drive_that_flips_spins_is_refused_by_the_plan():
    flip = np.kron([[0, 1], [1, 0]], np.eye(4)).reshape(2, 4, 2, 4)
    drives = [{"kind": "custom", "function": lambda _, f=f: f} for f in (np.eye(4), flip)]
    with pytest.raises(InputError, match=r"^drive\[1\].function: makes spin flips.* or exact$"):
        Plan.of(read_job(tables(drive=drives), "solver.self_energy=gw"), 1)


def test_correlations_count_in_the_memory_and_in_its_advice():
    plain, plan = (
        Plan.of(job("lattice.shape=100", "solver.method=hf", "solver.t_end=999.5", key), 1, 2**29)
        for key in ("output.correlations=false", "output.correlations=true")
    )
    assert plan.setup.correlations and not plain.setup.correlations
    assert plan.result_bytes - plain.result_bytes == 2000 * 4 * 100**2 * 8
    assert "raise output.every, or drop output.correlations" in plan.shortage(None)
