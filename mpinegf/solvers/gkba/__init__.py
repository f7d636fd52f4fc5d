"""The generalized Kadanoff-Baym ansatz with Hartree-Fock propagators, in a co-moving frame."""
