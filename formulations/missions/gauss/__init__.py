"""Transfers between any closed orbits, with free steering, eclipses and a duty cycle."""
