"""Transfers between circular orbits in Edelbaum's averaged model: analytic estimates, seeds and exact solves."""
