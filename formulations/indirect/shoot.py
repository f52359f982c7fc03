"""One shot over all arcs: the scaled residuals of the boundary-value problem and their exact Jacobian."""

from typing import Any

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
from formulations.indirect.records import END_MULTIPLIER, END_TIME, INITIAL, LEAN, MAX_ROWS, NODE, REST_MULTIPLIER
from formulations.machine_code.jit import LANES, call, compiled
from ocp.solution import INTERIOR


@compiled
def shoot(work: Any, case: Any, iterate: Any, tolerance: float, differentiate: bool, samples_per_step: int) -> float:
    """Fill in residuals, cost and, if asked, the Jacobian. Returns the largest residual; infinite if the shot fails."""
    system = work.system
    free_multiplier = 2 * system.states + 2
    work.samples_per_step = samples_per_step
    launch(work, case, iterate, differentiate)
    opening_row = opening_column = -1
    time_column = -1
    for arc in range(iterate.arcs):
        law = select_arc(work, iterate, arc)
        if law < 0 or work.rows > MAX_ROWS - 64:
            return np.inf
        if arc > 0 and iterate.has_nodes:
            _restart(work, iterate, arc, differentiate)
        constraint = iterate.constraint[arc]
        resting = constraint >= 0 and is_resting(work, law)
        continues = arc > 0 and is_same_kind(iterate, arc - 1, arc)  # only a node, at a fixed time, lies between
        first_row = work.rows
        if arc > 0 or constraint >= 0 or held_control(system, iterate, arc) >= 0:
            _join(work, case, iterate, arc, resting, differentiate)
        switch_row = first_row if arc > 0 and work.rows > first_row else -1
        if switch_row >= 0 and opening_row >= 0 and _returns(system, iterate, arc):
            length = start_time(iterate, arc) - start_time(iterate, arc - 1)
            _deflate(work, case, opening_row, switch_row, opening_column, time_column, length, differentiate)
            switch_row = -1
        opening_row, opening_column = switch_row, time_column
        if resting and not continues:
            scale = case.cost_scale / (case.constraint_scale[constraint] * case.time_scale)
            _set_unknown(work, iterate, free_multiplier, REST_MULTIPLIER + arc, scale, differentiate)
        if arc > 0 and not continues and differentiate:  # a later junction is more of the old arc and less of the new
            call(system.flow[law], work.point, work.numbers, work.stages[0], 0)
            _add_rates(work, time_column, -case.time_scale)

        is_last = arc == iterate.arcs - 1
        if is_last and case.duration == case.duration:
            iterate.value[END_TIME + arc] = case.duration
        work.first_sample[arc] = work.sample_count
        length = iterate.value[END_TIME + arc] - start_time(iterate, arc)
        if not integrate(work, case, law, length, _blocks(work, differentiate), max(tolerance * case.sharpness, 1e-13)):
            return np.inf
        if case.duration != case.duration if is_last else not is_same_kind(iterate, arc, arc + 1):
            time_column = _add_column(work, END_TIME + arc, case.time_scale, differentiate)
            if differentiate:
                _add_rates(work, time_column, case.time_scale)
    work.first_sample[iterate.arcs] = work.sample_count
    _arrive(work, case, iterate, differentiate)
    largest = 0.0
    for row in range(work.rows):
        if not abs(work.residual[row]) < np.inf:
            return np.inf
        largest = max(largest, abs(work.residual[row]))
    return largest if iterate.value[END_TIME + iterate.arcs - 1] > 0 else np.inf


@compiled
def is_resting(work: Any, law: int) -> bool:
    """Whether no control can act on the constraint under this boundary law, at `work.point`."""
    call(work.system.watch[law], work.point, work.numbers, work.output, 0)
    return work.output[multiplier_row(work.system) + 1] == 0


@compiled
def launch(work: Any, case: Any, iterate: Any, differentiate: bool) -> None:
    system = work.system
    states = system.states
    for index in range(system.parameters + 2 * system.controls):
        work.numbers[system.scalars + 1 + index] = case.numbers[index]
    scales = work.numbers[system.scalars + 1 + system.parameters + 2 * system.controls :]
    scales[states] = case.cost_scale
    work.rows = work.columns = work.sample_count = 0
    work.steps_left = work.step_limit
    for row in range(padded(system.size)):
        work.point[row] = 0.0
    work.error_scale[2 * states] = case.time_scale
    work.error_scale[2 * states + 1] = case.cost_scale
    for state in range(states):
        work.error_scale[state] = scales[state] = case.state_scale[state]
        work.error_scale[states + state] = case.cost_scale / case.state_scale[state]
        work.point[state] = case.start[state]
        row = states + state if case.start[state] == case.start[state] else state
        _set_unknown(work, iterate, row, INITIAL + state, work.error_scale[row], differentiate)


@compiled
def _blocks(work: Any, differentiate: bool) -> int:
    return padded(work.columns) // LANES if differentiate else 0


@compiled
def _add_column(work: Any, slot: int, scale: float, differentiate: bool) -> int:
    column, size = work.columns, work.system.size
    work.columns += 1
    work.slot[column] = slot
    work.column_scale[column] = scale
    if differentiate:
        for row in range(work.rows):
            work.jacobian[column, row] = 0.0
        if column % LANES == 0:
            first = sensitivity(size, 0, column)
            for index in range(size * LANES):
                work.point[first + index] = 0.0
    return column


@compiled
def _set_unknown(work: Any, iterate: Any, row: int, slot: int, scale: float, differentiate: bool) -> None:
    """Make the point's value in `row` a new unknown."""
    work.point[row] = iterate.value[slot]
    own = _add_column(work, slot, scale, differentiate)
    if differentiate:
        for column in range(work.columns):
            work.point[sensitivity(work.system.size, row, column)] = scale if column == own else 0.0


@compiled
def _add_rates(work: Any, column: int, factor: float) -> None:
    size = work.system.size
    for row in range(size):
        work.point[sensitivity(size, row, column)] += factor * work.stages[0, row]


@compiled
def _require(work: Any, source: Any, count: int, index: int, goal: float, scale: float, differentiate: bool) -> None:
    """Add the condition that value `index` of the `count` in `source` equals `goal`."""
    work.residual[work.rows] = (source[index] - goal) / scale
    if differentiate:
        for column in range(work.columns):
            work.jacobian[column, work.rows] = source[sensitivity(count, index, column)] / scale
    work.rows += 1


@compiled
def _restart(work: Any, iterate: Any, arc: int, differentiate: bool) -> None:
    """Require the shot to meet this arc's node, and go on from the node."""
    count = 2 * work.system.states
    for row in range(count):
        slot, scale = NODE + (arc - 1) * count + row, work.error_scale[row]
        _require(work, work.point, work.system.size, row, iterate.value[slot], scale, differentiate)
        _set_unknown(work, iterate, row, slot, scale, differentiate)
        if differentiate:
            work.jacobian[work.columns - 1, work.rows - 1] = -1.0


@compiled
def _join(work: Any, case: Any, iterate: Any, arc: int, resting: bool, differentiate: bool) -> None:
    """The conditions at the start of `arc`: its switches, and those of its invariants that do not hold already."""
    system = work.system
    scalars, constraints = system.scalars, system.constraints
    count = 2 * (scalars + constraints) + 1
    call(system.junction, work.point, work.numbers, work.output, _blocks(work, differentiate))
    constraint = iterate.constraint[arc]
    enters = constraint >= 0 and (arc == 0 or iterate.constraint[arc - 1] != constraint)
    held = held_control(system, iterate, arc)
    for control in range(scalars):
        level = iterate.level[arc, control]
        before = iterate.level[max(arc - 1, 0), control]
        if not system.is_linear[control]:
            if level != before:
                goal = bound(system, case, control, min(level, before))
                _require(work, work.output, count, control, goal, case.control_scale[control], differentiate)
            continue
        if (level != before and before != INTERIOR) or (arc == 0 and control == held):
            _require(work, work.output, count, control, 0.0, 1.0, differentiate)
        if control == held and constraint < 0 and (arc == 0 or before != INTERIOR or iterate.constraint[arc - 1] >= 0):
            _require(work, work.output, count, scalars + control, 0.0, 1 / case.time_scale, differentiate)
    if constraint >= 0:
        row, scale = 2 * scalars + constraint, case.constraint_scale[constraint]
        if enters:
            _require(work, work.output, count, row, 0.0, scale, differentiate)
        # Once the arc before has kept the constraint by steering, a control that leaves its bound smoothly changes
        # nothing.
        if held < 0 and not resting and (enters or _switches_linearly(system, iterate, arc)):
            _require(work, work.output, count, row + constraints, 0.0, scale / case.time_scale, differentiate)


@compiled
def _switches_linearly(system: Any, iterate: Any, arc: int) -> bool:
    switches = False
    for control in range(system.scalars):
        switches |= system.is_linear[control] != 0 and iterate.level[arc, control] != iterate.level[arc - 1, control]
    return switches


@compiled
def _returns(system: Any, iterate: Any, arc: int) -> bool:
    """Whether `arc` undoes the switch that began the arc before it."""
    same = is_same_kind(iterate, arc, arc - 2) and iterate.constraint[arc] == iterate.constraint[arc - 1]
    return same and held_control(system, iterate, arc - 1) < 0 and held_control(system, iterate, arc) < 0


@compiled
def _deflate(
    work: Any,
    case: Any,
    first_row: int,
    row: int,
    first_column: int,
    last_column: int,
    length: float,
    differentiate: bool,
) -> None:
    """Divide the difference of an arc's two switching conditions by its length.

    Both hold trivially for an arc of no length at any root of the switching function, which would attract Newton.
    """
    length = np.copysign(max(abs(length) / case.time_scale, 1e-12), length)
    factor = np.sign(length) + 1 / length
    difference = work.residual[row] - work.residual[first_row]
    work.residual[row] = difference * factor
    if differentiate:
        for column in range(work.columns):
            work.jacobian[column, row] = (work.jacobian[column, row] - work.jacobian[column, first_row]) * factor
        work.jacobian[last_column, row] -= difference / length**2
        work.jacobian[first_column, row] += difference / length**2


@compiled
def _arrive(work: Any, case: Any, iterate: Any, differentiate: bool) -> None:
    system = work.system
    states, ends = system.states, system.end_conditions
    has_free_time = case.duration != case.duration
    rate_scale = case.cost_scale / case.time_scale
    for index in range(ends):
        scale = case.cost_scale / case.end_scale[index]
        _set_unknown(work, iterate, 2 * states + 3 + index, END_MULTIPLIER + index, scale, differentiate)
    constraint = iterate.constraint[iterate.arcs - 1]
    if constraint >= 0:
        scale = case.cost_scale / case.constraint_scale[constraint]
        _set_unknown(work, iterate, 2 * states + 2, LEAN, scale, differentiate)
    if has_free_time:
        count = 2 * (system.scalars + system.constraints) + 1
        call(system.junction, work.point, work.numbers, work.output, _blocks(work, differentiate))
        _require(work, work.output, count, count - 1, 0.0, rate_scale, differentiate)
    count = states + ends + 2
    call(system.terminal, work.point, work.numbers, work.output, _blocks(work, differentiate))
    if has_free_time:
        work.residual[work.rows - 1] += work.output[count - 2] / rate_scale
        for column in range(work.columns if differentiate else 0):
            work.jacobian[column, work.rows - 1] += work.output[sensitivity(count, count - 2, column)] / rate_scale
    for state in range(states):
        if case.end[state] == case.end[state]:
            _require(work, work.point, system.size, state, case.end[state], case.state_scale[state], differentiate)
        else:
            _require(work, work.output, count, state, 0.0, work.error_scale[states + state], differentiate)
    for index in range(ends):
        _require(work, work.output, count, states + index, 0.0, case.end_scale[index], differentiate)
    work.cost = work.point[2 * states + 1] + work.output[count - 1]
