"""The self-energies that sum a series: both T-matrices, and GW."""
