"""Distribution of arrays over MPI ranks, and the care of an MPI launch."""
