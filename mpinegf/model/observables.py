"""Every dataset of the results, each declared once."""

from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mpinegf.model import batch as formulas
from mpinegf.model.batch import Batch
from mpinegf.model.batch import Rows as Rows
from mpinegf.model.datasets import (
    BOND,
    SITE,
    SITE2,
    SPIN,
    SPIN2,
    TIME,
    TIME2,
    Axis,
    Dataset,
    Recording,
)
from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.unit import energy_unit

#: All datasets by name, in the order of their evaluation and of the columns of a table.
DATASETS: dict[str, Dataset] = {}
#: The parts of the energy, with their labels.
ENERGIES = {
    "kinetic": "kinetic",
    "potential": "potential",
    "hartree_fock": "Hartree-Fock",
    "correlation": "correlation",
    "total": "total",
}
_DIRECTION = Axis("direction", words=("x", "y", "z"), count=lambda p: len(p.lattice.bond_vectors.T))
_UNSHOWN: dict[str, Any] = {"group": None, "panel": None}


def declare(name: str, axes: tuple[Axis, ...], *fields: Any, **options: Any) -> None:
    """Add a `Dataset` to all runs from now on, and with it the coordinates of its axes."""
    if name in DATASETS:
        raise ValueError(f"the dataset {name} is declared already")
    DATASETS[name] = Dataset(name, axes, *fields, **options)
    for axis in axes:
        if (values := axis.coordinates) and axis.name not in DATASETS:
            used = partial(_has_axis, axis)
            declare(axis.name, (axis,), axis.label, constant=values, when=used, **_UNSHOWN)


def datasets_of(run: Recording) -> list[Dataset]:
    """Return the datasets that a run has."""
    return [dataset for dataset in DATASETS.values() if dataset.when(run)]


def _has_axis(axis: Axis, run: Recording) -> bool:
    users = (each for each in DATASETS.values() if axis in each.axes and each.name != axis.name)
    return any(each.when(run) for each in users) and (not axis.when or axis.when(run.problem))


class Observables:
    """Turns the states at nodes t >= 0 into rows."""

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        self.problem, self.grid = problem, grid
        self._starts = np.array([grid.position(start) for start in problem.starts])
        self._segment = lru_cache(maxsize=2)(problem.segment)

    def evaluate(
        self, nodes: np.ndarray, states: Snapshot, datasets: Iterable[Dataset] | None = None
    ) -> Rows:
        """Return the rows at ascending nodes, from their stacked snapshots.

        The default is all datasets that a job has without asking for them.
        """
        if datasets is None:
            sampled, whole = states.density_error is not None, states.density_matrix is not None
            datasets = datasets_of(Recording(self.problem, sampled, whole))
        return self.completed({}, nodes, states, datasets)

    def completed(
        self, rows: Rows, nodes: np.ndarray, states: Any, datasets: Iterable[Dataset]
    ) -> Rows:
        """Return `rows` with further datasets. Those that are `derived` need no states."""
        batch = Batch(
            self.problem, self.grid, self._starts, self._segment, nodes, states, dict(rows)
        )
        for dataset in datasets:
            if dataset.evaluate:
                batch.rows[dataset.name] = dataset.evaluate(batch)
        return batch.rows


def _field(name: str) -> Any:
    """Return the evaluation of a dataset that the snapshots hold as it is."""
    return lambda batch: getattr(batch.states, name)


def _of_hamiltonian(name: str) -> Any:
    return formulas.total_energy if name == "total" else lambda b: b.energies_and_currents[name]


def _has_positions(run: Recording) -> bool:
    return run.problem.lattice.positions is not None


def _energy_scale(part: str, problem: Problem) -> float:
    hopping = energy_unit(problem.lattice)
    interaction = max(problem.scales.interaction, problem.scales.long_range)
    if interaction and part in ("hartree_fock", "correlation"):
        return problem.lattice.sites * interaction
    return problem.lattice.sites * max(hopping, interaction)


def _uniform_width(problem: Problem) -> float:
    return float(formulas.spread(np.ones((1, problem.lattice.sites)), problem)[0]) or 1.0


def _current_scale(problem: Problem) -> float:
    """Return the total current if each spin on each bond carries the scale of a bond's current."""
    lattice = problem.lattice
    return 4 * energy_unit(lattice) * float(np.abs(lattice.bond_vectors).sum(axis=0).max() or 1)


declare("time", (TIME,), TIME.label, formulas.time, derived=True, **_UNSHOWN)
declare(
    "density",
    (TIME, SPIN, SITE),
    "occupation per spin",
    _field("density"),
    scale=lambda problem: 1.0,
    column="{spin}_{site}",
    panel="occupations",
)
declare(
    "double_occupancy",
    (TIME, SITE),
    "double occupancy",
    _field("double_occupancy"),
    scale=lambda problem: 1.0,
    column="double_{site}",
)
for _name, _label in ENERGIES.items():
    declare(
        f"energy/{_name}",
        (TIME,),
        _label,
        _of_hamiltonian(_name),
        scale=partial(_energy_scale, _name),
        quantity=f"{_name}_energy",
        column=f"{_name}_energy",
        group="energy",
        panel="energies",
    )
# The recorder keeps this one, since it adds up over all earlier rows.
declare("energy_drift", (TIME,), "energy drift (J)", **_UNSHOWN)
declare(
    "natural_occupation_range",
    (TIME, Axis("extreme", words=("min", "max"))),
    "natural occupations",
    formulas.natural_occupation_range,
    when=lambda run: run.whole_density,
    lacking="a run of so many sites keeps it only with output.density_matrix = true",
    scale=lambda problem: 1.0,
    noise_biased=True,
    column="natural_occupation_{extreme}",
    group="natural-occupations",
    panel="natural-occupations",
    allowed=(0, 1),
)
declare(
    "positions",
    (SITE, _DIRECTION),
    "positions",
    constant=lambda problem: problem.lattice.positions,
    when=_has_positions,
    lacking="run it with lattice.positions",
    **_UNSHOWN,
)
declare(
    "cloud_width",
    (TIME,),
    "cloud width",
    formulas.cloud_width,
    derived=True,
    when=_has_positions,
    lacking="run it with lattice.positions",
    scale=_uniform_width,
    group="moments",
)
declare(
    "staggered_magnetization",
    (TIME,),
    "staggered magnetization",
    formulas.staggered_magnetization,
    derived=True,
    caveat=(
        "staggered_magnetization means little here, since the bonds do not part the sites into "
        "two sublattices; sum the magnetization with signs of your own",
        lambda problem: not (problem.equal_spins or problem.lattice.is_bipartite),
    ),
    scale=lambda problem: 2.0,
    group="moments",
)
declare("bonds", (BOND, Axis("end")), "bonds", constant=lambda p: p.lattice.bonds, **_UNSHOWN)
declare(
    "bond_current",
    (TIME, SPIN, BOND),
    "current (J/ħ)",
    _of_hamiltonian("current"),
    scale=lambda problem: 2 * energy_unit(problem.lattice),
    column="current_{spin}_{bond}",
    group="currents",
    panel=None,
)
declare(
    "total_current",
    (TIME, _DIRECTION),
    "total current",
    lambda batch: formulas.total_current(batch.rows["bond_current"], batch.problem.lattice),
    derived=True,
    when=_has_positions,
    lacking="it needs lattice.positions, and a run of an older mpinegf gains it when extended",
    scale=_current_scale,
)
_OF_BATHS: dict[str, Any] = {
    "when": lambda run: bool(run.problem.baths),
    "lacking": "run it with a table [[bath]]",
}
_BATH = Axis("bath", count=lambda problem: len(problem.baths))
declare(
    "bath_current",
    (TIME, _BATH, SPIN),
    "current from a bath (J/ħ)",
    _field("bath_current"),
    scale=lambda problem: max(each.rate * len(each.sites) for each in problem.baths),
    **_OF_BATHS,
)
declare(
    "bath_particles",
    (TIME, _BATH, SPIN),
    "particles from a bath",
    _field("bath_particles"),
    **_OF_BATHS,
)
for _mean in DATASETS["density"], DATASETS["double_occupancy"]:
    declare(
        f"{_mean.name}_error",
        _mean.axes,
        "standard errors",
        _field(f"{_mean.name}_error"),
        when=lambda run: run.sampled,
        lacking="only the method ensemble has them",
        column=f"{_mean.column}_error",
        group="errors",
        panel=None,
    )
declare(
    "magnetization",
    (TIME, Axis("axis", words=("x", "y", "z")), SITE),
    "magnetization ⟨σ⟩",
    lambda batch: formulas.magnetization(batch.states.density, batch.states.flip_matrix),
    when=lambda run: run.problem.spin_flips,
    implied=lambda read: formulas.magnetization(read("density")),
    scale=lambda problem: 2.0,
    column="m{axis}_{site}",
)
declare(
    "density_matrix",
    (TIME, SPIN, SITE, SITE2),
    "density matrix",
    _field("density_matrix"),
    dtype=complex,
    when=lambda run: run.density_matrix,
    lacking="run it with output.density_matrix = true",
    scale=lambda problem: 1.0,
    **_UNSHOWN,
)
declare(
    "spin_flip_matrix",
    (TIME, SITE, SITE2),
    "density matrix between the spins",
    _field("flip_matrix"),
    dtype=complex,
    when=lambda run: run.density_matrix and run.problem.spin_flips,
    implied=lambda read: np.broadcast_to(0j, read("density_matrix")[:, 0].shape),
    scale=lambda problem: 1.0,
    quantity="density_matrix",
    **_UNSHOWN,
)
declare(
    "correlation",
    (TIME, SPIN, SPIN2, SITE, SITE2),
    "correlations",
    _field("correlation"),
    when=lambda run: run.correlations,
    lacking="run it with output.correlations = true",
    scale=lambda problem: 1.0,
    group="correlations",
    wide=True,
    panel=None,
)
for _name in "lesser", "greater":
    declare(
        f"two_time/{_name}",
        (TIME, TIME2, SPIN, SITE, SITE2),
        "two-time functions",
        dtype=complex,
        large=True,
        when=lambda run: run.two_time,
        lacking="run it with output.two_time = true, until it finishes or stops",
        **_UNSHOWN,
    )


def _of_probe(name: str) -> Any:
    return lambda problem: getattr(problem.probe, name, None)


def _probe_has(name: str) -> Any:
    return lambda problem: _of_probe(name)(problem) is not None


FREQUENCY = Axis(
    "probe/frequency", coordinates=_of_probe("frequencies"), label="energy ω (J)", lengthens=True
)
_PROBE_AXES = (
    Axis("probe/center", coordinates=_of_probe("centers"), when=_of_probe("is_scan")),
    FREQUENCY,
    SPIN,
    Axis("probe/site", coordinates=_of_probe("sites"), when=_probe_has("sites")),
    Axis("probe/point", like="probe/k", when=_probe_has("k")),
)
for _name in "occupied", "empty":
    declare(
        f"probe/{_name}",
        _PROBE_AXES,
        "spectra of a probe",
        large=True,
        when=lambda run: run.problem.probe is not None,
        lacking="run it with a table [probe], until it finishes or stops after the probe",
        scale=lambda problem: 1 / energy_unit(problem.lattice),
        quantity="probe",
        column=_name + "_{spin}_{site}{point}",
        group="probe",
        panel="probe",
    )
declare(
    "probe/k",
    (_PROBE_AXES[-1], _DIRECTION),
    "wave vectors of a probe",
    constant=_of_probe("k"),
    when=lambda run: _probe_has("k")(run.problem),
    lacking="run it with probe.k",
    **_UNSHOWN,
)
