"""The memory that the compiled shooting code works in.

Records of fixed size pass between compiled functions as one pointer, and let one compiled driver serve every model.
"""

import numpy as np

from formulations.machine_code.jit import LANES
from formulations.machine_code.stepper import stepper_fields

MAX_STATES = 16
MAX_SCALARS = 8
MAX_CONSTRAINTS = 8
MAX_NUMBERS = 160
MAX_ARCS = 64
MAX_LAWS = 1 + MAX_SCALARS + MAX_CONSTRAINTS * (1 + MAX_SCALARS)
MAX_POINT = 3 * MAX_STATES + 4

# Where an iterate keeps its unknowns.
INITIAL = 0  # a state's costate, or its value if the start is free
END_MULTIPLIER = INITIAL + MAX_STATES
LEAN = END_MULTIPLIER + MAX_STATES  # the multiplier of a constraint that the path ends on
END_TIME = LEAN + 1
REST_MULTIPLIER = END_TIME + MAX_ARCS
NODE = REST_MULTIPLIER + MAX_ARCS  # states and costates at the start of each later arc, if it has its own
MAX_UNKNOWNS = NODE + 256
MAX_ROWS = MAX_UNKNOWNS + MAX_ARCS

_WIDTH = MAX_POINT * (1 + MAX_UNKNOWNS + LANES)

# How a solve ends.
SOLVED, DIVERGED, UNSETTLED, BEATEN, NO_LAW = range(5)
OUTCOMES = (
    "solved",
    "Newton's method did not converge",
    "the arc structure did not settle",
    "dearer than a solution already found",
    "it needs a kind of arc that the indirect method lacks",
)

ITERATE = np.dtype(
    [
        ("arcs", "i8"),
        ("has_nodes", "i8"),  # multiple shooting, for paths too unstable to be shot in one go
        ("value", "f8", MAX_UNKNOWNS),
        ("constraint", "i1", MAX_ARCS),  # the constraint that each arc rides, or -1
        ("level", "i1", (MAX_ARCS, MAX_SCALARS)),
    ],
    align=True,
)

# One problem's numbers. NaN marks a free start, end or duration.
CASE = np.dtype(
    [
        ("numbers", "f8", MAX_NUMBERS),  # parameters, lower bounds, upper bounds
        ("start", "f8", MAX_STATES),
        ("end", "f8", MAX_STATES),
        ("duration", "f8"),
        ("domain", "f8", (MAX_STATES, 2)),
        ("sharpness", "f8"),  # integration tolerance over residual tolerance: under 1 where errors grow along the path
        ("time_scale", "f8"),
        ("cost_scale", "f8"),
        ("state_scale", "f8", MAX_STATES),
        ("control_scale", "f8", MAX_SCALARS),
        ("constraint_scale", "f8", MAX_CONSTRAINTS),
        ("end_scale", "f8", MAX_STATES),
    ],
    align=True,
)

# A model's sizes and the addresses of its compiled equations.
SYSTEM = np.dtype(
    [
        ("states", "i8"),
        ("scalars", "i8"),
        ("controls", "i8"),
        ("constraints", "i8"),
        ("end_conditions", "i8"),
        ("parameters", "i8"),
        ("size", "i8"),  # of a point: states, costates, time, cost, free multiplier, end multipliers
        ("is_linear", "i8", MAX_SCALARS),
        ("control_row", "i8", MAX_SCALARS),
        ("law", "i8", (MAX_CONSTRAINTS + 1, MAX_SCALARS + 1)),  # by constraint + 1 and held control + 1; -1 if none
        ("flow", "i8", MAX_LAWS),
        ("watch", "i8", MAX_LAWS),
        ("junction", "i8"),
        ("terminal", "i8"),
    ],
    align=True,
)

WORK = np.dtype(
    [
        ("system", SYSTEM),
        ("driver", "i8"),  # the address of `driver.run`
        ("numbers", "f8", MAX_SCALARS + 1 + MAX_NUMBERS + MAX_STATES + 1),
        ("step_limit", "i8"),  # for one pass over all arcs
        ("steps_left", "i8"),
        ("effort_left", "i8"),  # integration steps for the whole solve: a bound on time that is the same on every run
        ("cost", "f8"),
        ("miss", "f8"),
        *stepper_fields(MAX_POINT, _WIDTH),
        # Newton's method
        ("rows", "i8"),
        ("columns", "i8"),
        ("slot", "i8", MAX_UNKNOWNS),
        ("column_scale", "f8", MAX_UNKNOWNS),
        ("residual", "f8", MAX_ROWS),
        ("jacobian", "f8", (MAX_UNKNOWNS, MAX_ROWS)),  # by column
        ("factored_rows", "i8"),
        ("factored_columns", "i8"),
        ("factored_slot", "i8", MAX_UNKNOWNS),
        ("factored_scale", "f8", MAX_UNKNOWNS),
        ("row_weight", "f8", MAX_ROWS),
        ("reflectors", "f8", (MAX_UNKNOWNS, MAX_ROWS + MAX_UNKNOWNS)),
        ("diagonal", "f8", MAX_UNKNOWNS),
        ("right_side", "f8", MAX_ROWS + MAX_UNKNOWNS),
        ("step", "f8", MAX_UNKNOWNS),
        ("correction", "f8", MAX_UNKNOWNS),
        ("trial", ITERATE),
        # continuation
        ("stage_case", CASE),
        ("reached", ITERATE),
        ("tangent", ITERATE),
        ("reference_residual", "f8", MAX_ROWS),
        # samples along the path: rows of (point, watched values)
        ("samples_per_step", "i8"),
        ("sample_count", "i8"),
        ("first_sample", "i8", MAX_ARCS + 1),
        ("samples", "f8", 2_000_000),
    ],
    align=True,
)
