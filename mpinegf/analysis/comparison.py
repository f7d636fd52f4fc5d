"""How far two runs are apart, over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log, sqrt

import numpy as np

from mpinegf.analysis.runs import Run, chosen_site, common_rows, doubts, loaded, name_of
from mpinegf.analysis.structure import recorded_correlation
from mpinegf.errors import InputError
from mpinegf.model.observables import ENERGIES
from mpinegf.storage.results import Result
from mpinegf.values import listed

_SITE_QUANTITIES = ("density", "double_occupancy", "magnetization")
QUANTITIES = (
    *_SITE_QUANTITIES,
    "density_matrix",
    "correlation",
    *(f"{name}_energy" for name in ENERGIES),
)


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
    """

    time: np.ndarray
    difference: np.ndarray
    threshold: float
    warnings: tuple[str, ...]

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
        "density", "double_occupancy", "magnetization", "density_matrix", "correlation", or an
        energy such as "total_energy".
    site
        Compare the density, double occupancy or magnetization of this site alone.
    """
    check_threshold(threshold)
    runs = loaded(first), loaded(second)
    sites = [run.density.shape[2] for run in runs]
    if sites[0] != sites[1]:
        raise InputError(
            f"the runs have {sites[0]} and {sites[1]} sites; compare runs of one cluster"
        )
    rows = common_rows(runs[0].time, runs[1].time)
    time = runs[0].time[rows[0]]
    if len(time) < min(2, *(len(run.time) for run in runs)):
        raise InputError("the runs share no output time but 0; give them the same output.every")
    quantity = quantity.lower().replace("-", "_")
    left, right = (_values(run, quantity, site)[own] for run, own in zip(runs, rows, strict=True))
    difference = np.abs(left - right).reshape(len(time), -1).max(axis=1)
    if quantity == "density_matrix" and any(run.spin_flips for run in runs):
        left, right = (_between_spins(run, own) for run, own in zip(runs, rows, strict=True))
        difference = np.maximum(difference, np.abs(left - right).max(axis=(1, 2)))

    warnings = doubts(*runs)
    keys = runs[0].job.physics_differences(runs[1].job)
    if keys := [key for key in keys if not key.startswith(("solver", "output", "initial.switch"))]:
        warnings.append(f"the runs differ not only in their method, but in {listed(keys, 'and')}")
    warnings += _noise_warnings(runs, rows, threshold, quantity, site)
    return Comparison(time, difference, threshold, tuple(warnings))


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that no difference can be held against."""
    if not 0 <= threshold < inf:
        raise InputError(f"the threshold must be a finite number from 0 up, not {threshold}")


def _noise_warnings(
    runs: Sequence[Result],
    rows: Sequence[np.ndarray],
    threshold: float,
    quantity: str,
    site: int | None,
) -> list[str]:
    """Warn if sampling noise alone can pass the threshold, or is of unknown size."""
    errors, names = [], []
    for run, own in zip(runs, rows, strict=True):
        if run.density_error is not None:
            error = getattr(run, f"{quantity}_error", None)
            if error is None or np.isnan(error).any():
                return [
                    f"{name_of(run)} has sampling noise, but no standard error of its {quantity}; "
                    "compare it with a run of another solver.seed to see how large the noise is"
                ]
            errors.append(error[own] if site is None else error[own, ..., site])
            names.append(name_of(run))
    if not errors:
        return []
    largest = np.sqrt(sum(each**2 for each in errors)).max()
    # The largest of n normal deviates is about sqrt(2 ln n).
    reach = largest * max(3, sqrt(2 * log(errors[0].size)))
    if threshold >= reach:
        return []
    noisy = listed(dict.fromkeys(names), "and")
    return [
        f"the threshold {threshold:g} is within the noise of {noisy}: with standard errors up to "
        f"{largest:.2g}, chance alone gives differences up to about {reach:.2g}; raise the "
        "threshold, or solver.samples"
    ]


def _between_spins(result: Result, rows: np.ndarray) -> np.ndarray:
    matrices = result.spin_flip_matrix
    return np.zeros((1, 1, 1)) if matrices is None else matrices[rows]


def _values(result: Result, quantity: str, site: int | None) -> np.ndarray:
    if quantity not in QUANTITIES:
        raise InputError(f"quantity {quantity!r} is not known; choose {listed(QUANTITIES)}")
    if site is not None and quantity not in _SITE_QUANTITIES:
        raise InputError(f"a site can be chosen for {listed(_SITE_QUANTITIES)}, not for {quantity}")
    if quantity.endswith("_energy"):
        return getattr(result.energy, quantity.removesuffix("_energy"))
    if quantity == "correlation":
        return recorded_correlation(result)
    if (values := getattr(result, quantity)) is None:
        raise InputError(
            f"{name_of(result)} has no {quantity}; run it with output.{quantity} = true"
        )
    return values if site is None else values[..., chosen_site(result, site)]
