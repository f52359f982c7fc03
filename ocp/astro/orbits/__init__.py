"""Orbits: elements, frames and times, ephemerides, the Earth and its shadow, and other bodies."""
