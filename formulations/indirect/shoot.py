"""One shot over all arcs: the scaled residuals of the boundary-value problem and their exact Jacobian."""

import numpy as np

from formulations.indirect.arcs import is_same_kind
from formulations.indirect.integrate import integrate
from formulations.indirect.layout import (
    bound,
    held_control,
    multiplier_row,
    padded,
    select_arc,
    sensitivity,
    start_time,
)
from formulations.indirect.records import (
    END_CONSTRAINT,
    END_MULTIPLIER,
    END_TIME,
    INITIAL,
    MAX_ROWS,
    NODE,
    REST_MULTIPLIER,
    Case,
    Iterate,
    System,
    Workspace,
)
from formulations.machine_code.jit import LANES, call, compiled, is_given
from ocp.solution import INTERIOR
from ocp.statement import Array


@compiled
def shoot(
    workspace: Workspace, case: Case, iterate: Iterate, tolerance: float, differentiate: bool, samples_per_step: int
) -> float:
    """Fill in residuals, cost and, if asked, the Jacobian. Returns the largest residual; infinite if the shot fails."""
    system = workspace.system
    free_multiplier = 2 * system.states + 2
    workspace.samples_per_step = samples_per_step
    launch(workspace, case, iterate, differentiate)
    opening_row = opening_column = -1
    time_column = -1
    for arc in range(iterate.arcs):
        law = select_arc(workspace, iterate, arc)
        if law < 0 or workspace.rows > MAX_ROWS - 64:
            return np.inf
        if arc > 0 and iterate.has_nodes:
            _restart(workspace, iterate, arc)
        constraint = iterate.constraint[arc]
        resting = constraint >= 0 and is_resting(workspace, law)
        continues = arc > 0 and is_same_kind(iterate, arc - 1, arc)  # only a node, at a fixed time, lies between
        first_row = workspace.rows
        if arc > 0 or constraint >= 0 or held_control(system, iterate, arc) >= 0:
            _join(workspace, case, iterate, arc, resting)
        switch_row = first_row if arc > 0 and workspace.rows > first_row else -1
        if switch_row >= 0 and opening_row >= 0 and _returns(system, iterate, arc):
            length = start_time(iterate, arc) - start_time(iterate, arc - 1)
            _deflate(workspace, case, opening_row, switch_row, opening_column, time_column, length)
            switch_row = -1
        opening_row, opening_column = switch_row, time_column
        if resting and not continues:
            scale = case.cost_scale / (case.constraint_scale[constraint] * case.time_scale)
            _set_unknown(workspace, iterate, free_multiplier, REST_MULTIPLIER + arc, scale)
        if arc > 0 and not continues and differentiate:  # a later junction is more of the old arc and less of the new
            call(system.flow[law], workspace.point, workspace.numbers, workspace.stages[0], 0)
            _add_rates(workspace, time_column, -case.time_scale)

        is_last = arc == iterate.arcs - 1
        if is_last and is_given(case.duration):
            iterate.value[END_TIME + arc] = case.duration
        workspace.first_sample[arc] = workspace.sample_count
        length = iterate.value[END_TIME + arc] - start_time(iterate, arc)
        if not integrate(workspace, case, law, length, _blocks(workspace), max(tolerance * case.sharpness, 1e-13)):
            return np.inf
        if not is_given(case.duration) if is_last else not is_same_kind(iterate, arc, arc + 1):
            time_column = _add_column(workspace, END_TIME + arc, case.time_scale)
            if differentiate:
                _add_rates(workspace, time_column, case.time_scale)
    workspace.first_sample[iterate.arcs] = workspace.sample_count
    _arrive(workspace, case, iterate)
    largest = 0.0
    for row in range(workspace.rows):
        if not abs(workspace.residual[row]) < np.inf:
            return np.inf
        largest = max(largest, abs(workspace.residual[row]))
    return largest if iterate.value[END_TIME + iterate.arcs - 1] > 0 else np.inf


@compiled
def is_resting(workspace: Workspace, law: int) -> bool:
    """Whether no control can act on the constraint under this boundary law, at `workspace.point`."""
    call(workspace.system.watch[law], workspace.point, workspace.numbers, workspace.output, 0)
    return workspace.output[multiplier_row(workspace.system) + 1] == 0


@compiled
def launch(workspace: Workspace, case: Case, iterate: Iterate, differentiate: bool) -> None:
    """Start a shot: load the case's numbers and scales, and set the initial point."""
    system = workspace.system
    states = system.states
    workspace.differentiates = differentiate
    for index in range(system.parameters + 2 * system.controls):
        workspace.numbers[system.scalars + 1 + index] = case.numbers[index]
    scales = workspace.numbers[system.scalars + 1 + system.parameters + 2 * system.controls :]
    scales[states] = case.cost_scale
    workspace.rows = workspace.columns = workspace.sample_count = 0
    workspace.steps_left = workspace.step_limit
    for row in range(padded(system.size)):
        workspace.point[row] = 0.0
    workspace.error_scale[2 * states] = case.time_scale
    workspace.error_scale[2 * states + 1] = case.cost_scale
    for state in range(states):
        workspace.error_scale[state] = scales[state] = case.state_scale[state]
        workspace.error_scale[states + state] = case.cost_scale / case.state_scale[state]
        workspace.point[state] = case.start[state]
        row = states + state if is_given(case.start[state]) else state
        _set_unknown(workspace, iterate, row, INITIAL + state, workspace.error_scale[row])


@compiled
def _blocks(workspace: Workspace) -> int:
    return padded(workspace.columns) // LANES if workspace.differentiates else 0


@compiled
def _add_column(workspace: Workspace, slot: int, scale: float) -> int:
    column, size = workspace.columns, workspace.system.size
    workspace.columns += 1
    workspace.slot[column] = slot
    workspace.column_scale[column] = scale
    if workspace.differentiates:
        for row in range(workspace.rows):
            workspace.jacobian[column, row] = 0.0
        if column % LANES == 0:
            first = sensitivity(size, 0, column)
            for index in range(size * LANES):
                workspace.point[first + index] = 0.0
    return column


@compiled
def _set_unknown(workspace: Workspace, iterate: Iterate, row: int, slot: int, scale: float) -> None:
    """Make the point's value in `row` a new unknown."""
    workspace.point[row] = iterate.value[slot]
    own = _add_column(workspace, slot, scale)
    if workspace.differentiates:
        for column in range(workspace.columns):
            workspace.point[sensitivity(workspace.system.size, row, column)] = scale if column == own else 0.0


@compiled
def _add_rates(workspace: Workspace, column: int, factor: float) -> None:
    size = workspace.system.size
    for row in range(size):
        workspace.point[sensitivity(size, row, column)] += factor * workspace.stages[0, row]


@compiled
def _require(workspace: Workspace, source: Array, count: int, index: int, goal: float, scale: float) -> None:
    """Add the condition that value `index` of the `count` in `source` equals `goal`."""
    workspace.residual[workspace.rows] = (source[index] - goal) / scale
    if workspace.differentiates:
        for column in range(workspace.columns):
            workspace.jacobian[column, workspace.rows] = source[sensitivity(count, index, column)] / scale
    workspace.rows += 1


@compiled
def _restart(workspace: Workspace, iterate: Iterate, arc: int) -> None:
    """Require the shot to meet this arc's node, and go on from the node."""
    count = 2 * workspace.system.states
    for row in range(count):
        slot, scale = NODE + (arc - 1) * count + row, workspace.error_scale[row]
        _require(workspace, workspace.point, workspace.system.size, row, iterate.value[slot], scale)
        _set_unknown(workspace, iterate, row, slot, scale)
        if workspace.differentiates:
            workspace.jacobian[workspace.columns - 1, workspace.rows - 1] = -1.0


@compiled
def _join(workspace: Workspace, case: Case, iterate: Iterate, arc: int, resting: bool) -> None:
    """The conditions at the start of `arc`: its switches, and those of its invariants that do not hold already."""
    system = workspace.system
    scalars, constraints = system.scalars, system.constraints
    count = 2 * (scalars + constraints) + 1
    call(system.junction, workspace.point, workspace.numbers, workspace.output, _blocks(workspace))
    constraint = iterate.constraint[arc]
    enters = constraint >= 0 and (arc == 0 or iterate.constraint[arc - 1] != constraint)
    held = held_control(system, iterate, arc)
    for control in range(scalars):
        level = iterate.level[arc, control]
        before = iterate.level[max(arc - 1, 0), control]
        if not system.is_linear[control]:
            if level != before:
                goal = bound(system, case, control, min(level, before))
                _require(workspace, workspace.output, count, control, goal, case.control_scale[control])
            continue
        if (level != before and before != INTERIOR) or (arc == 0 and control == held):
            _require(workspace, workspace.output, count, control, 0.0, 1.0)
        if control == held and constraint < 0 and (arc == 0 or before != INTERIOR or iterate.constraint[arc - 1] >= 0):
            _require(workspace, workspace.output, count, scalars + control, 0.0, 1 / case.time_scale)
    if constraint >= 0:
        row, scale = 2 * scalars + constraint, case.constraint_scale[constraint]
        if enters:
            _require(workspace, workspace.output, count, row, 0.0, scale)
        # Once the arc before has kept the constraint by steering, a control that leaves its bound smoothly changes
        # nothing.
        if held < 0 and not resting and (enters or _switches_linearly(system, iterate, arc)):
            _require(workspace, workspace.output, count, row + constraints, 0.0, scale / case.time_scale)


@compiled
def _switches_linearly(system: System, iterate: Iterate, arc: int) -> bool:
    switches = False
    for control in range(system.scalars):
        switches |= system.is_linear[control] != 0 and iterate.level[arc, control] != iterate.level[arc - 1, control]
    return switches


@compiled
def _returns(system: System, iterate: Iterate, arc: int) -> bool:
    """Whether `arc` undoes the switch that began the arc before it."""
    same = is_same_kind(iterate, arc, arc - 2) and iterate.constraint[arc] == iterate.constraint[arc - 1]
    return same and held_control(system, iterate, arc - 1) < 0 and held_control(system, iterate, arc) < 0


@compiled
def _deflate(
    workspace: Workspace, case: Case, first_row: int, row: int, first_column: int, last_column: int, length: float
) -> None:
    """Deflation: replace the second of an arc's two switching conditions by their divided difference.

    Otherwise an arc of no length would meet both at any root of the switching function, and attract Newton's method.
    """
    length = np.copysign(max(abs(length) / case.time_scale, 1e-12), length)
    factor = np.sign(length) + 1 / length
    difference = workspace.residual[row] - workspace.residual[first_row]
    workspace.residual[row] = difference * factor
    if workspace.differentiates:
        for column in range(workspace.columns):
            workspace.jacobian[column, row] = (
                workspace.jacobian[column, row] - workspace.jacobian[column, first_row]
            ) * factor
        workspace.jacobian[last_column, row] -= difference / length**2
        workspace.jacobian[first_column, row] += difference / length**2


@compiled
def _arrive(workspace: Workspace, case: Case, iterate: Iterate) -> None:
    """Add the end conditions and the transversality conditions, and record the cost."""
    system = workspace.system
    states, ends = system.states, system.end_conditions
    has_free_time = not is_given(case.duration)
    rate_scale = case.cost_scale / case.time_scale
    for index in range(ends):
        scale = case.cost_scale / case.end_scale[index]
        _set_unknown(workspace, iterate, 2 * states + 3 + index, END_MULTIPLIER + index, scale)
    constraint = iterate.constraint[iterate.arcs - 1]
    if constraint >= 0:
        scale = case.cost_scale / case.constraint_scale[constraint]
        _set_unknown(workspace, iterate, 2 * states + 2, END_CONSTRAINT, scale)
    if has_free_time:
        count = 2 * (system.scalars + system.constraints) + 1
        call(system.junction, workspace.point, workspace.numbers, workspace.output, _blocks(workspace))
        _require(workspace, workspace.output, count, count - 1, 0.0, rate_scale)
    count = states + ends + 2
    call(system.terminal, workspace.point, workspace.numbers, workspace.output, _blocks(workspace))
    if has_free_time:
        workspace.residual[workspace.rows - 1] += workspace.output[count - 2] / rate_scale
        for column in range(workspace.columns if workspace.differentiates else 0):
            workspace.jacobian[column, workspace.rows - 1] += (
                workspace.output[sensitivity(count, count - 2, column)] / rate_scale
            )
    for state in range(states):
        if is_given(case.end[state]):
            _require(workspace, workspace.point, system.size, state, case.end[state], case.state_scale[state])
        else:
            _require(workspace, workspace.output, count, state, 0.0, workspace.error_scale[states + state])
    for index in range(ends):
        _require(workspace, workspace.output, count, states + index, 0.0, case.end_scale[index])
    workspace.cost = workspace.point[2 * states + 1] + workspace.output[count - 1]
