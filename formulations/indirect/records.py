"""The memory that the compiled shooting code works in.

Records of fixed size pass between compiled functions as one pointer, and let one compiled driver serve every model.
A `System` is a model's equations, a `Case` one problem's numbers, an `Iterate` a trial answer, and the `Workspace`
all that a solve writes on its way.
"""

from typing import Annotated

from formulations.machine_code.jit import LANES
from formulations.machine_code.record import Record
from formulations.machine_code.stepper import DENSE_ROWS, STAGE_ROWS, Stepper
from ocp.statement import Array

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
END_CONSTRAINT = END_MULTIPLIER + MAX_STATES  # the multiplier of a constraint that the path ends on
END_TIME = END_CONSTRAINT + 1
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


class Iterate(Record):
    """The unknowns of the boundary-value problem, and the sequence of arcs that they belong to."""

    arcs: int
    has_nodes: int  # multiple shooting, for paths too unstable to be shot in one go
    value: Annotated[Array, MAX_UNKNOWNS]  # from INITIAL to NODE, as above
    constraint: Annotated[Array, MAX_ARCS, "i1"]  # each arc's active constraint, or -1
    level: Annotated[Array, (MAX_ARCS, MAX_SCALARS), "i1"]  # LOWER, UPPER or INTERIOR, by arc and control


class Case(Record):
    """One problem's numbers and scales: a `Statement` without its model. NaN marks a free start, end or duration."""

    numbers: Annotated[Array, MAX_NUMBERS]  # parameters, lower bounds, upper bounds
    start: Annotated[Array, MAX_STATES]
    end: Annotated[Array, MAX_STATES]
    duration: float
    domain: Annotated[Array, (MAX_STATES, 2)]
    sharpness: float  # integration tolerance over residual tolerance: under 1 where errors grow along the path
    time_scale: float
    cost_scale: float
    state_scale: Annotated[Array, MAX_STATES]
    control_scale: Annotated[Array, MAX_SCALARS]
    constraint_scale: Annotated[Array, MAX_CONSTRAINTS]
    end_scale: Annotated[Array, MAX_STATES]


class System(Record):
    """A model's sizes and the addresses of its compiled equations, which `pontryagin.Conditions` describes."""

    states: int
    scalars: int
    controls: int
    constraints: int
    end_conditions: int
    parameters: int
    size: int  # of a point: states, costates, time, cost, free multiplier, end multipliers
    is_linear: Annotated[Array, MAX_SCALARS, "i8"]
    control_row: Annotated[Array, MAX_SCALARS, "i8"]
    # By constraint + 1 and held control + 1; -1 if there is none.
    law: Annotated[Array, (MAX_CONSTRAINTS + 1, MAX_SCALARS + 1), "i8"]
    throttle: Annotated[Array, MAX_CONSTRAINTS, "i8"]  # the scalar control that can hold each constraint, or -1
    flow: Annotated[Array, MAX_LAWS, "i8"]
    watch: Annotated[Array, MAX_LAWS, "i8"]
    junction: int
    terminal: int


class Workspace(Record, Stepper):
    """One thread's working memory."""

    system: System
    driver: int  # the address of `driver.run`
    numbers: Annotated[Array, MAX_SCALARS + 1 + MAX_NUMBERS + MAX_STATES + 1]
    step_limit: int  # for one pass over all arcs
    steps_left: int
    effort_left: int  # integration steps for the whole solve: a bound on time that is the same on every run
    is_stopped: Annotated[Array, 1, "i8"]  # set from another thread, when the time limit is reached
    cost: float
    miss: float  # the largest residual
    # The integrator
    point: Annotated[Array, _WIDTH]
    stage_point: Annotated[Array, _WIDTH]
    stages: Annotated[Array, (STAGE_ROWS, _WIDTH)]
    output: Annotated[Array, _WIDTH]
    errors: Annotated[Array, (2, MAX_POINT)]
    zeros: Annotated[Array, MAX_POINT]
    error_scale: Annotated[Array, MAX_POINT]
    dense: Annotated[Array, (DENSE_ROWS, MAX_POINT)]
    # The last shot: a row for each condition, and a column for each unknown, which sits at `slot` in the iterate
    differentiates: int  # whether it fills in the Jacobian
    rows: int
    columns: int
    slot: Annotated[Array, MAX_UNKNOWNS, "i8"]
    column_scale: Annotated[Array, MAX_UNKNOWNS]
    residual: Annotated[Array, MAX_ROWS]
    jacobian: Annotated[Array, (MAX_UNKNOWNS, MAX_ROWS)]  # by column
    # Newton's method: the last QR factorisation, which outlives later shots, and the steps from it
    factored_rows: int
    factored_columns: int
    factored_slot: Annotated[Array, MAX_UNKNOWNS, "i8"]
    factored_scale: Annotated[Array, MAX_UNKNOWNS]
    row_weight: Annotated[Array, MAX_ROWS]
    reflectors: Annotated[Array, (MAX_UNKNOWNS, MAX_ROWS + MAX_UNKNOWNS)]
    diagonal: Annotated[Array, MAX_UNKNOWNS]
    right_side: Annotated[Array, MAX_ROWS + MAX_UNKNOWNS]
    step: Annotated[Array, MAX_UNKNOWNS]
    correction: Annotated[Array, MAX_UNKNOWNS]
    trial: Iterate
    # Continuation: the case in hand, the last iterate that converged, and its rate of change
    stage_case: Case
    reached: Iterate
    tangent: Iterate
    reference_residual: Annotated[Array, MAX_ROWS]
    # Samples along the path: rows of (point, watched values)
    samples_per_step: int
    sample_count: int
    first_sample: Annotated[Array, MAX_ARCS + 1, "i8"]  # of each arc
    samples: Annotated[Array, 2_000_000]
