"""The files that other programs write: xyz, MatrixMarket, NumPy and Wannier90."""
