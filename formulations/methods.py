"""The methods, and the names of the seeds that are no method's solution."""

from enum import StrEnum


class Method(StrEnum):
    """A way to solve a problem. Each is equal to the name that users give, and prints as that."""

    ARC_IMPULSE = "arc-impulse"
    ARC_IMPULSE_MASS = "arc-impulse-mass"
    EDELBAUM = "edelbaum"  # the exact solution in that model, as an estimate for Gauss's
    DIRECT_SHOOTING = "direct-shooting"
    DIRECT_COLLOCATION = "direct-collocation"
    INDIRECT = "indirect"

    __repr__ = str.__repr__


ARC_IMPULSE_METHODS = (Method.ARC_IMPULSE, Method.ARC_IMPULSE_MASS)
DIRECT_METHODS = (Method.DIRECT_SHOOTING, Method.DIRECT_COLLOCATION)
EXACT_METHODS = (*DIRECT_METHODS, Method.INDIRECT)
METHODS = (*ARC_IMPULSE_METHODS, *EXACT_METHODS)
ALL_METHODS = tuple(Method)
TABLE, RANDOM = "table", "random guess"
