"""Which objects to visit, in what order and when."""
