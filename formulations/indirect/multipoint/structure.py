"""The sequence of arcs in a phase: read from a seed, and edited."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.indirect.multipoint.laws import Law, Mode, law_of, orders_of
from ocp.analysis.idle_limits import idle_limits
from ocp.analysis.scales import Scales
from ocp.solution import INTERIOR, LEVELS, LOWER, UPPER, Solution, along_path
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

_AT_BOUND = 1e-4  # of a control's scale
_ON_CONSTRAINT, _RIPPLE = 1e-8, 1e-4  # of its scale
_FEW_ROWS = 9  # two intervals of a mesh


class Leg(NamedTuple):
    start: float
    end: float
    mode: Mode
    touches: frozenset[int] = frozenset()  # the constraints that the path touches at its start
    is_swapped: bool = False  # whether its two switches have changed places once already


Timeline = list[Leg]


class Reading(NamedTuple):
    """How to settle what a mesh leaves in doubt."""

    sliver_rows: int = _FEW_ROWS  # a passage between two other kinds of arc that has no more rows is a blurred junction
    touch_rows: float = _FEW_ROWS  # and such a contact with a constraint of higher order is a touch


READINGS = (Reading(), Reading(0, 0), Reading(2 * _FEW_ROWS, np.inf), Reading(5 * _FEW_ROWS))


def with_level(mode: Mode, control: int, level: int) -> Mode:
    return mode._replace(levels=(*mode.levels[:control], level, *mode.levels[control + 1 :]))


def with_active(mode: Mode, constraint: int) -> Mode:
    return mode._replace(active=mode.active | {constraint})


def edited(legs: Timeline, start: float, end: float, change: Callable[[Mode], Mode]) -> Timeline:
    legs = split(split(legs, start), end)
    return [leg._replace(mode=change(leg.mode)) if start <= leg.start and leg.end <= end else leg for leg in legs]


def split(legs: Timeline, time: float, touches: frozenset[int] = frozenset()) -> Timeline:
    parts: Timeline = []
    for leg in legs:
        if leg.start < time < leg.end:
            parts += [leg._replace(end=time), Leg(time, leg.end, leg.mode, touches)]
        else:
            parts.append(leg._replace(touches=leg.touches | touches) if leg.start == time and parts else leg)
    return parts


def merged(legs: Timeline) -> Timeline:
    kept = [legs[0]._replace(touches=frozenset())]
    for leg in legs[1:]:
        leg = leg._replace(touches=leg.touches - leg.mode.active - kept[-1].mode.active)
        kept += [kept.pop()._replace(end=leg.end) if leg.mode == kept[-1].mode and not leg.touches else leg]
    return kept


def without(legs: Timeline, index: int) -> Timeline:
    """Its neighbours share its time."""
    before, gone, after = legs[:index], legs[index], legs[index + 1 :]
    time = (gone.start + gone.end) / 2 if before and after else gone.end if before else gone.start
    before[-1:] = [leg._replace(end=time) for leg in before[-1:]]
    after[:1] = [leg._replace(start=time, touches=leg.touches | gone.touches) for leg in after[:1]]
    return merged(before + after)


def reversed_out(statement: Statement, legs: Timeline, index: int) -> Timeline:
    """For a leg that has turned backward: two unrelated switches have changed places, or a contact is but a touch."""
    if not 0 < index < len(legs) - 1:
        return without(legs, index)
    before, own, after = (leg.mode for leg in legs[index - 1 : index + 2])
    trios = list(zip(before.levels, own.levels, after.levels, strict=True))
    other = Mode(tuple(c if a == b else a for a, b, c in trios), before.active ^ own.active ^ after.active)
    is_swap = (
        before != after and not any(a != b != c for a, b, c in trios) and own.active <= before.active | after.active
    )
    if (
        is_swap
        and not legs[index].is_swapped
        and other not in (before, after)
        and isinstance(law_of(statement, other), Law)
    ):
        return [*legs[:index], legs[index]._replace(mode=other, is_swapped=True), *legs[index + 1 :]]
    touched = frozenset(k for k in own.active - before.active - after.active if orders_of(statement.model)[k] > 1)
    return without(
        [*legs[:index], legs[index]._replace(touches=legs[index].touches | touched), *legs[index + 1 :]], index
    )


def runs(flags: Array) -> Iterator[tuple[int, int]]:
    """The first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]]).astype(int)))
    return zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True)


def span_of(time: Array, first: int, last: int) -> tuple[float, float]:
    """From halfway to the row before, to halfway to the row after."""
    return float(time[max(first - 1, 0)] + time[first]) / 2, float(time[last] + time[min(last + 1, len(time) - 1)]) / 2


def read(seed: Solution, scales: Scales, reading: Reading) -> Timeline:
    statement, path, model = seed.statement, seed.trajectory, seed.statement.model
    switched, equations = hamiltonian_of(model).switched, frozenset(model.path_equations)
    legs = [
        Leg(
            arc.start,
            arc.end,
            Mode(
                tuple(LEVELS.index(arc.controls[c.name]) if c in switched else INTERIOR for c in model.scalars),
                equations,
            ),
        )
        for arc in seed.arcs
    ]
    legs = merged(legs)
    for index, control in enumerate(model.scalars):
        for level, bounds in ((UPPER, statement.upper), (LOWER, statement.lower)) if control not in switched else ():
            row = control.offset
            for run in runs(np.abs(path.controls[:, row] - bounds[row]) < _AT_BOUND * scales.controls[row]):
                legs = edited(legs, *span_of(path.time, *run), partial(with_level, control=index, level=level))
    slack = -along_path(statement, path)[2] / scales.constraints
    for index in np.flatnonzero(~model.is_equation & ~idle_limits(statement)).tolist():
        is_high_order = orders_of(model)[index] > 1
        for first, last in _contacts(seed, index, slack[:, index]):
            is_brief = last - first < (reading.touch_rows if is_high_order else _FEW_ROWS)
            if is_brief and not model.holds_control[index] and (first == 0) != (last == len(slack) - 1):
                continue  # the phase's edge takes that
            if is_brief and is_high_order:
                legs = split(legs, path.time[first + slack[first : last + 1, index].argmin()], frozenset([index]))
            else:
                legs = edited(legs, *span_of(path.time, first, last), partial(with_active, constraint=index))
    return _without_slivers(statement, merged(legs), path.time, reading.sliver_rows)


def _contacts(seed: Solution, constraint: int, slack: Array) -> Iterator[tuple[int, int]]:
    multipliers = seed.trajectory.multipliers
    is_on = slack < _ON_CONSTRAINT
    if multipliers is not None:
        is_on |= (multipliers[:, constraint] > 0) & (slack < 100 * _RIPPLE)
    for first, last in list(runs(~is_on)):  # a mesh ripples a little along a constraint
        is_on[first : last + 1] = first > 0 and last < len(slack) - 1 and slack[first : last + 1].max() < _RIPPLE
    return runs(is_on)


def _without_slivers(statement: Statement, legs: Timeline, time: Array, most_rows: int) -> Timeline:
    linear = [control in hamiltonian_of(statement.model).linear for control in statement.model.scalars]

    def rows(leg: Leg) -> int:
        return int(np.searchsorted(time, leg.end) - np.searchsorted(time, leg.start, side="right"))

    def is_doubtful(index: int) -> bool:
        leg, beside = legs[index], [each.mode for each in legs[max(index - 1, 0) : index + 2]]
        if rows(leg) <= max(most_rows, 2 * _FEW_ROWS) and not isinstance(law_of(statement, leg.mode), Law):
            return True
        if rows(leg) >= most_rows:
            return False
        is_unheld = not leg.mode.active and any(
            itertools.compress([each == INTERIOR for each in leg.mode.levels], linear)
        )
        is_passage = len(set(beside)) == 3 and len({mode.active for mode in beside}) > 1
        return is_unheld or is_passage

    while len(legs) > 1 and (doubtful := list(filter(is_doubtful, range(len(legs))))):
        legs = without(
            legs, min(doubtful, key=lambda k: (isinstance(law_of(statement, legs[k].mode), Law), rows(legs[k])))
        )
    return legs
