"""Numerical building blocks that the direct and the indirect methods share."""
