"""Numerical building blocks: compilation, BLAS access and quadrature weights."""
