"""Catalogues of orbits, in the formats that people download and save."""
