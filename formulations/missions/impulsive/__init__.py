"""Transfers by impulses: the textbook manoeuvres, and the best two and three burns."""
