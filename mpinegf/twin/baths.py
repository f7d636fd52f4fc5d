"""Leads, loss and gain in the site basis (Tuovinen et al., Phys. Rev. Lett. 130, 246301).

With Γ the sum of the rates, H = h_HF - iΓ/2 takes the place of h_HF in (7) and (8), and each bath
adds its inflow J to dρ/dt. Its current into the cluster is tr(J - Γρ). Loss has J = 0, and gain has
J = Γ. A lead has one further matrix F for each pole ζ, η of its Fermi function:

    J = Γ/2 + T Σ η (Γ F + h.c.),        dF/dt = i + i F H† - (iμ + Tζ) F,        F(0) = 0.
"""

import numpy as np

from mpinegf.model.baths import Bath
from mpinegf.model.fermi import pole_count, poles
from mpinegf.model.problem import Problem

#: The reach of the poles, in units of the fastest rate of a problem.
REACH = 150


class Reservoir:
    """A bath, on the n = 2N spin-orbitals. Of F it keeps the rows on which Γ is not zero."""

    def __init__(self, bath: Bath, problem: Problem) -> None:
        self.bath, self.rates = bath, bath.rates(problem.lattice.sites).ravel()
        self.rows = np.eye(len(self.rates))[self.rates > 0]
        self.temperature = T = bath.lead.temperature if bath.lead else 0.0
        reach = REACH * problem.scales.fastest(interaction_weight=8)
        self.zeta, self.eta = poles(pole_count(T, reach) if T else 0)
        self.shape = len(self.zeta), *self.rows.shape

    def inflow(self, F: np.ndarray) -> np.ndarray:
        """Return J."""
        coupled = self.rates[:, None] * self.rows.T @ np.tensordot(self.eta, F, 1)
        gain = self.bath.filling * np.diag(self.rates)
        return gain + self.temperature * (coupled + coupled.conj().T)

    def rate(self, F: np.ndarray, H: np.ndarray, start: float) -> np.ndarray:
        """Return dF/dt, in the segment that starts at a time."""
        mu = self.bath.lead.potential(start) if self.bath.lead else 0.0
        decay = 1j * mu + self.temperature * self.zeta[:, None, None]
        return 1j * (self.rows + F @ H.conj().T) - decay * F

    def current(self, F: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Return the flow of each spin into the cluster."""
        flows = self.inflow(F).diagonal() - self.rates * rho.diagonal()
        return flows.real.reshape(2, -1).sum(axis=1)
