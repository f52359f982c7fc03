"""The names of the methods, and of the seeds that are no method's answer."""

ARC_IMPULSE_METHODS = ("arc-impulse", "arc-impulse-mass")
DIRECT_METHODS = ("direct-shooting", "direct-collocation")
EXACT_METHODS = (*DIRECT_METHODS, "indirect")
METHODS = (*ARC_IMPULSE_METHODS, *EXACT_METHODS)
ALL_METHODS = (*ARC_IMPULSE_METHODS, "edelbaum", *EXACT_METHODS)  # with a lower rung's exact answer as an estimate
TABLE, RANDOM = "table", "random guess"
