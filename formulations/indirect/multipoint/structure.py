"""The sequence of arcs in a phase: read from a seed, and edited."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.indirect.multipoint.laws import ArcEquations, Mode, law_of, orders_of
from ocp.analysis.idle_limits import idle_limits
from ocp.analysis.scales import Scales, hamiltonian_size
from ocp.solution import INTERIOR, LEVELS, LOWER, UPPER, Solution, along_path, optimality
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
        for level, bounds in ((UPPER, statement.upper), (LOWER, statement.lower)):
            gaps = np.abs(path.controls - bounds)[:, control.offset] / scales.controls[control.offset]
            if control in switched:
                arcs = _trimmed(seed, scales, arcs, index, level, gaps)
                continue
            for run in _bridged(gaps < _AT_BOUND, gaps, 100 * _AT_BOUND, 2 * _FEW_ROWS):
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
    arcs = _without_slivers(statement, _with_jumps(seed, merged(arcs), reading), path.time, reading.sliver_rows)
    return merged([each for arc in arcs for each in _made_possible(seed, arc)])


def _trimmed(seed: Solution, scales: Scales, arcs: Timeline, control: int, level: int, gaps: Array) -> Timeline:
    """Put a singular control on its bound where its switching function pulls it harder than the `gaps` hold it off.

    An interior-point method keeps a control a little off a bound where the pull is weak, as it is near a junction.
    """
    statement, path, row = seed.statement, seed.trajectory, seed.statement.model.scalars[control].offset
    for arc in [arc for arc in arcs if arc.mode.levels[control] == INTERIOR]:
        pulls = optimality(statement, path).control_slopes[:, row] * (1 if level == LOWER else -1)
        pulls *= scales.controls[row] / hamiltonian_size(statement, path, scales)
        is_on = (gaps < np.minimum(pulls, 30 * _AT_BOUND)) & (path.time >= arc.start) & (path.time <= arc.end)
        for first, last in runs(is_on):
            start, end = span_of(path.time, first, last)
            if last - first >= _FEW_ROWS or start <= arc.start or end >= arc.end:
                change = partial(with_level, control=control, level=level)
                arcs = edited(arcs, max(start, arc.start), min(end, arc.end), change)
    return arcs


def _rows_in(arc: Subarc, time: Array) -> int:
    return int(np.searchsorted(time, arc.end) - np.searchsorted(time, arc.start, side="right"))


def _as_bangs(seed: Solution, arc: Subarc, control: int, first: int) -> Timeline:
    """The arc with a control at its `first` bound and then at the other, so that its mean stays the same."""
    statement, path, row = seed.statement, seed.trajectory, seed.statement.model.scalars[control].offset
    mean = np.interp(arc.start + (arc.end - arc.start) * (np.arange(500) + 0.5) / 500, path.time, path.controls[:, row])
    share = (mean.mean() - statement.lower[row]) / (statement.upper[row] - statement.lower[row])
    share = float(share if first == UPPER else 1 - share)
    time = arc.start + share * (arc.end - arc.start)
    before, after = (with_level(arc.mode, control, level) for level in (first, LOWER + UPPER - first))
    if not _AT_BOUND < share < 1 - _AT_BOUND:
        return [arc._replace(mode=before if share > 0.5 else after)]
    return [arc._replace(end=time, mode=before), Subarc(time, arc.end, after)]


def _with_jumps(seed: Solution, arcs: Timeline, reading: Reading) -> Timeline:
    """Take a brief passage from one bound to the other for a jump, which it is where H is concave in the control."""
    kept = arcs[:1]
    for before, arc, after in zip(arcs, arcs[1:], arcs[2:], strict=False):
        trios = enumerate(zip(before.mode.levels, arc.mode.levels, after.mode.levels, strict=True))
        crossing = [k for k, (a, b, c) in trios if b == INTERIOR and {a, c} == {LOWER, UPPER}]
        if crossing and not arc.mode.active and _rows_in(arc, seed.trajectory.time) < reading.sliver_rows:
            kept += _as_bangs(seed, arc, crossing[0], before.mode.levels[crossing[0]])
        else:
            kept.append(arc)
    return merged(kept + arcs[1:][-1:])


def _made_possible(seed: Solution, arc: Subarc) -> Timeline:
    """Arcs that have equations, in place of one that has none because nothing on it needs deciding.

    A path that coasts along a constraint need only touch it at the entry. A control whose switching function is zero
    whatever it does is in a tie, and may as well go from one bound to the other.
    """
    statement, model = seed.statement, seed.statement.model
    if isinstance(law := law_of(statement, arc.mode), ArcEquations) or law.chatters or model.path_equations:
        return [arc]
    if arc.mode.active and INTERIOR not in arc.mode.levels and all(orders_of(model)[k] == 1 for k in arc.mode.active):
        return [arc._replace(mode=arc.mode._replace(active=frozenset()), touches=arc.touches | arc.mode.active)]
    for index, control in enumerate(model.scalars) if not arc.mode.active else ():
        is_bounded = np.isfinite(statement.upper - statement.lower)[control.offset]
        if arc.mode.levels[index] == INTERIOR and is_bounded and control in hamiltonian_of(model).switched:
            return [each for own in _as_bangs(seed, arc, index, UPPER) for each in _made_possible(seed, own)]
    return [arc]


def _contacts(seed: Solution, constraint: int, slack: Array) -> Iterator[tuple[int, int]]:
    multipliers = seed.trajectory.multipliers
    is_on = slack < _ON_CONSTRAINT
    if multipliers is not None:
        is_on |= (multipliers[:, constraint] > 0) & (slack < 100 * _RIPPLE)
    return _bridged(is_on, slack, _RIPPLE, len(slack))


def _bridged(is_on: Array, gaps: Array, ripple: float, most_rows: int) -> Iterator[tuple[int, int]]:
    """The runs of rows on a limit, joined across the small ripples that a mesh makes along it."""
    for first, last in list(runs(~is_on)):
        is_between = first > 0 and last < len(gaps) - 1 and last - first < most_rows
        is_on[first : last + 1] = is_between and gaps[first : last + 1].max() < ripple
    return runs(is_on)


def _without_slivers(statement: Statement, arcs: Timeline, time: Array, most_rows: int) -> Timeline:
    linear = [control in hamiltonian_of(statement.model).linear for control in statement.model.scalars]
    rows = partial(_rows_in, time=time)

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
