"""Transfers in Edelbaum's averaged model."""
