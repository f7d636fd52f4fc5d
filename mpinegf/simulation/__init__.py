"""The one loop that all methods share, and everything around it."""
