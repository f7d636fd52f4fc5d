"""What several test files share: reference tables, random problems, and driving a solver."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


class State(NamedTuple):
    """What solvers and oracles are compared in, at one time or stacked over several."""

    density_matrix: np.ndarray
    double_occupancy: np.ndarray


def hubbard(lattice, U, *arguments, **options):
    """Return a `Problem` with one U for all sites, or one for each."""
    return Problem(lattice, Interaction.hubbard(U, lattice.sites), *arguments, **options)


def with_U(problem, U):
    return replace(problem, interaction=Interaction.hubbard(U, problem.lattice.sites))


def measured(solver):
    snapshot = solver.measure()
    return State(snapshot.density_matrix, snapshot.double_occupancy)


def reference_table(name):
    """Return the times, occupations (time, spin, site) and correlation energy (or None)."""
    path = REFERENCE / f"{name}.csv"
    columns = path.read_text().split()[0].split(",")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    sites = sum(column.startswith("up_") for column in columns)
    named = dict(zip(columns, table.T, strict=True))
    return (
        table[:, 0],
        table[:, 1 : 1 + 2 * sites].reshape(-1, 2, sites),
        named.get("correlation_energy"),
    )


def random_lattice(sites, seed):
    """Return a cluster with complex hopping between all sites, and random site energies."""
    rng = np.random.default_rng(seed)
    bonds = np.stack(np.triu_indices(sites, 1), axis=1)
    hopping = rng.normal(size=(len(bonds), 2)) @ [1, 1j] / np.sqrt(sites)
    return Lattice(bonds, hopping, rng.normal(size=sites) / 2, rng.normal(size=(sites, 2)))


def propagate(solver, until=None):
    """Step a started solver to a node, and stack its snapshots at the output times."""
    grid, snapshots = solver.grid, []
    while True:
        if solver.node >= 0 and solver.node % grid.stride == 0:
            snapshots.append(measured(solver))
        if solver.node >= (grid.last if until is None else until):
            return State(*map(np.array, zip(*snapshots, strict=True))) if snapshots else None
        solver.step()


class MemorySource(dict):
    """The state of a solver, assembled on every rank: a checkpoint without a file."""

    def __init__(self, solver):
        for name, block in solver.state().items():
            self[name] = np.zeros(block.shape, block.data.dtype)
            for region, data in solver.comm.allgather((block.region, block.data)):
                self[name][region] = data

    def shape(self, name):
        return self[name].shape

    def read(self, name):
        return self[name].copy()

    def read_into(self, name, block):
        assert block.shape == self[name].shape
        block.data[...] = self[name][block.region]
