"""Keys that do nothing, or more than is meant."""

import numpy as np
import pytest

from mpinegf.job import job_from_toml
from mpinegf.model.lattice import grid_points
from tests.job.lattices import assert_levels, spinor_levels
from tests.job.support import job

ANGLES = np.pi / 3 * np.arange(6)
COSINE, SINE = np.cos(ANGLES), np.sin(ANGLES)
LADDER = {"shape": [3, 2], "periodic": True}
SHEET = {"positions": grid_points([4, 4, 1]), "cutoff": 1.2}
TAILS = {
    "bonds": [[n, (n + step) % 6, J] for n in range(6) for step, J in ((1, 1), (2, 1e-6))],
    "positions": range(6),
    "cell": [6],
}


def hexagon(*coordinates, flux=0.05):
    return {"positions": np.round(np.c_[coordinates], 5), "cutoff": 1.2, "flux": flux}


def assert_doubt(resolved, doubt):
    found = resolved.input_doubts()
    assert (len(found) == 1 and doubt in found[0]) if doubt else found == [], found


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        (hexagon(COSINE, SINE, 0 * SINE), None),
        (hexagon(COSINE, SINE, 0 * SINE, flux=1e-9), None),
        (hexagon(COSINE, 5 + 0 * SINE, SINE), "flux: the cluster is flat along y"),
        (hexagon(0 * SINE, COSINE, SINE), "flat along x"),
        (hexagon(0.6 * COSINE, 0.8 * COSINE, SINE), "flat along ["),
        ({"shape": [4, 1, 3], "flux": 0.1}, "flat along y"),
        ({"shape": [3, 3], "flux": 1}, "flux: no loop of bonds"),
        ({"shape": [3, 3], "flux": 0.1, "hopping": [1, 0]}, "threads nothing"),
        (
            {"bonds": [[0, 1], [2, 1]], "positions": [[0, 0], [1, 0], [1, 1]], "flux": 0.1},
            "no loop",
        ),
        (SHEET | {"cell": np.diag([4, 4, 9]), "twist": [0, 0, 1]}, "twist: no bond crosses"),
        (SHEET | {"cell": np.diag([4, 4, 9]), "twist": [1, 0, 0]}, None),
        ({"shape": [1, 1, 3], "rashba": 1}, "rashba: no bond has a part along x or y"),
        (LADDER, None),
        (LADDER | {"twist": [1, 0]}, None),
        (LADDER | {"rashba": 0.1}, "along y spans half of a periodic direction"),
        (LADDER | {"flux": 0.1}, "no single direction"),
        ({"shape": [3, 3, 2], "periodic": True, "flux": 1 / 3, "rashba": 1}, None),
        (TAILS | {"rashba": 0.1}, "rashba: acts in full on 6 bond(s)"),
        (TAILS | {"rashba": 0.1, "bond_threshold": 0}, None),
        (TAILS | {"rashba": 0.1, "bond_threshold": 2}, "acts on no bond"),
        (TAILS | {"bond_threshold": 0.1}, "bond_threshold: has no effect"),
    ],
)
def test_keys_of_the_lattice(keys, doubt):
    assert_doubt(job(lattice=keys), doubt)


@pytest.mark.parametrize(
    ("keys", "amplitude", "doubt"),
    [
        (LADDER, [0, 0.5], "no single direction"),
        (LADDER | {"rashba": 1}, [0, 0.5], "no single direction"),
        (LADDER, [0.5, 0], None),
        (LADDER | {"periodic": [True, False]}, [0, 0.5], None),
        (SHEET, [0, 0, 0.5], "at right angles to every bond"),
        (SHEET, [0, 0.01, 0.5], None),
    ],
)
def test_pulses(keys, amplitude, doubt):
    pulse = {"kind": "pulse", "amplitude": amplitude, "frequency": 3, "center": 9, "width": 1}
    assert_doubt(job(lattice=keys, drive=pulse), doubt)


def test_a_threshold_keeps_V_and_rashba_off_negligible_bonds():
    interaction, ring = {"U": 1, "V": 0.5}, np.roll(np.eye(6), 1, 0)
    assert_doubt(job(lattice=TAILS, interaction=interaction), "V: acts in full on 6 bond(s)")
    keys = TAILS | {"bond_threshold": 1, "rashba": 0.5, "twist": 0.6}
    chosen = job_from_toml(job(lattice=keys, interaction=interaction).to_toml())
    assert_doubt(chosen, None)
    problem, k = chosen.problem(), ANGLES + 0.1
    assert np.array_equal(problem.interaction.between, 0.5 * (ring + ring.T))
    levels = -2 * np.cos(k) - 2e-6 * np.cos(2 * k) + np.outer([1, -1], np.sin(k))
    assert spinor_levels(problem.lattice) == pytest.approx(np.sort(levels.ravel()), abs=1e-12)


def test_ohno_with_unequal_U():
    lattice = {"bonds": [[0, 1]], "positions": [0, 10]}
    keys = {"U": [11.26, 15.0], "V": "ohno"}
    assert_doubt(job(lattice=lattice, interaction=keys | {"range": 1.279}), "interaction.coulomb")
    pairwise = job(lattice=lattice, interaction=keys | {"coulomb": 14.4})
    assert_doubt(pairwise, None)
    V = job_from_toml(pairwise.to_toml()).problem().interaction.between[0, 1]
    assert pytest.approx(14.4 / np.sqrt(10**2 + (2 * 14.4 / (11.26 + 15)) ** 2)) == V


@pytest.mark.parametrize("third", [[2e-6, -1e-6, 15], [1.3, 0.7, 15], [2e-6, -1e-6, 3]])
def test_a_leaning_cell_takes_the_flux_of_an_upright_one(third):
    layers = 3 if third[2] == 3 else 1
    torus = {"shape": [4, 4, layers], "periodic": True, "flux": 0.25}
    expected = np.linalg.eigvalsh(job(lattice=torus).lattice.build().one_body())
    keys = {"positions": grid_points(torus["shape"]), "cutoff": 1.2, "flux": 0.25}
    table = job(lattice=keys | {"cell": [[4, 0, 0], [0, 4, 0], third]}).lattice
    assert_levels(table, expected, 1e-12 if layers == 1 else 1e-4)
    assert table.warnings == ()
