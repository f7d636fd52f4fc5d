"""What the positions of the sites say about their bonds: neighbours and edges."""

from operator import itemgetter

import numpy as np

from mpinegf import limits
from mpinegf.model.cell import close_pairs, twins
from mpinegf.model.lattice import Lattice
from mpinegf.readers.doubts import Doubts, VectorDoubt

#: Coordinates in files are rounded, so distances are not trusted beyond this share.
_ROUNDING = 1e-3


def pairs_within(
    positions: np.ndarray, cell: np.ndarray, cutoff: float, doubts: Doubts
) -> np.ndarray:
    """Return the pairs of sites i < j that are nearer than `cutoff`, in order; shape (B, 2)."""
    found = close_pairs(positions, cell, cutoff * (1 + _ROUNDING), limits.BONDS)
    if found is None:
        raise ValueError(f"makes more than {limits.BONDS} bonds, which is the limit; lower it")
    pairs, distances = found
    # A few such pairs are chance. A whole shell of neighbours is not.
    if 50 * (borderline := np.sum(distances > cutoff * (1 - _ROUNDING))) > len(pairs):
        doubts.warnings.append(
            f"{borderline} pair(s) are about {cutoff:g} apart, so rounding decides whether they "
            "are bonds; choose a cutoff between two shells of neighbours"
        )
    if len(same := pairs[distances < _ROUNDING * cutoff]):
        doubts.warnings.append(
            f"sites {same[0, 0]} and {same[0, 1]} lie at one place, and were bonded; remove one "
            "if it is a copy of the other"
        )
    sites, near = len(positions), pairs[distances < cutoff]
    keys = np.sort(near[near[:, 0] != near[:, 1]] @ [sites, 1])
    keys = keys[np.diff(keys, prepend=-1) > 0]
    if not len(keys):
        raise ValueError(
            f"no two sites are nearer than {cutoff:g}; raise it, in the unit of the positions"
        )
    bonds = np.stack(np.divmod(keys, sites), axis=1)
    if len(bonds) < len(near):
        doubts.warnings.append(
            "the cell is so small that some sites are near several images of one site; each pair "
            "has one bond, where k space would add them up; use a larger cell"
        )
    if len(lone := np.flatnonzero(np.bincount(bonds.ravel(), minlength=sites) == 0)):
        doubts.warnings.append(
            f"{len(lone)} site(s) have no bond, the first being site {lone[0]}; raise the cutoff, "
            "or remove them"
        )
    return bonds


def unsure_bonds(lattice: Lattice) -> list[VectorDoubt]:
    """Describe the bonds whose vector is probably not the one that was meant."""
    if lattice.positions is None or not len(lattice.bonds):
        return []
    doubts = []
    for bond, shift in sorted(
        twins(lattice.bond_vectors, lattice.periodic_vectors), key=itemgetter(0)
    ):
        i, j = lattice.bonds[bond]
        message = (
            f"the bond {i}-{j} spans half of lattice.cell, so it may point either way; use a "
            "larger cell"
        )
        doubts.append(VectorDoubt(message, tuple(shift.tolist())))
    if doubts and len(lattice.periodic_vectors) == lattice.positions.shape[1]:
        return doubts
    lengths = np.linalg.norm(lattice.bond_vectors, axis=1)
    for bond in _outliers(lengths, np.abs(lattice.hopping)):
        if _spans_cluster(lattice, bond, lengths[lengths > 0].min()):
            i, j = lattice.bonds[bond]
            message = (
                f"the bond {i}-{j} seems to cross a periodic edge, but was taken at its full "
                f"length of {lengths[bond]:.4g}; give all periodic vectors in lattice.cell, or "
                "cell = [] for an open cluster"
            )
            return [*doubts, VectorDoubt(message)]
    return doubts


def _outliers(lengths: np.ndarray, strengths: np.ndarray) -> list[int]:
    """Return bonds that follow a gap in the lengths, or are long although they are strong."""
    order = np.argsort(lengths, kind="stable")
    order = order[(lengths[order] > 0) & (strengths[order] > 0)]
    if not len(order):
        return []
    # Second neighbours on the honeycomb lattice are √3 times as far as first ones.
    gaps = order[1:][lengths[order[1:]] > 1.8 * lengths[order[:-1]]]
    strong = order[strengths[order] >= 0.5 * strengths[order[0]]]
    return [*gaps, *strong[lengths[strong] > 1.8 * lengths[order[0]]][-1:]]


def _spans_cluster(lattice: Lattice, bond: int, spacing: float) -> bool:
    """Whether a bond is most of the row of sites that it lies on."""
    assert lattice.positions is not None
    length = np.linalg.norm(vector := lattice.bond_vectors[bond])
    places = lattice.positions - lattice.positions[lattice.bonds[bond, 0]]
    along = places @ vector / length
    in_row = np.sum(places**2, axis=1) - along**2 < (0.75 * spacing) ** 2
    return bool(length > 0.7 * np.ptp(along[in_row]))
