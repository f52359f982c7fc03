"""Catalogues, cost matrices and tours."""
