"""Checks in Gauss's model. They average an answer's burns afresh, and share only the model with the solvers."""
