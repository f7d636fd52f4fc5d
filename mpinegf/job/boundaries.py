"""Boundaries, twist and flux: how the keys must fit the periodic directions."""

from math import ceil, floor, isclose

import numpy as np

from mpinegf.job.table import Refusal
from mpinegf.model.phases import face_areas
from mpinegf.readers.doubts import Doubts, VectorDoubt
from mpinegf.readers.positions import Position

Flags = tuple[bool, ...]

#: A flux need only be given to six digits.
_FLUX_ROUNDING = 5e-6
#: The vectors of a relaxed cell may lean by this angle where they should be upright.
LEAN = 1e-4


def periodic_flags(periodic: bool | Flags | None, directions: int) -> Flags:
    """Tell of each direction of a shape whether it is periodic."""
    if not isinstance(periodic, tuple):
        return (bool(periodic),) * directions
    if len(periodic) != directions:
        raise Refusal("periodic", f"needs one flag, or one for each of {directions} directions")
    return periodic


def doubt_length_two(shape: tuple[int, ...], periodic: Flags, doubts: Doubts) -> None:
    """Tell of the directions of a shape in which one bond stands for both ways round."""
    axes = np.flatnonzero((np.array(shape) == 2) & periodic)
    if len(axes):
        doubts.notes.append(
            "a periodic direction of length 2 has one bond, where HPhi and k space count two; "
            "for their results without a pulse, flux or rashba double its J, with one hopping for "
            "each direction"
        )
    for axis in axes:
        message = (
            f"the bond along {'xyz'[axis]} spans half of a periodic direction of length 2, so it "
            "has no single direction; a pulse, flux or rashba takes it as in an open direction, "
            "unlike k space; use a length of 3 or more, or make that direction open"
        )
        doubts.vectors.append(VectorDoubt(message, tuple(np.eye(len(shape))[axis].tolist())))


def cell_vectors(
    cell: tuple[Position, ...] | None, positions: tuple[Position, ...] | None
) -> np.ndarray:
    """Return the periodic vectors, checked against the positions; shape (P, dimensions)."""
    dimensions = len(positions[0]) if positions else 0
    if cell and not dimensions:
        raise Refusal("cell", "needs the places of the sites; give lattice.positions")
    if cell and len(cell[0]) != dimensions:
        raise Refusal("cell", f"each vector needs {dimensions} number(s), as each position has")
    return np.array(cell or ()).reshape(len(cell or ()), dimensions)


def twist_phases(twist: tuple[float, ...] | None, periodic: Flags) -> np.ndarray:
    """Return the twist of each direction, which is 0 if that is open."""
    phases, flags, given = np.zeros(len(periodic)), np.array(periodic, bool), np.array(twist or ())
    if len(given) == len(flags) and not given[~flags].any():
        return given
    if len(given) == flags.sum():
        phases[flags] = given
    elif given.any():
        raise Refusal(
            "twist",
            f"needs one phase for each of the {flags.sum()} periodic direction(s), but has "
            f"{len(given)}; a shape gets them from periodic, and any other lattice from cell",
        )
    return phases


def fitted_flux(flux: float, cell: np.ndarray, crossed: np.ndarray) -> float:
    """Round a flux to whole quanta through each face of a torus, or refuse it.

    Only those vectors of the `cell` close a torus whose edge is `crossed` by a bond.
    """
    if cell.shape[1] < 2:
        raise Refusal(
            "flux",
            "needs the x and y of each site, from a shape or from positions; for the flux through "
            "a ring, use lattice.twist",
        )
    lengths = np.linalg.norm(cell, axis=1)
    for (a, b), signed in face_areas(cell).items():
        quanta = flux * (area := abs(signed))
        if area < LEAN * lengths[a] * lengths[b] and abs(quanta) < 10 * LEAN:
            continue  # The field runs along this face.
        if isclose(quanta, round(quanta), rel_tol=_FLUX_ROUNDING):
            flux = round(quanta) / area
        elif crossed[a] and crossed[b]:
            raise Refusal(
                "flux",
                f"puts {quanta:.7g} flux quanta through a torus of area {area:.7g}, where only a "
                f"whole number fits; the nearest values are {floor(quanta) / area:.10g} and "
                f"{ceil(quanta) / area:.10g}",
            )
    return flux
