"""Drives: everything that makes the Hamiltonian depend on time for t >= 0."""

from mpinegf.model.drives.custom import Custom
from mpinegf.model.drives.projectile import Projectile
from mpinegf.model.drives.standard import BOTH_SPINS, Drive, Kick, Pulse, Quench, Step, Zeeman

__all__ = [
    "BOTH_SPINS",
    "Custom",
    "Drive",
    "Kick",
    "Projectile",
    "Pulse",
    "Quench",
    "Step",
    "Zeeman",
]
