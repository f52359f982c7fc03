"""What is derived from a statement's equations: the Hamiltonian, and their tables, kinks and jumps."""
