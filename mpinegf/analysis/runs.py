"""What every analysis asks of a run: loading it, choosing sites and spins, matching times."""

import warnings
from collections.abc import Iterable
from os import PathLike

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.datasets import Axis, Dataset
from mpinegf.model.observables import DATASETS
from mpinegf.storage.results import FAILED, Result, load
from mpinegf.values import listed

#: A result, or the name of its file.
Run = Result | str | PathLike[str]

_SPINS = {"both": [0, 1], "up": [0], "down": [1]}


def loaded(run: Run) -> Result:
    """Return the result of a run that has reached t = 0."""
    result = load(run) if isinstance(run, str | PathLike) else run
    if len(result.time) == 0:
        raise InputError(f"{name_of(result)} has not reached t = 0 yet; resume it, or wait for it")
    return result


def doubts(*results: Result, about: Iterable[Dataset] = ()) -> list[str]:
    """Return the warnings of some runs, once each, and say so if their numerics failed.

    A warning that not all of the runs share names those that have it. The caveat of a dataset
    is left out, unless the analysis is `about` that dataset.
    """
    aside = {each.caveat[0] for each in set(DATASETS.values()).difference(about) if each.caveat}
    names = [
        name_of(run) if run.path or len(results) == 1 else f"run {number}"
        for number, run in enumerate(results, 1)
    ]
    found = [
        f"the numerics of {name} failed after t = {run.time[-1]:g}, so its last rows may be wrong"
        for name, run in zip(names, results, strict=True)
        if run.status == FAILED
    ]
    for text in (text for run in results for text in run.warnings if text not in aside):
        owners = [name for name, run in zip(names, results, strict=True) if text in run.warnings]
        found.append(text if len(owners) == len(results) else f"{listed(owners, 'and')}: {text}")
    return list(dict.fromkeys(found))


def pass_on(messages: Iterable[str], label: str = "") -> None:
    """Raise doubts as Python warnings, where no result can carry them."""
    for message in messages:
        warnings.warn(f"{label}: {message}" if label else message, stacklevel=3)


def pass_on_further(messages: Iterable[str], label: str, *results: Result) -> None:
    """Raise the doubts of an analysis, but for those that it only repeats from its runs."""
    repeated = {*doubts(*results), *doubts(results[0])}
    pass_on((message for message in messages if message not in repeated), label)


def same_samples(first: Result, second: Result) -> bool:
    """Whether two runs began with the very same random samples, so that they share their noise."""
    if first.density_error is None or second.density_error is None:
        return False
    drawn_from = ["initial", "solver.method", "solver.samples", "solver.seed", "solver.modes"]
    if first.job.initial.state != "product":
        drawn_from.append("lattice")
    differences = first.job.physics_differences(second.job)
    return not any(key.startswith(tuple(drawn_from)) for key in differences)


def name_of(result: Result) -> str:
    """Name a run in a message."""
    return "the run" if result.path is None else str(result.path)


def chosen_site(result: Result, site: int) -> int:
    """Return a site after checking that the cluster has it."""
    sites = result.density.shape[2]
    if not isinstance(site, int | np.integer) or not 0 <= site < sites:
        raise InputError(f"site {site} is out of range; sites count from 0 to {sites - 1}")
    return int(site)


def chosen_spins(spin: str) -> list[int]:
    """Return the indices that a spin's name stands for."""
    if spin not in _SPINS:
        raise InputError(f"spin {spin!r} is not known; choose both, up or down")
    return _SPINS[spin]


def datasets_by(role: str) -> dict[str, list[Dataset]]:
    """Return the datasets of each "quantity", "group" or "panel", in the order of declaration."""
    found: dict[str, list[Dataset]] = {}
    for dataset in DATASETS.values():
        if name := getattr(dataset, role):
            found.setdefault(name, []).append(dataset)
    return found


def standard_errors(result: Result, dataset: Dataset) -> np.ndarray | None:
    """Return the standard errors of a dataset, if the run has them."""
    name = f"{dataset.name}_error"
    return result.dataset(name) if name in result.datasets else None


def coordinates(result: Result, axis: Axis, length: int) -> np.ndarray:
    """Return what stands for each entry of an axis: a number, or for a bond two."""
    if axis.like or axis.coordinates:
        return result.dataset(axis.like or axis.name)
    return np.arange(length)


def entry_names(result: Result, axis: Axis, length: int) -> list[str]:
    """Name the entries of an axis, for the header of a table or a legend."""
    if axis.words:
        return list(axis.words[:length])
    values = coordinates(result, axis, length)
    if values.ndim > 1:
        return ["_".join(f"{each:.7g}" for each in row) for row in values.tolist()]
    return [f"{value:.12g}" for value in values.tolist()]


def common_rows(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows at which two ascending lists of numbers agree but for rounding."""
    slack = 1e-10 * np.abs(first)
    partners = np.searchsorted(second, first - slack).clip(max=len(second) - 1)
    shared = np.abs(second[partners] - first) <= slack
    return np.flatnonzero(shared), partners[shared]
