"""The second Born approximation, with its terms kept apart or folded into one matrix."""
