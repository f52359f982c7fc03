"""Transfers in Gauss's averaged model."""
