"""What a run produced, and reading it from a results file. Needs neither MPI nor Numba."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpinegf.errors import InputError
from mpinegf.job import Job, job_from_toml
from mpinegf.model.observables import DATASETS, ENERGIES
from mpinegf.paths import user_path
from mpinegf.storage import formats
from mpinegf.storage.files import retrying
from mpinegf.values import listed

RUNNING, STOPPED, FAILED, FINISHED = "running", "stopped", "failed", "finished"
PROVENANCE = (
    *("mpinegf_version", "created", "updated", "host"),
    *("ranks", "threads", "libraries", "run_id"),
)

#: Datasets by name. A large one is a function that reads it.
Arrays = dict[str, np.ndarray | Callable[[], np.ndarray]]


@dataclass(frozen=True, eq=False)
class Energy:
    """The energies of both spins together, each of shape (time,).

    Attributes
    ----------
    kinetic, potential
        From the off-diagonal and the diagonal part of the one-body Hamiltonian, drives included.
    hartree_fock, correlation
        The mean-field value of the interaction, with exchange and background, and the rest.
    total
        The sum of the four.
    """

    kinetic: np.ndarray
    potential: np.ndarray
    hartree_fock: np.ndarray
    correlation: np.ndarray
    total: np.ndarray


class TwoTime:
    """The two-time Green functions at the output times, each read on first use.

    A run without an output file holds them whole on every rank, which the memory check counts.
    """

    def __init__(self, read: Callable[[str], np.ndarray]) -> None:
        self._read = read

    @cached_property
    def lesser(self) -> np.ndarray:
        """G^<(t, t'), shape (time, time, spin, site, site)."""
        return self._read("two_time/lesser")

    @cached_property
    def greater(self) -> np.ndarray:
        """G^>(t, t'), shape (time, time, spin, site, site)."""
        return self._read("two_time/greater")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The observables of a run at the output times that it has reached.

    Every dataset of the file is an attribute, with a dot for a slash. See also `dataset`.

    Attributes
    ----------
    time : (time,)
    density : (time, spin, site)
        The occupations, spin up first.
    double_occupancy : (time, site)
    density_error, double_occupancy_error : like their means, or None
        The standard errors, if the method draws samples.
    energy : Energy
    energy_drift : (time,)
        The change of the total energy since t = 0, less the work of drives, damping and baths.
    natural_occupation_range : (time, 2), or None
        The least and the greatest eigenvalue of ρ. A large ensemble never forms ρ.
    bonds : (bond, 2)
    bond_current : (time, spin, bond)
        The flow of particles from the first site of each bond to the second.
    total_current : (time, direction), or None without positions
        The sum of those currents times the vectors of their bonds.
    bath_current, bath_particles : (time, bath, spin), or None without baths
        The flow from each bath into the cluster, and its integral since t = 0.
    staggered_magnetization : (time,)
        The mean of ±(n↑ - n↓), with plus on even sites.
    positions : (site, direction), or None
    cloud_width : (time,), or None without positions
        The root-mean-square distance of the particles from their centre of mass.
    density_matrix : (time, spin, site, site), or None unless requested
        ρ_ij = <c+_j c_i>.
    spin_flip_matrix : (time, site, site), or None
        ρ_i↑,j↓ = <c+_j↓ c_i↑>, which comes with `density_matrix` if spins flip.
    correlation : (time, spin, spin, site, site), or None unless requested
        <n_is n_js'> - <n_is><n_js'>.
    two_time : TwoTime, or None unless requested
    probe : a group, or None unless requested
        `probe.occupied` and `probe.empty`, (frequency, spin, site), after an axis `probe.center`
        if there are several; with `probe.frequency`, and `probe.site` or `probe.k`.
    job, dt, stepping_seconds
        The resolved job, its time step, and the wall time of the propagation.
    status
        "finished", "stopped" early, "failed", or "running", which a killed run also says.
    warnings
        What casts doubt on the numbers.
    stationarity
        How much a switched ground state still moved just before t = 0; None for other states.
    provenance
        What made the results, where and when. Its "run_id" tells one run from another.
    path
        The results file, or None if there is none.
    """

    time: np.ndarray
    density: np.ndarray
    double_occupancy: np.ndarray
    energy: Energy
    energy_drift: np.ndarray
    natural_occupation_range: np.ndarray | None
    bonds: np.ndarray
    bond_current: np.ndarray
    staggered_magnetization: np.ndarray
    job: Job
    dt: float
    stepping_seconds: float
    status: str
    warnings: tuple[str, ...]
    provenance: dict[str, str]
    positions: np.ndarray | None = None
    cloud_width: np.ndarray | None = None
    density_matrix: np.ndarray | None = None
    two_time: TwoTime | None = None
    stationarity: float | None = None
    path: Path | None = None
    density_error: np.ndarray | None = None
    double_occupancy_error: np.ndarray | None = None
    spin_flip_matrix: np.ndarray | None = None
    correlation: np.ndarray | None = None
    _magnetization: np.ndarray | None = None
    _further: Arrays = field(default_factory=dict, kw_only=True)

    @property
    def datasets(self) -> tuple[str, ...]:
        """The names of the datasets that the run has, as in its file."""
        return tuple(name for name in DATASETS if self._reader(name))

    def dataset(self, name: str) -> np.ndarray:
        """Return a dataset by its name in the file, or raise `InputError` if the run lacks it."""
        if name not in DATASETS:
            raise InputError(f"dataset {name!r} is not known", remedy=f"choose {listed(DATASETS)}")
        if read := self._reader(name):
            return read()
        declared = DATASETS[name]
        if declared.implied:
            return declared.implied(self.dataset)
        raise InputError(
            f"{self.path or 'the run'} has no {declared.label}", remedy=declared.lacking
        )

    def _reader(self, name: str) -> Callable[[], np.ndarray] | None:
        """Return what gives a dataset, if the run has it."""
        group, _, member = name.partition("/")
        holder = vars(self).get(_field_of(group))
        if holder is None or (member and member not in dir(holder)):
            return partial(_read, self._further, name) if name in self._further else None
        return partial(getattr, holder, member) if member else lambda: holder

    if not TYPE_CHECKING:  # A type checker would take any misspelt name for a dataset.

        def __getattr__(self, name):
            return _attribute(self, name)

    @property
    def spin_flips(self) -> bool:
        """Whether anything in the run turns one spin into the other."""
        return self._magnetization is not None

    @cached_property
    def magnetization(self) -> np.ndarray:
        """<c+_i σ c_i>, shape (time, axis, site). Without spin flips it points along z."""
        return self.dataset("magnetization")

    @property
    def finished(self) -> bool:
        """Whether the run reached its end."""
        return self.status == FINISHED

    @property
    def particle_drift(self) -> np.ndarray:
        """The change of each spin's particle number since t = 0, shape (time, spin).

        What has come from baths is taken off. If spins flip, it is the change of the total, shape
        (time, 1).
        """
        particles = self.density.sum(axis=2)
        if "bath_particles" in self.datasets:
            particles -= self.dataset("bath_particles").sum(axis=1)
        if self.spin_flips:
            particles = particles.sum(axis=1, keepdims=True)
        return particles - particles[:1]

    def __repr__(self) -> str:
        reach = f"to t = {self.time[-1]:g}" if len(self.time) else "before t = 0"
        return (
            f"<Result: {self.job.solver.method}, {self.density.shape[2]} sites, "
            f"{len(self.time)} times {reach}, {self.status}>"
        )


@dataclass(frozen=True)
class _Group:
    """The datasets whose names begin alike, as attributes."""

    _result: Result
    _prefix: str

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _attribute(self._result, self._prefix + name)


def _attribute(result: Result, name: str) -> Any:
    """Return a declared dataset or a group of them; None if the run lacks it."""
    members = {each for each in DATASETS if f"{each}/".startswith(f"{name}/")}
    if not members:
        raise AttributeError(f"a Result has no attribute {name.replace('/', '.')!r}")
    if members.isdisjoint(result.datasets):
        return None
    return result.dataset(name) if name in members else _Group(result, f"{name}/")


def _field_of(name: str) -> str:
    return "_magnetization" if name == "magnetization" else name


def load(path: str | os.PathLike[str]) -> Result:
    """Read a results file, also while its job is running.

    Parameters
    ----------
    path
        The results file. Its checkpoint is not needed.

    Returns
    -------
    Result
        The rows that have been written so far.

    Raises
    ------
    InputError
        If the file is missing, damaged, foreign or from a newer version.

    Examples
    --------
    >>> _ = mpinegf.run("jobs/paper/release4.toml", "run.h5", overrides=["solver.t_end=5"])
    >>> mpinegf.load("run.h5").density.shape  # time, spin, site
    (21, 2, 4)
    """
    return read_results(user_path(path))


@retrying
def read_results(path: Path, *, density_matrix: bool = True) -> Result:
    """Do the work of `load`, if need be without the arrays that are a matrix at each time."""
    with formats.open_checked(path, formats.RESULTS) as file:
        present = [each for each in DATASETS.values() if each.name in file]
        attributes = dict(file.attrs)
        arrays = on_disk(path, attributes, (each.name for each in present if each.large))
        for each in present:
            if not each.large and (density_matrix or not each.is_matrix):
                arrays[each.name] = file[each.name][()]
        return assemble(arrays, attributes, job_from_toml(attributes["job"]), path)


def assemble(arrays: Arrays, attributes: Mapping[str, Any], job: Job, path: Path | None) -> Result:
    """Make a result of the datasets and root attributes of a results file."""
    further: dict[str, Any] = {_field_of(name): each for name, each in arrays.items()}
    energy = Energy(*(further.pop(f"energy/{name}") for name in ENERGIES))
    pair = {name: further.pop(name) for name in arrays if name.startswith("two_time/")}
    plain = {each.name: further.pop(each.name) for each in fields(Result) if each.name in further}
    plain.setdefault("natural_occupation_range", None)
    return Result(
        **plain,
        energy=energy,
        job=job,
        dt=float(attributes["dt"]),
        stepping_seconds=float(attributes["stepping_seconds"]),
        status=attributes["status"],
        warnings=tuple(attributes["warnings"].splitlines()),
        provenance={name: str(attributes[name]) for name in PROVENANCE if name in attributes},
        two_time=TwoTime(partial(_read, pair)) if pair else None,
        stationarity=float(attributes["stationarity"]) if "stationarity" in attributes else None,
        path=path,
        _further=further,
    )


def on_disk(path: Path, attributes: Mapping[str, Any], names: Iterable[str]) -> Arrays:
    """Return large datasets of the file that has these root attributes, still to be read."""
    read = partial(_read_unchanged, path.absolute(), _edition(attributes))
    return {name: partial(read, name) for name in names}


def _read(arrays: Arrays, name: str) -> np.ndarray:
    """Return an array, and keep it if it had to be read."""
    values = arrays[name]
    arrays[name] = array = values() if callable(values) else values
    return array


def _edition(attributes: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return what tells the contents of a file from those of another run, or of a later time."""
    # Where a file has no identity, no two runs have stepped for the very same time.
    identity = attributes.get("run_id", attributes["stepping_seconds"])
    return identity, attributes["job"], attributes["rows"]


@retrying
def _read_unchanged(path: Path, edition: tuple[Any, ...], name: str) -> np.ndarray:
    with formats.open_checked(path, formats.RESULTS) as file:
        if _edition(file.attrs) != edition or name not in file:
            raise InputError(f"{path} has changed since it was loaded; load it again")
        return file[name][()]
