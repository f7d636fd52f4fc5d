"""From which side a cluster is drawn: along z, or face on if it is flat."""

from typing import NamedTuple

import numpy as np

from mpinegf.analysis.structure import nearest_spacing, spelled


class View(NamedTuple):
    """The plane of a map.

    Attributes
    ----------
    basis : (2, dimensions) float
        The directions to the right and upwards, orthonormal.
    deep
        Whether sites lie behind each other, which is then along z.
    """

    basis: np.ndarray
    deep: bool = False

    @classmethod
    def of(cls, positions: np.ndarray, shape: tuple[int, ...] | None = None) -> "View":
        """Choose the plane for positions in two or three dimensions, or for their `shape`."""
        axes = np.eye(positions.shape[1])
        if len(axes) == 2 or not np.ptp(positions[:, 2]):
            return cls(axes[:2])
        if shape:
            return (
                cls(axes[[int(shape[0] == 1 < shape[1]), 2]])
                if 1 in shape
                else cls(axes[:2], deep=True)
            )
        normal = _normal(positions)
        if normal is None:
            return cls(axes[:2], deep=True)
        # The two axes that lie best in the plane, turned into it.
        kept = np.delete(axes, np.abs(normal).argmax(), axis=0)
        turned, lengths = np.linalg.qr((kept - np.outer(kept @ normal, normal)).T)
        return cls((turned * np.sign(lengths.diagonal())).T)

    def names(self, prefix: str = "") -> list[str]:
        """Name the two directions, as "x", or with the prefix "q" as "q_x"."""
        return [
            "_".join(filter(None, (prefix, "xyz"[direction.argmax()])))
            if np.count_nonzero(direction) == 1
            else f"{prefix or 'position'} along {spelled(direction)}"
            for direction in self.basis
        ]


def _normal(positions: np.ndarray) -> np.ndarray | None:
    """Return the normal of a flat cluster, if possible a coordinate axis; None for any other.

    A cluster is flat if it is much thinner than wide, and too thin for a site to hide another.
    """
    centred = positions - positions.mean(axis=0)
    principal = np.linalg.eigh(centred.T @ centred)[1].T
    (thickness, width, _), spacing = (
        np.ptp(centred @ principal.T, axis=0),
        nearest_spacing(positions),
    )
    if thickness >= min(0.99 * spacing, max(width / 2, spacing / 10)):
        return None
    upright = np.flatnonzero(np.ptp(centred, axis=0) <= thickness + spacing / 10)
    return np.eye(3)[upright[-1]] if len(upright) else principal[0]
