"""The two-time Kadanoff-Baym equations.

A *row* of a two-time function X is X(t, t') for one t and all t' up to it. It has the shape
(J, 2, N, M): this rank's columns j of the matrix X_ij; the lesser component X^< and the spectral
one X^> - X^<; the index i; and the nodes t'. Axes for R times t and S distinct spins come first.
All other values follow from X(t', t) = -X(t, t')†.
"""
