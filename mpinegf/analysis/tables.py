"""The observables of a run as named columns."""

from collections.abc import Callable, Sequence

import numpy as np

from mpinegf.errors import InputError
from mpinegf.job.values import listed
from mpinegf.model.observables import ENERGIES
from mpinegf.storage.results import Result

Columns = dict[str, np.ndarray]

_SPIN_NAMES = ("up", "down")


def _density(result: Result) -> Columns:
    return {
        f"{name}_{site}": occupation
        for spin, name in enumerate(_SPIN_NAMES)
        for site, occupation in enumerate(result.density[:, spin].T)
    }


def _double_occupancy(result: Result) -> Columns:
    return {f"double_{site}": values for site, values in enumerate(result.double_occupancy.T)}


def _energy(result: Result) -> Columns:
    return {f"{name}_energy": getattr(result.energy, name) for name in ENERGIES}


def _natural_occupations(result: Result) -> Columns:
    least, greatest = result.natural_occupation_range.T
    return {"natural_occupation_min": least, "natural_occupation_max": greatest}


def _moments(result: Result) -> Columns:
    width = {} if result.cloud_width is None else {"cloud_width": result.cloud_width}
    return width | {"staggered_magnetization": result.staggered_magnetization}


def _currents(result: Result) -> Columns:
    return {
        f"current_{name}_{i}_{j}": result.bond_current[:, spin, bond]
        for spin, name in enumerate(_SPIN_NAMES)
        for bond, (i, j) in enumerate(result.bonds)
    }


_GROUPS: dict[str, Callable[[Result], Columns]] = {
    "density": _density,
    "double-occupancy": _double_occupancy,
    "energy": _energy,
    "natural-occupations": _natural_occupations,
    "moments": _moments,
    "currents": _currents,
}


def observables(result: Result, groups: Sequence[str] = ()) -> Columns:
    """Return the time and the columns of some groups; of all, if none is named."""
    columns = {"time": result.time}
    for group in groups or _GROUPS:
        if group not in _GROUPS:
            raise InputError(f"{group!r} is no group of columns; choose {listed(_GROUPS)}")
        columns |= _GROUPS[group](result)
    return columns
