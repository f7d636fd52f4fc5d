"""How far two runs are apart, over time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, log, sqrt

import numpy as np

from mpinegf.analysis.runs import (
    Run,
    chosen_site,
    common_rows,
    coordinates,
    datasets_by,
    doubts,
    loaded,
    name_of,
    same_samples,
    standard_errors,
)
from mpinegf.errors import InputError
from mpinegf.job.drives import CustomTable
from mpinegf.model.datasets import SITE, TIME, Dataset
from mpinegf.model.observables import DATASETS
from mpinegf.storage.results import Result
from mpinegf.values import listed


@dataclass(frozen=True, eq=False)
class Comparison:
    """The difference between two runs at the output times that they share.

    Attributes
    ----------
    time, difference : (time,) float
        At each time, the largest absolute difference over the sites and spins compared.
    threshold
        The difference that `passes_at` refers to.
    warnings
        Reasons for doubt, such as runs of different systems, or a threshold within their noise.
    axis
        What `time` holds, which for a dataset without times is its first axis.
    """

    time: np.ndarray
    difference: np.ndarray
    threshold: float
    warnings: tuple[str, ...]
    axis: str = field(default=TIME.name, kw_only=True)

    @property
    def largest(self) -> float:
        """The largest difference over all times."""
        return float(self.difference.max())

    @property
    def largest_at(self) -> float:
        """The time of the largest difference."""
        return float(self.time[self.difference.argmax()])

    @property
    def passes_at(self) -> float | None:
        """The first output time at which the difference is above the threshold; None if never."""
        above = self.time[~(self.difference <= self.threshold)]
        return float(above[0]) if above.size else None


def compare(
    first: Run,
    second: Run,
    threshold: float = 0.01,
    *,
    quantity: str = "density",
    site: int | None = None,
) -> Comparison:
    """Compare two runs of one cluster, such as an approximation and the exact result.

    Parameters
    ----------
    first, second
        Results, or their files.
    threshold
        The difference up to which the runs count as agreeing.
    quantity
        A dataset such as "density", "double_occupancy" or "bond_current", or an energy such as
        "total_energy". `mpinegf compare --help` lists them all.
    site
        Compare this site alone, for a quantity that has a value on each.

    Returns
    -------
    Comparison
        The difference at each output time that the runs share.

    Examples
    --------
    >>> job = mpinegf.read_job("jobs/paper/release4.toml", ["solver.t_end=40"])
    >>> gkba, exact = mpinegf.run(job), mpinegf.run(job, overrides=["solver.method=exact"])
    >>> mpinegf.compare(gkba, exact, threshold=0.05).passes_at
    25.0
    """
    check_threshold(threshold)
    runs = loaded(first), loaded(second)
    sites = [run.density.shape[2] for run in runs]
    if sites[0] != sites[1]:
        raise InputError(
            f"the runs have {sites[0]} and {sites[1]} sites; compare runs of one cluster"
        )
    datasets = [each.among(runs[0].datasets) for each in _datasets(quantity, site)]
    site = None if site is None else chosen_site(runs[0], site)
    axis, values = datasets[0].axes[0], [_values(runs, each) for each in datasets]
    places = [coordinates(run, axis, len(own)) for run, own in zip(runs, values[0], strict=True)]
    rows = common_rows(*places)
    if len(rows[0]) < min(2, *map(len, places)):
        if axis != TIME:
            raise InputError(f"the runs share too little of the axis {axis.word}; give them one")
        raise InputError("the runs share no output time but 0; give them the same output.every")
    rows = _known_rows(rows, values[0], datasets[0])
    difference = np.zeros(len(rows[0]))
    for dataset, pair in zip(datasets, values, strict=True):
        left, right = (
            _part(each, own, dataset, site) for each, own in zip(pair, rows, strict=True)
        )
        apart = np.abs(left - right).reshape(len(left), -1).max(axis=1, initial=0)
        difference = np.maximum(difference, apart)

    warnings = doubts(*runs, about=datasets)
    keys = runs[0].job.physics_differences(runs[1].job)
    if keys := [key for key in keys if not key.startswith(("solver", "output", "initial.switch"))]:
        warnings.append(f"the runs differ not only in their method, but in {listed(keys, 'and')}")
    warnings += _noise_warnings(runs, rows, threshold, datasets[0], site)
    return Comparison(places[0][rows[0]], difference, threshold, tuple(warnings), axis=axis.word)


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that no difference can be held against."""
    if not 0 <= threshold < inf:
        raise InputError(f"the threshold must be a finite number from 0 up, not {threshold}")


def _noise_warnings(
    runs: Sequence[Result],
    rows: Sequence[np.ndarray],
    threshold: float,
    dataset: Dataset,
    site: int | None,
) -> list[str]:
    """Warn if sampling noise alone can pass the threshold, or is of unknown size."""
    if (shared := same_samples(*runs)) and _same_equations(*runs):
        return []  # Each sample follows the same equations in both runs, so the noise cancels.
    errors, names = [], []
    for run, own in zip(runs, rows, strict=True):
        if run.density_error is not None:
            error = standard_errors(run, dataset)
            if error is None or np.isnan(error).any():
                return [
                    f"{name_of(run)} has sampling noise, but no standard error of its "
                    f"{dataset.quantity}; compare it with a run of another solver.seed to see how "
                    "large the noise is"
                ]
            errors.append(_part(error, own, dataset, site))
            names.append(name_of(run))
    if not errors:
        return []
    largest = np.sqrt(sum(each**2 for each in errors)).max()
    # The largest of n normal deviates is about sqrt(2 ln n).
    reach = largest * max(3, sqrt(2 * log(errors[0].size)))
    if threshold >= reach:
        return []
    if shared:
        return [
            "the runs drew the same samples, so their noise cancels at first; as the samples "
            f"part, it may pass the threshold {threshold:g} and reach about {reach:.2g}; repeat "
            "both with another solver.seed to see how large it is"
        ]
    noisy = listed(dict.fromkeys(names), "and")
    return [
        f"the threshold {threshold:g} is within the noise of {noisy}: with standard errors up to "
        f"{largest:.2g}, chance alone gives differences up to about {reach:.2g}; raise the "
        "threshold, or solver.samples"
    ]


def _same_equations(first: Result, second: Result) -> bool:
    """Whether two runs differ in their steps at most. A file keeps no Python drive to tell by."""
    keys = first.job.physics_differences(second.job)
    mine, theirs = (
        [table.function for table in run.job.drive if isinstance(table, CustomTable)]
        for run in (first, second)
    )
    only_steps = all(key == "solver.dt" or key.startswith("output.") for key in keys)
    return only_steps and mine == theirs and None not in mine


def _datasets(quantity: str, site: int | None) -> list[Dataset]:
    """Return the datasets of a quantity."""
    known, quantity = datasets_by("quantity"), quantity.lower().replace("-", "_")
    if quantity not in known:
        raise InputError(f"quantity {quantity!r} is not known; choose {listed(known)}")
    local = [
        name for name, (each, *_) in known.items() if SITE in each.axes[1:] and not each.is_matrix
    ]
    if site is not None and quantity not in local:
        raise InputError(f"a site can be chosen for {listed(local)}, not for {quantity}")
    return known[quantity]


def _values(runs: Sequence[Result], dataset: Dataset) -> list[np.ndarray]:
    """Return a dataset of both runs, whose entries must stand for the same things."""
    values = [run.dataset(dataset.name) for run in runs]
    if DATASETS[dataset.name].among(runs[1].datasets) != dataset:
        raise InputError(f"the runs differ in the axes of {dataset.name}; give them the same")
    for index, axis in enumerate(dataset.axes[1:], 1):
        left, right = (coordinates(runs[n], axis, values[n].shape[index]) for n in (0, 1))
        if left.shape != right.shape or not np.allclose(left, right, rtol=1e-10, atol=0):
            raise InputError(
                f"the runs differ along the axis {axis.name} of {dataset.name}",
                remedy="compare another quantity",
            )
    return values


def _known_rows(
    rows: Sequence[np.ndarray], values: list[np.ndarray], dataset: Dataset
) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the rows from before a resumed run began to record a dataset, which are NaN."""
    left, right = (np.isnan(each.reshape(len(each), -1)[:, :1]).any(axis=1) for each in values)
    known = ~(left[rows[0]] | right[rows[1]])
    if not known.any():
        raise InputError(f"the runs have no row of {dataset.name} in common; run them for longer")
    return rows[0][known], rows[1][known]


def _part(values: np.ndarray, rows: np.ndarray, dataset: Dataset, site: int | None) -> np.ndarray:
    return (values if site is None else values.take(site, dataset.axes.index(SITE)))[rows]
