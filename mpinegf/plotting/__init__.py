"""Pictures of runs. No MPI and no display."""
