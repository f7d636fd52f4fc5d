"""The files that describe a cluster: tables, matrices, xyz and Wannier90. They know no job."""
