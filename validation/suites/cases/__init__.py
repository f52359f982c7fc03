"""Published and recomputed cases, as data and as problems."""
