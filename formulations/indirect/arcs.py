"""Edits to an iterate's sequence of arcs."""

from formulations.indirect.layout import start_time
from formulations.indirect.records import END_TIME, MAX_ARCS, MAX_SCALARS, NODE, REST_MULTIPLIER, Iterate
from formulations.machine_code.jit import compiled


@compiled
def _copy_arc(iterate: Iterate, source: int, target: int) -> None:
    iterate.value[END_TIME + target] = iterate.value[END_TIME + source]
    iterate.value[REST_MULTIPLIER + target] = iterate.value[REST_MULTIPLIER + source]
    iterate.constraint[target] = iterate.constraint[source]
    for control in range(MAX_SCALARS):
        iterate.level[target, control] = iterate.level[source, control]


@compiled
def split(iterate: Iterate, arc: int, time: float) -> None:
    for later in range(iterate.arcs, arc, -1):
        _copy_arc(iterate, later - 1, later)
    iterate.arcs += 1
    iterate.value[END_TIME + arc] = time


@compiled
def carve(iterate: Iterate, arc: int, begin: float, end: float) -> int:
    """Make `begin` to `end` an arc of its own. Returns its index, or -1 if there is no room for more arcs."""
    if iterate.arcs + 2 > MAX_ARCS:
        return -1
    if end < iterate.value[END_TIME + arc]:
        split(iterate, arc, end)
    if begin > start_time(iterate, arc):
        split(iterate, arc, begin)
        return arc + 1
    return arc


@compiled
def _remove(iterate: Iterate, arc: int) -> None:
    iterate.arcs -= 1
    for later in range(arc, iterate.arcs):
        _copy_arc(iterate, later + 1, later)


@compiled
def is_same_kind(iterate: Iterate, arc: int, other: int) -> bool:
    same = iterate.constraint[arc] == iterate.constraint[other]
    for control in range(MAX_SCALARS):
        same &= iterate.level[arc, control] == iterate.level[other, control]
    return same


@compiled
def merge_equal_neighbours(iterate: Iterate) -> None:
    for arc in range(iterate.arcs - 2, -1, -1):
        if is_same_kind(iterate, arc, arc + 1):
            _remove(iterate, arc)


@compiled
def _swap_switches(iterate: Iterate, arc: int) -> bool:
    """If an arc of negative length lies between switches of two controls, swap the switches and return True."""
    opening = closing = -1
    for control in range(MAX_SCALARS):
        if iterate.level[arc - 1, control] != iterate.level[arc, control]:
            opening = control
        if iterate.level[arc + 1, control] != iterate.level[arc, control]:
            closing = control
    same_constraint = iterate.constraint[arc - 1] == iterate.constraint[arc] == iterate.constraint[arc + 1]
    if opening == closing or min(opening, closing) < 0 or not same_constraint:
        return False
    iterate.level[arc, opening] = iterate.level[arc - 1, opening]
    iterate.level[arc, closing] = iterate.level[arc + 1, closing]
    first, second = END_TIME + arc - 1, END_TIME + arc
    iterate.value[first], iterate.value[second] = iterate.value[second], iterate.value[first]
    return True


@compiled
def drop_backward_arc(iterate: Iterate, least_length: float) -> bool:
    """Remove the shortest arc if it is under `least_length`, which may be negative. Returns whether it acted."""
    shortest, length = -1, least_length
    for arc in range(iterate.arcs):
        if iterate.value[END_TIME + arc] - start_time(iterate, arc) < length:
            shortest, length = arc, iterate.value[END_TIME + arc] - start_time(iterate, arc)
    if shortest < 0 or iterate.arcs == 1:
        return False
    if 0 < shortest < iterate.arcs - 1 and length < 0 and _swap_switches(iterate, shortest):
        return True
    if shortest > 0:
        iterate.value[END_TIME + shortest - 1] += length if shortest == iterate.arcs - 1 else length / 2
    _remove(iterate, shortest)
    merge_equal_neighbours(iterate)
    return True


@compiled
def copy_iterate(source: Iterate, target: Iterate) -> None:
    target.arcs = source.arcs
    target.has_nodes = source.has_nodes
    for slot in range(len(source.value) if source.has_nodes else NODE):
        target.value[slot] = source.value[slot]
    for arc in range(source.arcs):
        target.constraint[arc] = source.constraint[arc]
        for control in range(source.level.shape[1]):
            target.level[arc, control] = source.level[arc, control]
