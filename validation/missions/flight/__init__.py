"""Propagations, held against real histories."""
