"""The physics: lattices, initial states, drives and observables. No MPI and no files."""
