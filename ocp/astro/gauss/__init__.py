"""Gauss's averaged model: its equations, a transfer's numbers in it, and its solutions."""
