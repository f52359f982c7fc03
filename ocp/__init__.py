"""What the problem is: its statement, its solution and the physical models."""
