"""Where a converged answer violates an inequality, and the change of arcs that corrects each violation."""

from collections.abc import Callable, Iterator
from enum import StrEnum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.indirect.multipoint.laws import ArcEquations, Mode, law_of, orders_of
from formulations.indirect.multipoint.structure import (
    Subarc,
    Timeline,
    edited,
    merged,
    runs,
    span_of,
    split,
    with_level,
)
from ocp.analysis.scales import Scales
from ocp.solution import INTERIOR, LOWER, UPPER, Trajectory, along_path, optimality
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

TOLERANCE = 1e-7
_IDLE_SLOPE = 2e-6  # of H's size: correcting a smaller violation would save no more than that


class Inequality(StrEnum):
    BOUND = auto()  # a control is within its bounds
    SLOPE = auto()  # H falls toward the bound that a control is on
    MULTIPLIER = auto()  # an active constraint's multiplier is not negative
    CONSTRAINT = auto()  # an inactive constraint holds


class Violation(NamedTuple):
    size: float  # over its tolerance
    channel: tuple[Inequality, int]
    update: Callable[[Timeline], Timeline]


def violations_on(
    statement: Statement, arc: Subarc, path: Trajectory, scales: Scales, size: float
) -> Iterator[Violation]:
    """The violations on one arc. `path` covers that arc alone, and `size` is the typical size of H."""
    model, mode = statement.model, arc.mode
    assert path.multipliers is not None

    def found(excess: Array, channel: tuple[Inequality, int], update: Callable[..., Timeline]) -> Iterator[Violation]:
        for first, last in runs(excess > 0) if excess.max() > 1 else ():
            peak = first + int(excess[first : last + 1].argmax())
            if excess[peak] > 1:
                start, end = span_of(path.time, first, last)
                start, end = (arc.start if first <= 1 else start), (arc.end if last >= len(excess) - 2 else end)
                yield Violation(float(excess[peak]), channel, partial(update, start, float(path.time[peak]), end))

    slopes = optimality(statement, path).control_slopes
    for index, (control, level) in enumerate(zip(model.scalars, mode.levels, strict=True)):
        row, scale = control.offset, scales.controls[control.offset]
        if level == INTERIOR:
            for bound, gap in (
                (LOWER, statement.lower[row] - path.controls[:, row]),
                (UPPER, path.controls[:, row] - statement.upper[row]),
            ):
                yield from found(
                    gap / scale / TOLERANCE, (Inequality.BOUND, index), partial(_pin, statement, index, bound)
                )
        elif statement.lower[row] < statement.upper[row]:
            pull = slopes[:, row] * (1 if level == UPPER else -1) * scale / size
            yield from found(pull / _IDLE_SLOPE, (Inequality.SLOPE, index), partial(_release, statement, index))
    values = along_path(statement, path)[2] / scales.constraints
    for index in np.flatnonzero(~model.is_equation).tolist():
        if index in mode.active:
            pull = -path.multipliers[:, index] * scales.constraints[index] / size
            yield from found(pull / _IDLE_SLOPE, (Inequality.MULTIPLIER, index), partial(_deactivate, statement, index))
        else:  # switches beyond a constraint mean nothing, so this outweighs them
            for violation in found(
                values[:, index] / TOLERANCE, (Inequality.CONSTRAINT, index), partial(_activate, statement, index)
            ):
                yield violation._replace(size=1e3 * violation.size)


def _first_possible(statement: Statement, *modes: Mode) -> Mode:
    return next((mode for mode in modes if isinstance(law_of(statement, mode), ArcEquations)), modes[0])


def _narrowed(start: float, peak: float, end: float, share: float) -> tuple[float, float]:
    return peak + share * (start - peak), peak + share * (end - peak)


def _pin(
    statement: Statement, control: int, level: int, start: float, _: float, end: float, arcs: Timeline
) -> Timeline:
    def change(mode: Mode) -> Mode:
        pinned, limits = with_level(mode, control, level), sorted(mode.active - set(statement.model.path_equations))
        freed = (with_level(pinned, k, INTERIOR) for k in range(len(mode.levels)) if k != control)
        return _first_possible(statement, pinned, *(pinned._replace(active=mode.active - {k}) for k in limits), *freed)

    return merged(edited(arcs, start, end, change))


def _release(statement: Statement, control: int, start: float, peak: float, end: float, arcs: Timeline) -> Timeline:
    model = statement.model
    own = model.scalars[control]
    if own not in hamiltonian_of(model).linear:
        return merged(edited(arcs, start, end, lambda mode: with_level(mode, control, INTERIOR)))
    is_bounded = np.isfinite(statement.upper[own.offset] - statement.lower[own.offset])

    def change(mode: Mode) -> Mode:
        flipped = [with_level(mode, control, LOWER + UPPER - mode.levels[control])] * bool(is_bounded)
        return _first_possible(statement, *flipped, with_level(mode, control, INTERIOR))

    return merged(edited(arcs, *_narrowed(start, peak, end, 0.3), change))  # a switch relieves its own cause


def _deactivate(statement: Statement, constraint: int, start: float, _: float, end: float, arcs: Timeline) -> Timeline:
    def change(mode: Mode) -> Mode:
        free = mode._replace(active=mode.active - {constraint})
        linear = hamiltonian_of(statement.model).linear
        holders = [k for k, each in enumerate(statement.model.scalars) if each in linear and mode.levels[k] == INTERIOR]
        bounded = [k for k in holders if np.isfinite(statement.lower[statement.model.scalars[k].offset])]
        return _first_possible(statement, *(with_level(free, k, LOWER) for k in bounded), free)

    return merged(edited(arcs, start, end, change))


def _activate(statement: Statement, constraint: int, start: float, peak: float, end: float, arcs: Timeline) -> Timeline:
    def change(mode: Mode) -> Mode:
        active = mode._replace(active=mode.active | {constraint})
        return _first_possible(statement, active, *(with_level(active, k, INTERIOR) for k in range(len(mode.levels))))

    order = orders_of(statement.model)[constraint]
    if order > 1:
        touch = next((arc.start for arc in arcs if constraint in arc.touches and arc.start in (start, end)), None)
        if touch is None or order > 2:
            return merged(split(arcs, peak, frozenset([constraint])))
        reach = abs(peak - touch)  # the path bulges through on both sides of a touch that should be an arc
        start, end = max(touch - reach, arcs[0].start), min(touch + reach, arcs[-1].end)
    elif order == 1:
        start, end = _narrowed(start, peak, end, 0.5)
    return merged(edited(arcs, start, end, change))
