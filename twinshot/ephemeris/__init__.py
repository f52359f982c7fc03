"""Histories of real orbits, with their frames and time scales."""
