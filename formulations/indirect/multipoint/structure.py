"""The sequence of arcs in a phase: read from a seed, and edited."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.indirect.multipoint.laws import ArcEquations, Mode, law_of, orders_of
from ocp.analysis.idle_limits import idle_limits
from ocp.analysis.scales import Scales
from ocp.solution import INTERIOR, LEVELS, LOWER, UPPER, Solution, along_path
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

_AT_BOUND = 1e-4  # of a control's scale
_ON_CONSTRAINT, _RIPPLE = 1e-8, 1e-4  # of its scale
_FEW_ROWS = 9  # two intervals of a mesh


class Subarc(NamedTuple):
    start: float
    end: float
    mode: Mode
    touches: frozenset[int] = frozenset()  # the constraints that the path touches at its start
    is_swapped: bool = False  # whether its two switches have changed places once already


Timeline = list[Subarc]


class Reading(NamedTuple):
    """Thresholds by which arcs are read from a direct answer, whose mesh leaves short ones in doubt."""

    sliver_rows: int = _FEW_ROWS  # a passage between two other kinds of arc that has no more rows is a blurred junction
    touch_rows: float = _FEW_ROWS  # and such a contact with a constraint of higher order is a touch


READINGS = (Reading(), Reading(0, 0), Reading(2 * _FEW_ROWS, np.inf), Reading(5 * _FEW_ROWS))


def with_level(mode: Mode, control: int, level: int) -> Mode:
    return mode._replace(levels=(*mode.levels[:control], level, *mode.levels[control + 1 :]))


def with_active(mode: Mode, constraint: int) -> Mode:
    return mode._replace(active=mode.active | {constraint})


def edited(arcs: Timeline, start: float, end: float, change: Callable[[Mode], Mode]) -> Timeline:
    arcs = split(split(arcs, start), end)
    return [arc._replace(mode=change(arc.mode)) if start <= arc.start and arc.end <= end else arc for arc in arcs]


def split(arcs: Timeline, time: float, touches: frozenset[int] = frozenset()) -> Timeline:
    parts: Timeline = []
    for arc in arcs:
        if arc.start < time < arc.end:
            parts += [arc._replace(end=time), Subarc(time, arc.end, arc.mode, touches)]
        else:
            parts.append(arc._replace(touches=arc.touches | touches) if arc.start == time and parts else arc)
    return parts


def merged(arcs: Timeline) -> Timeline:
    kept = [arcs[0]._replace(touches=frozenset())]
    for arc in arcs[1:]:
        arc = arc._replace(touches=arc.touches - arc.mode.active - kept[-1].mode.active)
        kept += [kept.pop()._replace(end=arc.end) if arc.mode == kept[-1].mode and not arc.touches else arc]
    return kept


def without(arcs: Timeline, index: int) -> Timeline:
    """The arcs with one removed, whose time goes to its neighbours."""
    before, gone, after = arcs[:index], arcs[index], arcs[index + 1 :]
    time = (gone.start + gone.end) / 2 if before and after else gone.end if before else gone.start
    before[-1:] = [arc._replace(end=time) for arc in before[-1:]]
    after[:1] = [arc._replace(start=time, touches=arc.touches | gone.touches) for arc in after[:1]]
    return merged(before + after)


def resolve_backward_arc(statement: Statement, arcs: Timeline, index: int) -> Timeline:
    """Resolve an arc of negative length: swap its two switches if they are unrelated, or else remove it.

    A boundary arc of a constraint of higher order leaves a touch point behind.
    """
    if not 0 < index < len(arcs) - 1:
        return without(arcs, index)
    before, own, after = (arc.mode for arc in arcs[index - 1 : index + 2])
    trios = list(zip(before.levels, own.levels, after.levels, strict=True))
    other = Mode(tuple(c if a == b else a for a, b, c in trios), before.active ^ own.active ^ after.active)
    is_swap = (
        before != after and not any(a != b != c for a, b, c in trios) and own.active <= before.active | after.active
    )
    is_untried = not arcs[index].is_swapped and other not in (before, after)
    if is_swap and is_untried and isinstance(law_of(statement, other), ArcEquations):
        return [*arcs[:index], arcs[index]._replace(mode=other, is_swapped=True), *arcs[index + 1 :]]
    touched = frozenset(k for k in own.active - before.active - after.active if orders_of(statement.model)[k] > 1)
    return without(
        [*arcs[:index], arcs[index]._replace(touches=arcs[index].touches | touched), *arcs[index + 1 :]], index
    )


def runs(flags: Array) -> Iterator[tuple[int, int]]:
    """The first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]]).astype(int)))
    return zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True)


def span_of(time: Array, first: int, last: int) -> tuple[float, float]:
    """From halfway to the row before, to halfway to the row after."""
    return float(time[max(first - 1, 0)] + time[first]) / 2, float(time[last] + time[min(last + 1, len(time) - 1)]) / 2


def read(seed: Solution, scales: Scales, reading: Reading) -> Timeline:
    """The arcs that a seed's controls and constraints show."""
    statement, path, model = seed.statement, seed.trajectory, seed.statement.model
    switched, equations = hamiltonian_of(model).switched, frozenset(model.path_equations)
    arcs = []
    for own in seed.arcs:
        levels = tuple(LEVELS.index(own.controls[c.name]) if c in switched else INTERIOR for c in model.scalars)
        arcs.append(Subarc(own.start, own.end, Mode(levels, equations)))
    arcs = merged(arcs)
    for index, control in enumerate(model.scalars):
        for level, bounds in ((UPPER, statement.upper), (LOWER, statement.lower)) if control not in switched else ():
            row = control.offset
            for run in runs(np.abs(path.controls[:, row] - bounds[row]) < _AT_BOUND * scales.controls[row]):
                arcs = edited(arcs, *span_of(path.time, *run), partial(with_level, control=index, level=level))
    slack = -along_path(statement, path)[2] / scales.constraints
    for index in np.flatnonzero(~model.is_equation & ~idle_limits(statement)).tolist():
        is_high_order = orders_of(model)[index] > 1
        for first, last in _contacts(seed, index, slack[:, index]):
            is_brief = last - first < (reading.touch_rows if is_high_order else _FEW_ROWS)
            if is_brief and not model.holds_control[index] and (first == 0) != (last == len(slack) - 1):
                continue  # the phase's edge takes that
            if is_brief and is_high_order:
                arcs = split(arcs, path.time[first + slack[first : last + 1, index].argmin()], frozenset([index]))
            else:
                arcs = edited(arcs, *span_of(path.time, first, last), partial(with_active, constraint=index))
    return _without_slivers(statement, merged(arcs), path.time, reading.sliver_rows)


def _contacts(seed: Solution, constraint: int, slack: Array) -> Iterator[tuple[int, int]]:
    multipliers = seed.trajectory.multipliers
    is_on = slack < _ON_CONSTRAINT
    if multipliers is not None:
        is_on |= (multipliers[:, constraint] > 0) & (slack < 100 * _RIPPLE)
    for first, last in list(runs(~is_on)):  # a mesh ripples a little along a constraint
        is_on[first : last + 1] = first > 0 and last < len(slack) - 1 and slack[first : last + 1].max() < _RIPPLE
    return runs(is_on)


def _without_slivers(statement: Statement, arcs: Timeline, time: Array, most_rows: int) -> Timeline:
    linear = [control in hamiltonian_of(statement.model).linear for control in statement.model.scalars]

    def rows(arc: Subarc) -> int:
        return int(np.searchsorted(time, arc.end) - np.searchsorted(time, arc.start, side="right"))

    def is_doubtful(index: int) -> bool:
        arc, beside = arcs[index], [each.mode for each in arcs[max(index - 1, 0) : index + 2]]
        if rows(arc) <= max(most_rows, 2 * _FEW_ROWS) and not isinstance(law_of(statement, arc.mode), ArcEquations):
            return True
        if rows(arc) >= most_rows:
            return False
        is_unheld = not arc.mode.active and any(
            itertools.compress([each == INTERIOR for each in arc.mode.levels], linear)
        )
        is_passage = len(set(beside)) == 3 and len({mode.active for mode in beside}) > 1
        return is_unheld or is_passage

    while len(arcs) > 1 and (doubtful := list(filter(is_doubtful, range(len(arcs))))):
        arcs = without(
            arcs,
            min(doubtful, key=lambda k: (isinstance(law_of(statement, arcs[k].mode), ArcEquations), rows(arcs[k]))),
        )
    return arcs
