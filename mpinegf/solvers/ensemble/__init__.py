"""The stochastic mean field: Hartree dynamics of random initial states, averaged."""
