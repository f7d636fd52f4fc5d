"""Reproduces Hermanns, Schlünzen and Bonitz, Phys. Rev. B 90, 125111 (2014)."""
