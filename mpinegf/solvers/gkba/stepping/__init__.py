"""The one-particle state, and the time stepping that all self-energies share."""
