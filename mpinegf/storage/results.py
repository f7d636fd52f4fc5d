"""What a run produced, and reading it from a results file. Needs neither MPI nor Numba."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from mpinegf.errors import InputError
from mpinegf.job import Job, job_from_toml
from mpinegf.model.observables import ENERGIES
from mpinegf.storage import formats
from mpinegf.storage.files import retrying
from mpinegf.storage.layout import AXES

RUNNING, STOPPED, FAILED, FINISHED = "running", "stopped", "failed", "finished"
PROVENANCE = ("mpinegf_version", "created", "updated", "host", "ranks", "threads", "libraries")
_MATRICES = ("density_matrix", "spin_flip_matrix", "correlation")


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
    """The two-time Green functions at the output times, each read on first use."""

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
        The change of the total energy since t = 0, less the work of drives and damping.
    natural_occupation_range : (time, 2), or None
        The least and the greatest eigenvalue of ρ. A large ensemble never forms ρ.
    bonds : (bond, 2)
    bond_current : (time, spin, bond)
        The flow of particles from the first site of each bond to the second.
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
    job, dt, stepping_seconds
        The resolved job, its time step, and the wall time of the propagation.
    status
        "finished", "stopped" early, "failed", or "running", which a killed run also says.
    warnings
        What casts doubt on the numbers.
    stationarity
        How much a switched ground state still moved just before t = 0; None for other states.
    provenance
        What made the results, where and when.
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

    @property
    def spin_flips(self) -> bool:
        """Whether anything in the run turns one spin into the other."""
        return self._magnetization is not None

    @cached_property
    def magnetization(self) -> np.ndarray:
        """<c+_i σ c_i>, shape (time, axis, site). Without spin flips it points along z."""
        if self._magnetization is not None:
            return self._magnetization
        along_z = np.zeros((len(self.time), 3, self.density.shape[2]))
        along_z[:, 2] = self.density[:, 0] - self.density[:, 1]
        return along_z

    @property
    def finished(self) -> bool:
        """Whether the run reached its end."""
        return self.status == FINISHED

    @property
    def particle_drift(self) -> np.ndarray:
        """The change of each spin's particle number since t = 0, shape (time, spin)."""
        particles = self.density.sum(axis=2)
        return particles - particles[:1]

    def __repr__(self) -> str:
        reach = f"to t = {self.time[-1]:g}" if len(self.time) else "before t = 0"
        return (
            f"<Result: {self.job.solver.method}, {self.density.shape[2]} sites, "
            f"{len(self.time)} times {reach}, {self.status}>"
        )


def load(path: str | os.PathLike[str]) -> Result:
    """Read a results file, also while its job is running.

    Raises
    ------
    InputError
        If the file is missing, damaged, foreign or from a newer version.
    """
    return read_results(Path(path).expanduser())


@retrying
def read_results(path: Path, *, density_matrix: bool = True) -> Result:
    """Do the work of `load`, if need be without the arrays that are a matrix at each time."""
    with formats.open_checked(path, formats.RESULTS) as file:
        skipped = ("two_time/",) if density_matrix else ("two_time/", *_MATRICES)
        arrays = {
            name: file[name][()] for name in AXES if name in file and not name.startswith(skipped)
        }
        attributes = dict(file.attrs)
        two_time = two_time_on_disk(path, attributes) if "two_time" in file else None
        return assemble(arrays, attributes, job_from_toml(attributes["job"]), two_time, path)


def assemble(
    arrays: Mapping[str, np.ndarray],
    attributes: Mapping[str, Any],
    job: Job,
    two_time: TwoTime | None,
    path: Path | None,
) -> Result:
    """Make a result of the datasets and root attributes of a results file."""
    plain: dict[str, Any] = {name: array for name, array in arrays.items() if "/" not in name}
    plain.setdefault("natural_occupation_range", None)
    plain["_magnetization"] = plain.pop("magnetization", None)
    return Result(
        **plain,
        energy=Energy(*(arrays[f"energy/{name}"] for name in ENERGIES)),
        job=job,
        dt=float(attributes["dt"]),
        stepping_seconds=float(attributes["stepping_seconds"]),
        status=attributes["status"],
        warnings=tuple(attributes["warnings"].splitlines()),
        provenance={name: str(attributes[name]) for name in PROVENANCE},
        two_time=two_time,
        stationarity=float(attributes["stationarity"]) if "stationarity" in attributes else None,
        path=path,
    )


def two_time_on_disk(path: Path, attributes: Mapping[str, Any]) -> TwoTime:
    """Return the two-time functions of the file that has these root attributes."""
    return TwoTime(partial(_read_unchanged, path.absolute(), attributes["job"], attributes["rows"]))


@retrying
def _read_unchanged(path: Path, job: str, rows: int, name: str) -> np.ndarray:
    with formats.open_checked(path, formats.RESULTS) as file:
        if file.attrs["job"] != job or file.attrs["rows"] != rows or name not in file:
            raise InputError(f"{path} has changed since it was loaded; load it again")
        return file[name][()]
