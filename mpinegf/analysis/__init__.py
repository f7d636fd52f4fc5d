"""What is made from results: tables, spectra and comparisons. No MPI."""
