"""Averaged solutions flown in the full dynamics."""
