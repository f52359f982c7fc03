"""Finding where a converged shot breaks an inequality, and changing the arc structure to mend it.

Each scalar control and each path constraint is a channel with one violation, scaled, and positive where it is wrong.
"""

from typing import Any

import numpy as np

from formulations.indirect.arcs import carve, merge_equal_neighbours, split
from formulations.indirect.layout import bound, held_control, multiplier_row, sample_width, select_arc, start_time
from formulations.indirect.records import END_TIME, MAX_ARCS, NO_LAW, REST_MULTIPLIER, SOLVED, UNSETTLED
from formulations.indirect.shoot import is_resting
from formulations.machine_code.jit import call, compiled
from ocp.solution import INTERIOR, LOWER, UPPER


@compiled
def _time(work: Any, sample: int) -> float:
    return work.samples[sample * sample_width(work.system) + 2 * work.system.states]


@compiled
def _watched(work: Any, sample: int, row: int) -> float:
    return work.samples[sample * sample_width(work.system) + work.system.size + row]


@compiled
def _control(work: Any, sample: int, control: int) -> float:
    return _watched(work, sample, multiplier_row(work.system) + 2 + work.system.control_row[control])


@compiled
def _violation(work: Any, case: Any, iterate: Any, arc: int, channel: int, sample: int) -> float:
    system = work.system
    value = _watched(work, sample, channel)
    if channel >= system.scalars:
        scale = case.constraint_scale[channel - system.scalars]
        if iterate.constraint[arc] != channel - system.scalars:
            return value / scale
        multiplier = _watched(work, sample, multiplier_row(system))
        return max(-multiplier * scale * case.time_scale / case.cost_scale, abs(value) / scale - 1e-5)
    level, scale = iterate.level[arc, channel], case.control_scale[channel]
    if level == INTERIOR:
        value = _control(work, sample, channel)
        return max(bound(system, case, channel, LOWER) - value, value - bound(system, case, channel, UPPER)) / scale
    if system.is_linear[channel]:
        return (value if level == UPPER else -value) * scale * case.time_scale / case.cost_scale
    return (value - bound(system, case, channel, level)) * (-1 if level == UPPER else 1) / scale


@compiled
def _peak(work: Any, case: Any, iterate: Any, arc: int, channel: int) -> tuple[float, int, float]:
    """The worst violation on an arc, its nearest sample and its time. A parabola finds peaks between samples."""
    first, stop = work.first_sample[arc], work.first_sample[arc + 1]
    worst, where, when = -np.inf, first, 0.0
    before = middle = 0.0
    for sample in range(first, stop):
        after = _violation(work, case, iterate, arc, channel, sample)
        if after > worst:
            worst, where, when = after, sample, _time(work, sample)
        if sample >= first + 2 and before < middle > after:
            time = _time(work, sample - 1)
            back, ahead = time - _time(work, sample - 2), _time(work, sample) - time
            curvature = ((after - middle) / ahead - (middle - before) / back) / (back + ahead)
            shift = -((after - middle) / ahead - curvature * ahead) / (2 * curvature)
            # Lopsided samples, as at an arc's edge, say little about the wide side.
            if 0.1 < back / ahead < 10 and middle - curvature * shift**2 > worst:
                worst, where, when = middle - curvature * shift**2, sample - 1, time + shift
        before, middle = middle, after
    return worst, where, when


@compiled
def repair(work: Any, case: Any, iterate: Any, tolerance: float) -> int:
    """Mend the worst violation in the samples. Returns SOLVED if there is none, UNSETTLED after a change, or NO_LAW."""
    system = work.system
    worst, arc, channel, sample, time = 0.0, -1, -1, -1, 0.0
    for each_channel in range(system.scalars + system.constraints):
        for each_arc in range(iterate.arcs):
            size, where, when = _peak(work, case, iterate, each_arc, each_channel)
            if size > tolerance:
                size *= 1e6 if each_channel >= system.scalars else 1.0  # switches beyond a constraint mean nothing
                if size > worst:
                    worst, arc, channel, sample, time = size, each_arc, each_channel, where, when
    if arc < 0:
        return SOLVED
    if iterate.arcs + 2 > MAX_ARCS:
        return NO_LAW

    first, last = work.first_sample[arc], work.first_sample[arc + 1] - 1
    low = high = sample
    while low > first and _violation(work, case, iterate, arc, channel, low - 1) > 0:
        low -= 1
    while high < last and _violation(work, case, iterate, arc, channel, high + 1) > 0:
        high += 1
    begin = start_time(iterate, arc) if low <= first + 1 else (_time(work, low - 1) + _time(work, low)) / 2
    end = iterate.value[END_TIME + arc] if high >= last - 1 else (_time(work, high) + _time(work, high + 1)) / 2
    time = min(max(time, begin), end)
    if sample in (first, last):
        time = begin if sample == first else end
    for row in range(system.size):
        work.point[row] = work.samples[sample * sample_width(system) + row]

    if channel < system.scalars:
        changed = _switch(work, case, iterate, arc, channel, sample, begin, time, end)
    elif iterate.constraint[arc] == channel - system.scalars:
        changed = _leave(work, iterate, arc, sample, begin, time, end)
    else:
        changed = _ride(work, case, iterate, arc, channel, begin, time, end)
    if changed < 0 or select_arc(work, iterate, changed) < 0:
        return NO_LAW
    merge_equal_neighbours(iterate)
    return UNSETTLED


@compiled
def _switch(
    work: Any, case: Any, iterate: Any, arc: int, control: int, sample: int, begin: float, peak: float, end: float
) -> int:
    """Give a control another level around `peak`. Returns the arc that has it."""
    system = work.system
    level, constraint = iterate.level[arc, control], iterate.constraint[arc]
    if level == INTERIOR or not system.is_linear[control]:
        too_low = _control(work, sample, control) < bound(system, case, control, LOWER)
        arc = carve(iterate, arc, begin, end)
        iterate.level[arc, control] = INTERIOR if level != INTERIOR else LOWER if too_low else UPPER
        if too_low and system.is_linear[control] and constraint >= 0:
            iterate.constraint[arc] = -1
        return arc

    law = select_arc(work, iterate, arc)
    new_level = LOWER + UPPER - level
    held_law = system.law[constraint + 1, control + 1] if held_control(system, iterate, arc) < 0 else -1
    if held_law >= 0 and not (constraint >= 0 and is_resting(work, law)):
        call(system.watch[held_law], work.point, work.numbers, work.output, 0)
        between = work.output[multiplier_row(system) + 2 + system.control_row[control]]
        margin = 1e-9 * case.control_scale[control]
        if bound(system, case, control, LOWER) + margin < between < bound(system, case, control, UPPER) + margin and (
            constraint >= 0 or work.output[multiplier_row(system) + 1] < 0  # Kelley's condition on a singular arc
        ):
            new_level = INTERIOR

    at_start, at_end = begin == start_time(iterate, arc), end == iterate.value[END_TIME + arc]
    follows = at_start and arc > 0 and iterate.level[arc - 1, control] != level
    leads = at_end and arc < iterate.arcs - 1 and iterate.level[arc + 1, control] != level
    if new_level == INTERIOR and constraint < 0 and (follows or leads):
        peak = begin if follows else end
    if new_level == INTERIOR or not (follows or leads):
        # The new arc relieves the violation, so it is shorter than it.
        begin, end = peak + 0.1 * (begin - peak), peak + 0.1 * (end - peak)
    arc = carve(iterate, arc, begin, end)
    iterate.level[arc, control] = new_level
    iterate.value[REST_MULTIPLIER + arc] = _watched(work, sample, multiplier_row(system))
    return arc


@compiled
def _leave(work: Any, iterate: Any, arc: int, sample: int, begin: float, peak: float, end: float) -> int:
    """Let go of a constraint whose multiplier has the wrong sign."""
    held = held_control(work.system, iterate, arc)
    arc = carve(iterate, arc, begin, end)
    iterate.constraint[arc] = -1
    if held >= 0 and work.system.law[0, held + 1] < 0:
        return -1
    return arc


@compiled
def _ride(work: Any, case: Any, iterate: Any, arc: int, channel: int, begin: float, peak: float, end: float) -> int:
    """Put a boundary arc where a constraint is broken."""
    system = work.system
    constraint = channel - system.scalars
    if iterate.constraint[arc] >= 0:
        return -1
    start, finish = start_time(iterate, arc), iterate.value[END_TIME + arc]
    neighbour = arc - 1 if peak == start and arc > 0 else arc + 1 if peak == finish and arc < iterate.arcs - 1 else arc
    for candidate in (arc, neighbour):
        first, last = work.first_sample[candidate], work.first_sample[candidate + 1] - 1
        level = _watched(work, first, channel)
        if level == _watched(work, last, channel) == _watched(work, (first + last) // 2, channel):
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
    law = select_arc(work, iterate, arc)
    if held < 0 and law >= 0 and is_resting(work, law):  # nothing steers here, so a control must leave its bound
        for control in range(system.scalars):
            if system.law[constraint + 1, control + 1] >= 0:
                iterate.level[arc, control] = INTERIOR
                break
    return arc
