"""The observables of a run as a table, which may be millions of columns wide."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from mpinegf.analysis.runs import doubts, name_of, pass_on
from mpinegf.analysis.structure import recorded_correlation, structure_factor
from mpinegf.errors import InputError
from mpinegf.model.observables import ENERGIES
from mpinegf.storage.results import Result
from mpinegf.values import listed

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


def _magnetization(result: Result) -> Blocks:
    for axis, name in enumerate("xyz"):
        yield from _by_site(f"m{name}", result.magnetization[:, axis])


def _correlations(result: Result) -> Blocks:
    correlation = recorded_correlation(result)
    for (spin, first), (other, second) in product(enumerate(_SPIN_NAMES), repeat=2):
        for site in range(correlation.shape[-1]):
            name = f"correlation_{first}_{second}_{site}"
            yield from _by_site(name, correlation[:, spin, other, site])


def _structure_factor(result: Result, q: ArrayLike | None = None) -> Blocks:
    found = structure_factor(result, q)
    pass_on(name_of(result), set(found.warnings) - set(doubts(result)))
    places = ["_".join(f"{each:.6g}" for each in vector) for vector in found.q.round(12) + 0.0]
    yield [f"charge_structure_{place}" for place in places], found.charge
    yield [f"spin_structure_{place}" for place in places], found.spin


_GROUPS: dict[str, Callable[[Result], Blocks]] = {
    "density": _density,
    "double-occupancy": _double_occupancy,
    "energy": _energy,
    "natural-occupations": _natural_occupations,
    "moments": _moments,
    "currents": _currents,
    "errors": _errors,
    "magnetization": _magnetization,
    "correlations": _correlations,
    "structure-factor": _structure_factor,
}
#: Why a run may lack a group.
_LACKING = {
    "natural-occupations": "a run of so many sites keeps no density matrix",
    "errors": "only the method ensemble has standard errors",
}


def _default_groups(result: Result, has_q: bool) -> list[str]:
    """Return all groups but those that repeat the density or are very wide."""
    on_grid = result.correlation is not None and result.job.lattice.shape
    wanted = {
        "magnetization": result.spin_flips,
        "correlations": False,
        "structure-factor": has_q or on_grid,
    }
    return [group for group in _GROUPS if wanted.get(group, True)]


def csv_lines(
    result: Result, groups: Sequence[str] = (), q: ArrayLike | None = None
) -> Iterator[bytes]:
    """Yield the time and the columns of some groups as CSV, with structure factors at `q`.

    Numbers have all the digits that read back to the same value.
    """
    if q is not None and groups and "structure-factor" not in groups:
        raise InputError("q is for the group structure-factor; keep that group too, or give no q")
    blocks = [(["time"], result.time)]
    makers = _GROUPS | {"structure-factor": partial(_structure_factor, q=q)}
    for group in dict.fromkeys(groups or _default_groups(result, q is not None)):
        if group not in _GROUPS:
            raise InputError(f"{group!r} is no group of columns; choose {listed(_GROUPS)}")
        found = list(makers[group](result))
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
