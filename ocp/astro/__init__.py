"""Orbits, spacecraft and the equations that move them."""
