"""Flyby missions."""
