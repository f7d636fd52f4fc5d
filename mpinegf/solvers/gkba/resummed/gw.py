"""The GW approximation."""

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.resummed.fluctuations import Fluctuations
from mpinegf.solvers.gkba.resummed.resummation import Resummation


class Gw(Resummation):
    """Screening by density fluctuations, which also correlates particles of the same spin.

    With equal spins the equation splits into a charge part, C↑↓ + C↑↑, and a spin part,
    C↑↓ - C↑↑, each a quarter of the size. Their mean is C↑↓.
    """

    @staticmethod
    def channels(sectors: Sectors, symmetry: Symmetry) -> list[Channel]:
        signs = (1.0, -1.0) if sectors.shared else (1.0,)
        parts = (Fluctuations.blocks(sectors, symmetry, sign, 1 / len(signs)) for sign in signs)
        return [channel for part in parts for channel in part]
