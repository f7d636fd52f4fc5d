"""Results and checkpoints on disk. Storage knows named arrays, not solvers, and imports no MPI."""
