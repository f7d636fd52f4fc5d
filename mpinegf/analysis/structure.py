"""Static structure factors, from the correlations of the occupations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpinegf.analysis.runs import Run, doubts, loaded, name_of
from mpinegf.errors import InputError
from mpinegf.model.lattice import Lattice, grid_points
from mpinegf.storage.results import Result
from mpinegf.values import is_list, list_of, real

#: The weights of the correlations between two spins, for n↑ + n↓ and for n↑ - n↓.
_WEIGHTS = np.array([[[1.0, 1.0], [1.0, 1.0]], [[1.0, -1.0], [-1.0, 1.0]]])
_MOST_WAVE_VECTORS, _AT_ONCE = 100_000, 512
#: A wave fits a periodic cell if it closes to within this share of a period.
_CLOSED = 1e-3


@dataclass(frozen=True, eq=False)
class StructureFactor:
    """The fluctuations of the charge and of the spin along z, by wave vector.

    Attributes
    ----------
    time : (time,) float
    q : (wave vector, direction) float
        In the inverse unit of the positions.
    charge, spin : (time, wave vector) float
        S(q, t) of n↑ + n↓ and of n↑ - n↓. The second is four times that of S_z.
    warnings
        Reasons for doubt, such as a wave that does not fit a periodic cluster.
    """

    time: np.ndarray
    q: np.ndarray
    charge: np.ndarray
    spin: np.ndarray
    warnings: tuple[str, ...]


def structure_factor(run: Run, q: ArrayLike | None = None) -> StructureFactor:
    """Return the structure factors of a run with `output.correlations`.

    With A_i = n_i↑ ± n_i↓ on N sites,

        S(q, t) = Σ_ij exp(-i q·(r_i - r_j)) (<A_i A_j> - <A_i><A_j>) / N.

    Parameters
    ----------
    run
        A result, or its file.
    q
        One wave vector or several, each with a number for every direction of the cluster.
        The default is the cluster's own grid, which is q = 2π n / L for a `shape`.

    Returns
    -------
    StructureFactor
        S(q, t) of the charge and of the spin.

    Examples
    --------
    >>> changes = ["output.correlations=true", "solver.t_end=1"]
    >>> result = mpinegf.run("jobs/paper/release4.toml", overrides=changes)
    >>> mpinegf.structure_factor(result, q=[1.5708, 3.1416]).spin[-1].round(2)
    array([0.45, 0.66])
    """
    result = loaded(run)
    correlation, lattice = result.dataset("correlation"), _placed_lattice(result)
    assert lattice.positions is not None
    dimensions = lattice.positions.shape[1]
    q = wave_grid(result).reshape(-1, dimensions) if q is None else _checked(q, dimensions)
    factors = np.empty((2, len(result.time), len(q)))
    for first in range(0, len(q), _AT_ONCE):
        span = slice(first, first + _AT_ONCE)
        phases = lattice.positions @ q[span].T
        # The correlations are real and symmetric, so cosines and sines do not mix.
        waves = np.stack([np.cos(phases), np.sin(phases)])
        for row, by_spin in enumerate(correlation):
            matrices = np.tensordot(_WEIGHTS, by_spin / lattice.sites)
            factors[:, row, span] = (waves * (matrices[:, None] @ waves)).sum(axis=(1, 2))

    warnings, periods = doubts(result), q @ lattice.periodic_vectors.T / (2 * np.pi)
    if len(unfit := q[(np.abs(periods - np.rint(periods)) > _CLOSED).any(axis=1)]):
        warnings.append(
            f"q = {spelled(unfit[0])} does not fit the periodic cluster, so its structure factor "
            "depends on where the edge is; take a multiple of 2π / L along a periodic length L"
        )
    return StructureFactor(result.time, q, factors[0], factors[1], tuple(warnings))


def wave_grid(result: Result, plane: np.ndarray | None = None) -> np.ndarray:
    """Return the default wave vectors, shape (..., along y, along x, direction).

    Given two directions that span the `plane` of a flat cluster, the grid lies in that plane.
    """
    lattice = _placed_lattice(result)
    assert lattice.positions is not None
    basis = np.eye(lattice.positions.shape[1])
    if lattice.shape:
        box, counts, lowest = np.diag(lattice.shape), np.array(lattice.shape), np.zeros(1)
    else:
        cell = lattice.periodic_vectors
        if plane is not None and np.allclose(
            cell @ plane.T @ plane, cell, atol=_CLOSED * np.abs(cell).max(initial=0)
        ):
            basis = plane
        box, reach = _box(lattice.positions @ basis.T, cell @ basis.T)
        if np.prod(2 * reach + 1) > _MOST_WAVE_VECTORS:
            raise InputError(
                f"the cluster of {name_of(result)} is so wide that its grid has more than "
                f"{_MOST_WAVE_VECTORS} wave vectors; give the q that you want"
            )
        counts, lowest = 2 * reach.astype(int) + 1, -reach
    waves = 2 * np.pi * (grid_points(counts.tolist()) + lowest) @ np.linalg.inv(box).T
    return (waves @ basis).reshape(*counts[::-1], -1) + 0.0


def spelled(q: np.ndarray) -> str:
    """Write a wave vector for people."""
    return f"({', '.join(f'{each:.3g}' for each in q.round(12) + 0.0)})"


def nearest_spacing(positions: np.ndarray) -> float:
    """Return the usual distance from a site to the nearest other place."""
    from scipy.spatial import KDTree

    places = np.unique(positions, axis=0)
    return float(np.median(KDTree(places).query(places, 2)[0][:, 1])) if len(places) > 1 else 1.0


def _placed_lattice(result: Result) -> Lattice:
    if not result.job.lattice.dimensions:
        raise InputError(
            f"a structure factor needs the places of the sites, which {name_of(result)} lacks; "
            "run it with lattice.positions"
        )
    return result.job.lattice.build()


def _box(places: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of a box around a cluster, and how many spacings of its sites each holds.

    The periodic vectors come first. The other edges are at right angles to them, and one spacing
    longer than the cluster. They hold none if the cluster is flat that way.
    """
    spacing = nearest_spacing(places)
    across = np.linalg.qr(np.vstack([cell, np.eye(places.shape[1])]).T).Q.T[len(cell) :]
    widths = np.ptp(places @ across.T, axis=0)
    box = np.vstack([cell, across * (widths + spacing)[:, None]])
    extended = np.append(np.ones(len(cell)), widths > spacing / 10)
    return box, np.rint(np.linalg.norm(box, axis=1) / spacing) * extended


def _checked(q: Any, dimensions: int) -> np.ndarray:
    try:
        vectors = list_of(list_of(real), _MOST_WAVE_VECTORS)(q)
    except ValueError as error:
        raise InputError(f"q: {error}") from None
    if dimensions > 1 and is_list(q) and not any(map(is_list, q)):  # One vector.
        vectors = (tuple(each[0] for each in vectors),)
    if {len(each) for each in vectors} != {dimensions}:
        raise InputError(
            f"q: a wave vector needs one number for each of the cluster's {dimensions} direction(s)"
        )
    return np.array(vectors)
