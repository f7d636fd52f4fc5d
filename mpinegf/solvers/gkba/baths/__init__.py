"""Open clusters: a frame that is not unitary, the inflow from baths, and their time steps."""
