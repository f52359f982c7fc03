"""Flight in the full, unaveraged dynamics."""
