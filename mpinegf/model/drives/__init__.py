"""Drives: everything that makes the Hamiltonian depend on time for t >= 0."""

from mpinegf.model.drives.base import Drive, SmoothDrive
from mpinegf.model.drives.custom import Custom
from mpinegf.model.drives.fields import Pulse, Zeeman
from mpinegf.model.drives.potentials import BOTH_SPINS, Kick, Step
from mpinegf.model.drives.projectile import Projectile
from mpinegf.model.drives.quench import Quench

__all__ = [
    "BOTH_SPINS",
    "Custom",
    "Drive",
    "Kick",
    "Projectile",
    "Pulse",
    "Quench",
    "SmoothDrive",
    "Step",
    "Zeeman",
]
