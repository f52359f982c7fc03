"""The checks on a solution. Each works from the solution's table alone, and is scaled to the size of the problem."""

from validation.checks.check import Check

__all__ = ["Check"]
