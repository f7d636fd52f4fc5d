"""The observables of a run as a table, which may be millions of columns wide."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mpinegf.analysis.runs import name_of
from mpinegf.errors import InputError
from mpinegf.job.values import listed
from mpinegf.model.observables import ENERGIES
from mpinegf.storage.results import Result

#: Blocks of columns: their names, and their values of shape (time,) or (time, column).
Blocks = Iterator[tuple[list[str], np.ndarray]]

_SPIN_NAMES = ("up", "down")
_NUMBERS_AT_ONCE = 100_000


def _by_site(name: str, values: np.ndarray, suffix: str = "") -> Blocks:
    yield [f"{name}_{site}{suffix}" for site in range(values.shape[1])], values


def _by_spin_and_site(values: np.ndarray, suffix: str = "") -> Blocks:
    for spin, name in enumerate(_SPIN_NAMES):
        yield from _by_site(name, values[:, spin], suffix)


def _density(result: Result) -> Blocks:
    return _by_spin_and_site(result.density)


def _double_occupancy(result: Result) -> Blocks:
    return _by_site("double", result.double_occupancy)


def _energy(result: Result) -> Blocks:
    for name in ENERGIES:
        yield [f"{name}_energy"], getattr(result.energy, name)


def _natural_occupations(result: Result) -> Blocks:
    if result.natural_occupation_range is not None:
        yield ["natural_occupation_min", "natural_occupation_max"], result.natural_occupation_range


def _moments(result: Result) -> Blocks:
    if result.cloud_width is not None:
        yield ["cloud_width"], result.cloud_width
    yield ["staggered_magnetization"], result.staggered_magnetization


def _currents(result: Result) -> Blocks:
    for spin, name in enumerate(_SPIN_NAMES):
        names = [f"current_{name}_{i}_{j}" for i, j in result.bonds.tolist()]
        yield names, result.bond_current[:, spin]


def _errors(result: Result) -> Blocks:
    if result.density_error is not None:
        yield from _by_spin_and_site(result.density_error, "_error")
    if result.double_occupancy_error is not None:
        yield from _by_site("double", result.double_occupancy_error, "_error")


_GROUPS: dict[str, Callable[[Result], Blocks]] = {
    "density": _density,
    "double-occupancy": _double_occupancy,
    "energy": _energy,
    "natural-occupations": _natural_occupations,
    "moments": _moments,
    "currents": _currents,
    "errors": _errors,
}
#: Why a run may lack a group.
_LACKING = {
    "natural-occupations": "a run of so many sites keeps no density matrix",
    "errors": "only the method ensemble has standard errors",
}


def csv_lines(result: Result, groups: Sequence[str] = ()) -> Iterator[bytes]:
    """Yield the time and the columns of some groups as CSV; of all that exist, if none is named.

    Numbers have all the digits that read back to the same value.
    """
    blocks = [(["time"], result.time)]
    for group in dict.fromkeys(groups or _GROUPS):
        if group not in _GROUPS:
            raise InputError(f"{group!r} is no group of columns; choose {listed(_GROUPS)}")
        found = list(_GROUPS[group](result))
        if groups and not found:
            raise InputError(
                f"{name_of(result)} has no {group}, since {_LACKING[group]}; choose another group"
            )
        blocks += found
    header = [name for names, _ in blocks for name in names]
    yield f"{','.join(header)}\n".encode()
    stride = 1 + _NUMBERS_AT_ONCE // len(header)
    for first in range(0, len(result.time), stride):
        for row in np.column_stack([values[first : first + stride] for _, values in blocks]):
            yield f"{','.join(map(repr, row.tolist()))}\n".encode()
