"""Turning equations and loops into machine code, and keeping it between runs."""
