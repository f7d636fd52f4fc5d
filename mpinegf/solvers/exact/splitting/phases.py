"""exp(-i D τ) on a panel, where D is the interaction.

With the occupations m of the lane's spin and n of the run's,

    D = E(m) + E(n) + Σ_i n_i (U_i m_i + Σ_j V_ij m_j),

where E is the energy of one spin in V and its background. The sum becomes a product of phases
over the occupied sites, which is taken from `Halves`.
"""

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH, add_product, load, store, zero
from mpinegf.solvers.exact.splitting.hopping import PanelAction
from mpinegf.solvers.exact.tiled.sweeps import Sweep


class Phases:
    """The interaction D, on the panels of a sweep."""

    def __init__(self, sweep: Sweep, interaction: Interaction, dtype: type) -> None:
        self._halves, self._dtype = sweep.halves, dtype
        lanes, V = sweep.basis.filled(sweep.lane_sites), interaction.between
        energies = np.c_[lanes * interaction.on_site, np.zeros(len(lanes))]
        self._of_runs = np.zeros(0)
        if V is not None:
            of_lanes, self._of_runs = (
                ((each @ V / 2 + interaction.background_potential) * each).sum(axis=1)
                for each in (lanes, sweep.basis.filled(sweep.occupied))
            )
            energies += np.c_[lanes @ V, of_lanes]
        # For each panel, what a particle costs on each site, and last the energy of the lane.
        self._energies = energies.reshape(-1, WIDTH, energies.shape[1]).swapaxes(1, 2).copy()
        self._nodes = aligned_zeros((len(self._halves.sites), WIDTH), dtype)
        self._nodes[1] = 1

    def propagator(self, duration: float) -> PanelAction:
        """Return exp(-i D duration)."""
        of_sites, of_runs = (
            np.exp(-1j * duration * each).astype(self._dtype)
            for each in (self._energies, self._of_runs)
        )
        tables = *self._halves, self._nodes
        return lambda number, panel: _turn(of_sites[number], of_runs, *tables, panel)


@kernel
def _turn(
    of_sites: np.ndarray,
    of_runs: np.ndarray,
    parents: np.ndarray,
    sites: np.ndarray,
    nodes: np.ndarray,
    products: np.ndarray,
    panel: np.ndarray,
) -> None:
    store(products, 0, 0, load(of_sites, len(of_sites) - 1, 0))
    for node in range(2, len(products)):
        parent, added = load(products, parents[node], 0), load(of_sites, sites[node], 0)
        store(products, node, 0, add_product(zero(panel), parent, added))
    for row in range(len(nodes)):
        run = add_product(zero(panel), load(products, nodes[row, 0], 0), load(panel, row, 0))
        if len(of_runs):
            run = add_product(zero(panel), of_runs[row], run)
        store(panel, row, 0, add_product(zero(panel), load(products, nodes[row, 1], 0), run))
