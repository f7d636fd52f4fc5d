"""The state in one symmetry block, cut into tiles. Begin with `orbits.py`."""
