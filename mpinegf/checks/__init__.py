"""Checks of a run that take further runs: of its time step, and of its theory."""
