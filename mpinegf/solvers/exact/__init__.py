"""Exact dynamics of the many-body state, kept as a matrix that is distributed by rows."""
