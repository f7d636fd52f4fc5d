"""The observables of a run as a table, which may be millions of columns wide."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, product
from math import prod
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mpinegf.analysis.runs import (
    coordinates,
    datasets_by,
    doubts,
    entry_names,
    name_of,
    pass_on,
    pass_on_further,
)
from mpinegf.analysis.structure import structure_factor
from mpinegf.errors import InputError
from mpinegf.model.datasets import TIME, Axis, Dataset
from mpinegf.model.observables import DATASETS
from mpinegf.storage.results import Result
from mpinegf.values import listed

#: Blocks of columns: their names, and their values with the rows of the table as the first axis.
Blocks = Iterator[tuple[list[str], np.ndarray]]

#: The one group that is worked out for the table, and is no dataset.
_STRUCTURE = "structure-factor"
_NUMBERS_AT_ONCE = 100_000


def group_names() -> list[str]:
    """Return the groups of columns that can be asked for."""
    return [*datasets_by("group"), _STRUCTURE]


def _row_axes(dataset: Dataset) -> tuple[Axis, ...]:
    """Return the axes along which a table has its rows."""
    return dataset.axes[: 1 + any(each.lengthens for each in dataset.axes[1:2])]


def _columns(result: Result, dataset: Dataset) -> Blocks:
    values, leading = result.dataset(dataset.name), len(_row_axes(dataset))
    words = [axis.word for axis in dataset.axes[leading:]]
    entries = map(partial(entry_names, result), dataset.axes[leading:], values.shape[leading:])
    names = [
        dataset.column.format_map(defaultdict(str, zip(words, each, strict=True)))
        for each in product(*entries)
    ]
    values = values.reshape(prod(values.shape[:leading]), *values.shape[leading:])
    if np.iscomplexobj(values):
        yield [f"{name}_real" for name in names], values.real
        yield [f"{name}_imag" for name in names], values.imag
    else:
        yield names, values


def _structure_factor(result: Result, q: ArrayLike | None) -> Blocks:
    found = structure_factor(result, q)
    pass_on_further(found.warnings, name_of(result), result)
    places = ["_".join(f"{each:.6g}" for each in vector) for vector in found.q.round(12) + 0.0]
    yield [f"charge_structure_{place}" for place in places], found.charge
    yield [f"spin_structure_{place}" for place in places], found.spin


def _chosen(result: Result, groups: Sequence[str]) -> list[list[Dataset]]:
    """Return the datasets of each group that the run has, or all that it lacks, to be refused."""
    known: dict[str, list[Dataset]] = datasets_by("group") | {_STRUCTURE: []}
    present, chosen = result.datasets, []
    for group in groups:
        if group not in known:
            raise InputError(f"{group!r} is no group of columns", remedy=f"choose {listed(known)}")
        datasets = [each.among(present) for each in known[group]]
        chosen.append([each for each in datasets if each.name in present] or datasets)
    return chosen


def _default_groups(result: Result, has_q: bool) -> list[str]:
    """Return the groups over time that the run has, but those that are very wide."""
    present = [DATASETS[name] for name in result.datasets]
    groups = [each.group for each in present if each.group and each.recorded and not each.wide]
    on_grid = result.correlation is not None and result.job.lattice.shape
    return [*groups, _STRUCTURE] if has_q or on_grid else groups


def csv_lines(
    result: Result, groups: Sequence[str] = (), q: ArrayLike | None = None
) -> Iterator[bytes]:
    """Yield the time and the columns of some groups as CSV, with structure factors at `q`.

    For datasets with another first axis, that axis takes the place of the time.
    Numbers have all the digits that read back to the same value.
    """
    if q is not None and groups and _STRUCTURE not in groups:
        raise InputError("q is for the group structure-factor; keep that group too, or give no q")
    groups = list(dict.fromkeys(groups or _default_groups(result, q is not None)))
    chosen = _chosen(result, groups)
    axes, *others = dict.fromkeys(_row_axes(each[0]) if each else (TIME,) for each in chosen)
    if others:
        raise InputError(
            f"some of these groups have a row for each {axes[-1].word}, and others for each "
            f"{others[0][-1].word}",
            remedy="export them one by one",
        )
    blocks: list[tuple[list[str], np.ndarray]] = []
    for group, datasets in zip(groups, chosen, strict=True):
        if group == _STRUCTURE:
            blocks += _structure_factor(result, q)
        blocks += [block for dataset in datasets for block in _columns(result, dataset)]
    pass_on(doubts(result, about=chain(*chosen)))
    rows = len(blocks[0][1])
    places = np.meshgrid(*(coordinates(result, axis, rows) for axis in axes), indexing="ij")
    blocks[:0] = [([axis.word], each.ravel()) for axis, each in zip(axes, places, strict=True)]
    header = [name for names, _ in blocks for name in names]
    yield f"{','.join(header)}\n".encode()
    stride = 1 + _NUMBERS_AT_ONCE // len(header)
    for first in range(0, rows, stride):
        parts = [values[first : first + stride] for _, values in blocks]
        for row in np.hstack([part.reshape(len(part), -1) for part in parts]):
            yield f"{','.join(map(repr, row.tolist()))}\n".encode()


def read_columns(path: Path, names: list[str]) -> np.ndarray:
    """Return some columns of a table that has been exported, shape (names, rows)."""
    try:
        header, *rows = (line.split(",") for line in path.read_text("utf-8").splitlines())
        if missing := [name for name in names if name not in header]:
            raise ValueError(f"it has no column {missing[0]}")
        values = np.array(rows, float).reshape(len(rows) or 1, len(header))
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read the table {path}: {error}", remedy="write one with mpinegf export"
        ) from None
    return values.T[[header.index(name) for name in names]]
