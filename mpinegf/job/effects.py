"""Warnings about keys that do nothing on a cluster, or more than their author is likely to mean."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpinegf.model.cell import nearest_images
from mpinegf.model.graph import loop_phases
from mpinegf.model.lattice import Lattice
from mpinegf.model.phases import with_flux

#: Coordinates in files are rounded, so a smaller share of a length or of a phase counts as none.
_ROUNDING = 1e-4
#: A bond with less than this share of the greatest hopping is hardly one to a nearest neighbour.
_WEAK = 0.1


def idle_flux(lattice: Lattice, flux: float) -> Iterator[str]:
    """Warn if a flux goes through no loop of a cluster, which does not have it yet."""
    acting = lattice.bond_strengths > 0
    spread = _spread(lattice.bond_vectors[acting])
    extents, directions = np.linalg.eigh(spread[:2, :2])
    if extents[0] < _ROUNDING**2 * spread.trace():
        yield (
            f"lattice.flux: the cluster is flat along {_named(directions[:, 0])}, so a field along "
            "z threads nothing; lay the cluster in the xy plane, or use lattice.twist for the flux "
            "through a periodic ring"
        )
        return
    factors = np.asarray(with_flux(lattice, flux).phases)[acting]
    angles = loop_phases(lattice.sites, lattice.bonds[acting], factors)
    if np.abs(angles).max(initial=0) <= _ROUNDING * min(abs(flux) * extents[0], 0.01):
        yield (
            "lattice.flux: no loop of bonds holds a fraction of a flux quantum, so the field "
            "changes no energy and no occupation; it is given in quanta per unit area"
        )


def idle_twist(lattice: Lattice, twist: Sequence[float]) -> Iterator[str]:
    """Warn of a twist along a periodic vector whose edge no bond crosses."""
    assert lattice.positions is not None
    first, second = lattice.positions[lattice.bonds.T]
    crossed = nearest_images(first - second, lattice.periodic_vectors).any(axis=0)
    for vector in lattice.periodic_vectors[~crossed & (np.array(twist) != 0)][:1]:
        yield (
            f"lattice.twist: no bond crosses the edge along {vector.tolist()}, so the phase of "
            "that direction changes no energy and no occupation; check the order of lattice.cell"
        )


def idle_rashba(lattice: Lattice) -> Iterator[str]:
    """Warn if every bond points along z."""
    spread = _spread(lattice.bond_vectors)
    if spread[:2, :2].trace() <= _ROUNDING**2 * spread.trace():
        yield (
            "lattice.rashba: no bond has a part along x or y, so the term vanishes; lay the "
            "cluster in the xy plane"
        )


def idle_pulse(lattice: Lattice, amplitudes: Sequence[Sequence[complex]]) -> Iterator[str]:
    """Warn of the first pulse that is at right angles to every bond."""
    spread = _spread(lattice.bond_vectors)
    for amplitude in map(np.array, amplitudes):
        seen = np.vdot(amplitude, spread @ amplitude).real
        if seen < _ROUNDING**2 * spread.trace() * np.linalg.norm(amplitude) ** 2:
            yield (
                f"the pulse of amplitude {amplitude.tolist()} is at right angles to every bond, "
                "so it does nothing; turn it into a direction in which the cluster extends"
            )
            return


def weak_bonds(lattice: Lattice, key: str, threshold: float | None) -> Iterator[str]:
    """Warn if the term of a `key` goes in full onto bonds with hardly any hopping, or onto none."""
    strengths = np.abs(lattice.hopping)
    strongest = strengths.max(initial=0)
    weak = strengths < _WEAK * strongest * (1 - _ROUNDING)
    if threshold is None and weak.any():
        i, j = lattice.bonds[strengths.argmin()]
        yield (
            f"{key}: acts in full on {weak.sum()} bond(s) that are far weaker than the strongest, "
            f"down to the bond {i}-{j} with |J| = {strengths.min():.3g} beside {strongest:.3g}; "
            "set lattice.bond_threshold to the least |J| of the bonds that are meant, or to 0"
        )
    if threshold and not lattice.full_bonds.any():
        yield (
            f"{key}: acts on no bond, as the greatest |J| is {strongest:.3g}; lower "
            "lattice.bond_threshold"
        )


def _spread(vectors: np.ndarray) -> np.ndarray:
    """Return the mean of d dᵀ over some vectors d."""
    return vectors.T @ vectors / max(len(vectors), 1)


def _named(direction: np.ndarray) -> str:
    if np.abs(direction).min() < _ROUNDING:
        return "xy"[np.abs(direction).argmax()]
    return str([*direction.round(3).tolist(), 0.0])
