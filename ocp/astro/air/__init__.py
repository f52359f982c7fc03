"""The atmosphere, and the space weather that drives it."""
