"""The GW approximation."""

from mpinegf.solvers.gkba.channel import Channel
from mpinegf.solvers.gkba.fluctuations import Fluctuations
from mpinegf.solvers.gkba.resummation import Resummation


class Gw(Resummation):
    """Screening by density fluctuations, which also correlates particles of the same spin.

    With equal spins the equation splits into a charge part, C↑↓ + C↑↑, and a spin part,
    C↑↓ - C↑↑, each a quarter of the size. Their mean is C↑↓.
    """

    @staticmethod
    def channels(spins: int, sites: int) -> list[Channel]:
        signs = (1.0, -1.0) if spins == 1 else (1.0,)
        return [Fluctuations(spins, sites, sign) for sign in signs]
