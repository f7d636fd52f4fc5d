"""A crystal repeated over a shape: its limits, the places of its orbitals, and its twist."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from mpinegf import limits
from mpinegf.job.boundaries import LEAN, Flags, cell_vectors
from mpinegf.job.table import Refusal, check_length
from mpinegf.model.cell import nearest_images
from mpinegf.model.crystal import Crystal, Hops
from mpinegf.model.lattice import Lattice, grid_points
from mpinegf.readers.doubts import Doubts, VectorDoubt
from mpinegf.readers.positions import Position, as_positions
from mpinegf.readers.wannier90 import Model

Places = tuple[Position, ...] | None

#: Elements below this share of the greatest are tails, whose wrong phase is worth no refusal.
_TAIL = 1e-3


@dataclass(frozen=True)
class Supercell:
    """A cluster of unit cells, with its positions and periodic vectors if they are known."""

    shape: tuple[int, ...]
    periodic: Flags
    doubts: Doubts
    positions: Places = None
    cell: Places = None

    def placed(self, model: Model, positions: Places, cell: Places) -> "Supercell":
        """Add the geometry of a unit cell or of the whole cluster. That of the model comes last."""
        shape, periodic, orbitals = self.shape, self.periodic, len(model.crystal.energies)
        if (sites := prod(shape) * orbitals) > limits.SITES:
            raise Refusal("shape", f"makes {sites} sites, but the limit is {limits.SITES}")
        if positions is None and model.centres is not None and model.cell is not None:
            positions, cell = as_positions(model.centres), cell or as_positions(model.cell)
        if positions is None:
            return replace(self, cell=cell)
        if len(positions) == orbitals and (prod(shape) > 1 or cell):
            vectors = cell_vectors(cell, positions)[: len(shape)]
            if len(vectors) < len(shape):
                raise Refusal(
                    "cell",
                    f"needs the {len(shape)} vector(s) of the unit cell, as positions has one row "
                    "for each orbital",
                )
            places = (grid_points(shape) @ vectors)[:, None] + positions
            positions = as_positions(places.reshape(sites, -1))
            cell = as_positions((vectors * np.array(shape)[:, None])[np.array(periodic)])
        check_length("positions", positions, sites)
        if len(cell_vectors(cell, positions)) not in (0, sum(periodic)):
            raise Refusal(
                "cell", f"needs one vector for each of {sum(periodic)} periodic direction(s)"
            )
        return replace(self, positions=positions, cell=cell or (None if any(periodic) else ()))

    def filled(
        self, crystal: Crystal, twist: np.ndarray, flux: float | None, rashba: float | None
    ) -> tuple[Lattice, bool]:
        """Return the sites and bonds, and whether the `twist` is still to be applied.

        The hopping takes up the twist, unless that must stay a key to reach the Rashba term.
        """
        has_vectors = self.positions is not None and self.cell is not None
        keeps_twist = bool(rashba and has_vectors and twist.any())
        if twist.any() and not keeps_twist:
            self.doubts.rashba_warnings.append(
                "the twist was put into the hopping, and does not reach the Rashba term; give "
                "lattice.rashba and lattice.cell together with lattice.wannier90"
            )
        absorbed = np.zeros(len(twist)) if keeps_twist else twist
        hops = self._fitting(crystal).repeated(self.shape, self.periodic, absorbed)
        if has_vectors:
            detours = self._detours(hops, flux)
            if keeps_twist:  # The key gives each bond the phase of the shortest way only.
                phases = detours @ twist[np.array(self.periodic)]
                hops = hops._replace(elements=hops.elements * np.exp(-1j * phases))
        elif self.positions is not None:
            doubt = (
                "the bonds across a periodic edge were taken at their full length; give "
                "lattice.cell"
            )
            if flux:
                raise Refusal("flux", doubt)
            self.doubts.vectors.append(VectorDoubt(doubt))
        return hops.folded(np.tile(crystal.energies, prod(self.shape))), keeps_twist

    def _fitting(self, crystal: Crystal) -> Crystal:
        directions = len(self.shape)
        if len(dropped := crystal.elements[crystal.offsets[:, directions:].any(axis=1)]):
            self.doubts.warnings.append(
                f"shape has {directions} direction(s), so the elements along the others, of up to "
                f"{np.abs(dropped).max():.3g}, were dropped; give three lengths, and say which are "
                "periodic"
            )
        crystal = crystal.within(self.shape, self.periodic)
        if (elements := prod(self.shape) * len(crystal.elements)) > limits.BONDS:
            raise Refusal(
                "shape", f"makes {elements} elements of wannier90, but the limit is {limits.BONDS}"
            )
        return crystal

    def _detours(self, hops: Hops, flux: float | None) -> np.ndarray:
        """Return by how many periodic vectors each element misses the shortest way; (H, P).

        Such elements are doubted, the strongest first. A `flux` that they spoil is refused.
        """
        cell, sizes = cell_vectors(self.cell, self.positions), np.abs(hops.elements)
        first, second = np.array(self.positions)[hops.pairs.T]
        detours = hops.images[:, np.array(self.periodic)] - nearest_images(first - second, cell)
        wrong = np.flatnonzero(detours.any(axis=1))
        wrong = wrong[np.argsort(-sizes[wrong], kind="stable")]
        if len(wrong):
            wrong = wrong[np.sort(np.unique(detours[wrong], axis=0, return_index=True)[1])]
        for size, shift in zip(sizes[wrong], detours[wrong] @ cell, strict=True):
            message = (
                f"elements of up to {size:.3g} reach halfway round the cluster or further, so the "
                "phase of a field along them is wrong; use a larger shape, and check lattice.cell"
            )
            is_upright = np.linalg.norm(shift[:2]) <= LEAN * np.linalg.norm(shift)
            if flux and not is_upright and size > _TAIL * sizes.max():
                raise Refusal("flux", message)
            self.doubts.vectors.append(VectorDoubt(message, tuple(shift.tolist())))
        return detours
