"""Updates of the arc structure for the compiled shooting, where a converged shot violates an inequality.

Each scalar control and each path constraint is a channel. Its violation is scaled, and positive where it is wrong.
`multipoint/structure_updates.py` does the same job for arcs with any number of active constraints, in Python.
"""

import numpy as np

from formulations.indirect.arcs import carve, merge_equal_neighbours, split
from formulations.indirect.layout import bound, held_control, multiplier_row, sample_width, select_arc, start_time
from formulations.indirect.records import (
    END_TIME,
    MAX_ARCS,
    NO_LAW,
    REST_MULTIPLIER,
    SOLVED,
    UNSETTLED,
    Case,
    Iterate,
    Workspace,
)
from formulations.indirect.shoot import is_resting, launch
from formulations.machine_code.jit import call, compiled
from ocp.solution import INTERIOR, LOWER, UPPER

# A switching function may have the wrong sign by this much: a switch there would save no more.
_IDLE_SWITCH = 2e-6


@compiled
def _time(workspace: Workspace, sample: int) -> float:
    return workspace.samples[sample * sample_width(workspace.system) + 2 * workspace.system.states]


@compiled
def _watched(workspace: Workspace, sample: int, row: int) -> float:
    return workspace.samples[sample * sample_width(workspace.system) + workspace.system.size + row]


@compiled
def _control(workspace: Workspace, sample: int, control: int) -> float:
    return _watched(workspace, sample, multiplier_row(workspace.system) + 2 + workspace.system.control_row[control])


@compiled
def _violation(workspace: Workspace, case: Case, iterate: Iterate, arc: int, channel: int, sample: int) -> float:
    system = workspace.system
    value = _watched(workspace, sample, channel)
    if channel >= system.scalars:
        scale = case.constraint_scale[channel - system.scalars]
        if iterate.constraint[arc] != channel - system.scalars:
            return value / scale
        multiplier = _watched(workspace, sample, multiplier_row(system))
        return max(-multiplier * scale * case.time_scale / case.cost_scale, abs(value) / scale - 1e-5)
    level, scale = iterate.level[arc, channel], case.control_scale[channel]
    if level == INTERIOR:
        value = _control(workspace, sample, channel)
        return max(bound(system, case, channel, LOWER) - value, value - bound(system, case, channel, UPPER)) / scale
    if system.is_linear[channel]:
        scale = min(scale, bound(system, case, channel, UPPER) - bound(system, case, channel, LOWER))
        return (value if level == UPPER else -value) * scale * case.time_scale / case.cost_scale
    return (value - bound(system, case, channel, level)) * (-1 if level == UPPER else 1) / scale


@compiled
def _peak(workspace: Workspace, case: Case, iterate: Iterate, arc: int, channel: int) -> tuple[float, int, float]:
    """The worst violation on an arc, its nearest sample and its time. A parabola finds peaks between samples."""
    first, stop = workspace.first_sample[arc], workspace.first_sample[arc + 1]
    worst, where, when = -np.inf, first, 0.0
    before = middle = 0.0
    for sample in range(first, stop):
        after = _violation(workspace, case, iterate, arc, channel, sample)
        if after > worst:
            worst, where, when = after, sample, _time(workspace, sample)
        if sample >= first + 2 and before < middle > after:
            time = _time(workspace, sample - 1)
            back, ahead = time - _time(workspace, sample - 2), _time(workspace, sample) - time
            curvature = ((after - middle) / ahead - (middle - before) / back) / (back + ahead)
            shift = -((after - middle) / ahead - curvature * ahead) / (2 * curvature)
            # Lopsided samples, as at an arc's edge, say little about the wide side.
            if 0.1 < back / ahead < 10 and middle - curvature * shift**2 > worst:
                worst, where, when = middle - curvature * shift**2, sample - 1, time + shift
        before, middle = middle, after
    return worst, where, when


@compiled
def repair(workspace: Workspace, case: Case, iterate: Iterate, tolerance: float) -> int:
    """Change the arcs at the worst violation. Returns SOLVED if there is none, UNSETTLED after a change, or NO_LAW."""
    system = workspace.system
    worst, arc, channel, sample, time = 0.0, -1, -1, -1, 0.0
    for each_channel in range(system.scalars + system.constraints):
        for each_arc in range(iterate.arcs):
            size, where, when = _peak(workspace, case, iterate, each_arc, each_channel)
            if size > (tolerance if each_channel >= system.scalars else max(tolerance, _IDLE_SWITCH)):
                size *= 1e6 if each_channel >= system.scalars else 1.0  # switches beyond a constraint mean nothing
                if size > worst:
                    worst, arc, channel, sample, time = size, each_arc, each_channel, where, when
    if arc < 0:
        return SOLVED
    if iterate.arcs + 2 > MAX_ARCS:
        return NO_LAW

    first, last = workspace.first_sample[arc], workspace.first_sample[arc + 1] - 1
    low = high = sample
    while low > first and _violation(workspace, case, iterate, arc, channel, low - 1) > 0:
        low -= 1
    while high < last and _violation(workspace, case, iterate, arc, channel, high + 1) > 0:
        high += 1
    begin = start_time(iterate, arc) if low <= first + 1 else (_time(workspace, low - 1) + _time(workspace, low)) / 2
    end = (
        iterate.value[END_TIME + arc] if high >= last - 1 else (_time(workspace, high) + _time(workspace, high + 1)) / 2
    )
    time = min(max(time, begin), end)
    if sample in (first, last):
        time = begin if sample == first else end
    for row in range(system.size):
        workspace.point[row] = workspace.samples[sample * sample_width(system) + row]

    if channel < system.scalars:
        changed = _switch(workspace, case, iterate, arc, channel, sample, begin, time, end)
    elif iterate.constraint[arc] == channel - system.scalars:
        changed = _deactivate(workspace, iterate, arc, begin, end)
    else:
        changed = _activate(workspace, case, iterate, arc, channel, begin, time, end)
    if changed < 0 or select_arc(workspace, iterate, changed) < 0:
        return NO_LAW
    merge_equal_neighbours(iterate)
    return UNSETTLED


@compiled
def _switch(
    workspace: Workspace,
    case: Case,
    iterate: Iterate,
    arc: int,
    control: int,
    sample: int,
    begin: float,
    peak: float,
    end: float,
) -> int:
    """Give a control another level around `peak`. Returns the arc that has it."""
    system = workspace.system
    level, constraint = iterate.level[arc, control], iterate.constraint[arc]
    if level == INTERIOR or not system.is_linear[control]:
        too_low = _control(workspace, sample, control) < bound(system, case, control, LOWER)
        arc = carve(iterate, arc, begin, end)
        iterate.level[arc, control] = INTERIOR if level != INTERIOR else LOWER if too_low else UPPER
        if constraint >= 0 and system.is_linear[control] and _rests(workspace, iterate, arc, constraint):
            iterate.constraint[arc] = -1  # nothing is left to hold it
        return arc

    law = select_arc(workspace, iterate, arc)
    new_level = LOWER + UPPER - level
    held = held_control(system, iterate, arc)
    held_law = system.law[constraint + 1, control + 1] if held < 0 else -1
    if held >= 0 and constraint >= 0:
        return -1  # two controls would have to hold the constraint together
    if held_law >= 0 and constraint >= 0 and not is_resting(workspace, law):
        # A control that pushes on the constraint cannot jump while the path rides it; one that stops all motion can.
        workspace.numbers[control] = new_level
        if _rate_of(workspace, constraint) != 0:
            new_level = INTERIOR
    elif held_law >= 0 and constraint < 0:
        call(system.watch[held_law], workspace.point, workspace.numbers, workspace.output, 0)
        singular = workspace.output[multiplier_row(system) + 2 + system.control_row[control]]
        margin = 1e-9 * case.control_scale[control]
        is_within = (
            bound(system, case, control, LOWER) + margin < singular < bound(system, case, control, UPPER) - margin
        )
        if is_within and workspace.output[multiplier_row(system) + 1] < 0:  # Kelley's condition
            new_level = INTERIOR

    start, finish = start_time(iterate, arc), iterate.value[END_TIME + arc]
    follows = begin == start and arc > 0 and iterate.level[arc - 1, control] != level
    leads = end == finish and arc < iterate.arcs - 1 and iterate.level[arc + 1, control] != level
    if new_level == INTERIOR and constraint < 0 and (follows or leads):
        peak = begin if follows else end
    # A strong control relieves its own violation, so its new arc is the shorter.
    share = min(1.0, 0.03 / (_effect(workspace, case, law, control) * (end - begin) + 1e-300))
    if new_level == INTERIOR:
        share = 0.1 if constraint < 0 else 0.5
        peak = begin if begin == start else end if end == finish else peak
    if new_level == INTERIOR or not (follows or leads):
        begin = begin if peak == begin or share == 1 else peak + share * (begin - peak)
        end = end if peak == end or share == 1 else peak + share * (end - peak)
    # The violation may run on past another control's switch.
    may_spill = new_level != INTERIOR and iterate.arcs + 4 <= MAX_ARCS
    if may_spill and begin == start and arc > 0 and not follows and iterate.constraint[arc - 1] == constraint:
        sliver = carve(iterate, arc - 1, start - 0.01 * (start - start_time(iterate, arc - 1)), start)
        iterate.level[sliver, control] = new_level
        arc = sliver + 1
    meets_next = end == finish and arc < iterate.arcs - 1
    if may_spill and meets_next and not leads and iterate.constraint[arc + 1] == constraint:
        sliver = carve(iterate, arc + 1, finish, finish + 0.01 * (iterate.value[END_TIME + arc + 1] - finish))
        iterate.level[sliver, control] = new_level
    arc = carve(iterate, arc, begin, end)
    iterate.level[arc, control] = new_level
    iterate.value[REST_MULTIPLIER + arc] = _watched(workspace, sample, multiplier_row(system))
    return arc


@compiled
def _effect(workspace: Workspace, case: Case, law: int, control: int) -> float:
    """The fastest change in a scaled state that flipping a linear control brings, at `workspace.point`."""
    for level in range(2):
        workspace.numbers[control] = level
        call(workspace.system.flow[law], workspace.point, workspace.numbers, workspace.stages[level], 0)
    effect = 0.0
    for state in range(workspace.system.states):
        effect = max(effect, abs(workspace.stages[1, state] - workspace.stages[0, state]) / case.state_scale[state])
    return effect


@compiled
def close_junctions(workspace: Workspace, case: Case, iterate: Iterate) -> None:
    """Remove junctions at which a control jumps just as the path enters or leaves a constraint that it steers along.

    Such a junction has one condition too many. Either the neighbouring arc lies on the constraint too, as a coast can,
    or another arc is put between them.
    """
    system = workspace.system
    launch(workspace, case, iterate, False)
    for arc in range(iterate.arcs):  # a coast that drifts cannot rest on a constraint: it is held there, or is free
        constraint = iterate.constraint[arc]
        if constraint < 0 or held_control(system, iterate, arc) >= 0 or not _rests(workspace, iterate, arc, constraint):
            continue
        if _rate_of(workspace, constraint) != 0 and system.throttle[constraint] >= 0:
            if arc == 0 or iterate.constraint[arc - 1] == constraint:
                iterate.level[arc, system.throttle[constraint]] = INTERIOR
            else:
                iterate.constraint[arc] = -1
    merge_equal_neighbours(iterate)
    for arc in range(iterate.arcs - 1, 0, -1):
        if (iterate.constraint[arc] >= 0) == (iterate.constraint[arc - 1] >= 0):
            continue
        on, off = (arc, arc - 1) if iterate.constraint[arc] >= 0 else (arc - 1, arc)
        if held_control(system, iterate, on) >= 0 or _rests(workspace, iterate, on, iterate.constraint[on]):
            continue
        for control in range(system.scalars):
            if not system.is_linear[control] or iterate.level[on, control] == iterate.level[off, control]:
                continue
            if (
                _rests(workspace, iterate, off, iterate.constraint[on])
                and _rate_of(workspace, iterate.constraint[on]) == 0
            ):
                iterate.constraint[off] = iterate.constraint[on]
            elif iterate.arcs < MAX_ARCS and off == arc:  # the path lifts off first, and switches later
                split(iterate, off, 0.8 * start_time(iterate, off) + 0.2 * iterate.value[END_TIME + off])
                iterate.level[off, control] = iterate.level[on, control]
            elif iterate.arcs < MAX_ARCS:
                split(iterate, on, start_time(iterate, arc))
                iterate.level[arc, control] = INTERIOR
            break
    merge_equal_neighbours(iterate)


@compiled
def _rests(workspace: Workspace, iterate: Iterate, arc: int, constraint: int) -> bool:
    """Whether no control would act on `constraint` at this arc's levels. The answer is the same all along the path."""
    select_arc(workspace, iterate, arc)
    law = workspace.system.law[constraint + 1, 0]
    return law >= 0 and is_resting(workspace, law)


@compiled
def _rate_of(workspace: Workspace, constraint: int) -> float:
    call(workspace.system.junction, workspace.point, workspace.numbers, workspace.output, 0)
    return workspace.output[2 * workspace.system.scalars + workspace.system.constraints + constraint]


@compiled
def _deactivate(workspace: Workspace, iterate: Iterate, arc: int, begin: float, end: float) -> int:
    """Make a constraint inactive where its multiplier has the wrong sign."""
    held = held_control(workspace.system, iterate, arc)
    arc = carve(iterate, arc, begin, end)
    iterate.constraint[arc] = -1
    if held >= 0:
        iterate.level[arc, held] = LOWER
    return arc


@compiled
def _activate(
    workspace: Workspace, case: Case, iterate: Iterate, arc: int, channel: int, begin: float, peak: float, end: float
) -> int:
    """Insert a boundary arc where a constraint is violated. Returns that arc, or -1."""
    system = workspace.system
    constraint = channel - system.scalars
    if iterate.constraint[arc] >= 0:
        return -1
    start, finish = start_time(iterate, arc), iterate.value[END_TIME + arc]
    neighbour = arc - 1 if peak == start and arc > 0 else arc + 1 if peak == finish and arc < iterate.arcs - 1 else arc
    for candidate in (arc, neighbour):
        first, last = workspace.first_sample[candidate], workspace.first_sample[candidate + 1] - 1
        level = _watched(workspace, first, channel)
        if level == _watched(workspace, last, channel) == _watched(workspace, (first + last) // 2, channel):
            iterate.constraint[candidate] = constraint  # a coast that lies beyond the constraint as a whole
            iterate.value[REST_MULTIPLIER + candidate] = 0.0
            return candidate

    if neighbour != arc:  # a corner: the control that switches there can hold the constraint instead
        arc = min(arc, neighbour)
        split(iterate, arc, peak)
        for control in range(system.scalars):
            if iterate.level[arc, control] != iterate.level[arc + 2, control]:
                iterate.level[arc + 1, control] = INTERIOR
        iterate.constraint[arc + 1] = constraint
        return arc + 1

    from_start = begin == start and (arc == 0 or iterate.constraint[arc - 1] == constraint)
    to_end = end == finish and (arc == iterate.arcs - 1 or iterate.constraint[arc + 1] == constraint)
    if peak == finish:
        peak = begin
    held = held_control(system, iterate, arc)
    arc = carve(iterate, arc, start if from_start else peak, finish if to_end else peak)
    iterate.constraint[arc] = constraint
    law = select_arc(workspace, iterate, arc)
    if held < 0 and law >= 0 and is_resting(workspace, law) and system.throttle[constraint] >= 0:
        iterate.level[arc, system.throttle[constraint]] = INTERIOR  # nothing steers here, so it must leave its bound
    return arc
