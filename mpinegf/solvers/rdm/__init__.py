"""The two-particle density matrix, with consistent traces and purification."""
