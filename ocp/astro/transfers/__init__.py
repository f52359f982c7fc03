"""A low-thrust transfer as the user states it, in either averaged model."""
