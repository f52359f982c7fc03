"""Impulsive transfers."""
