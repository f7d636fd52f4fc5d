"""Propagation that takes the hopping and the interaction in turns."""
