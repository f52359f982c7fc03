"""Finding where a converged answer breaks an inequality, and changing its arcs to mend that."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import StrEnum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.indirect.multipoint.laws import Law, Mode, law_of, orders_of
from formulations.indirect.multipoint.structure import Leg, Timeline, edited, merged, runs, span_of, split, with_level
from ocp.analysis.scales import Scales
from ocp.solution import INTERIOR, LOWER, UPPER, Trajectory, along_path, optimality
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

TOLERANCE = 1e-7
_IDLE_SLOPE = 2e-6  # of H's size: mending less could lower the cost by no more


class Inequality(StrEnum):
    BOUND = auto()  # a control is within its bounds
    SLOPE = auto()  # H falls toward the bound that a control is on
    MULTIPLIER = auto()  # an active constraint's multiplier is not negative
    CONSTRAINT = auto()  # an inactive constraint holds


class Fault(NamedTuple):
    size: float  # over its tolerance
    channel: tuple[Inequality, int]
    mend: Callable[[Timeline], Timeline]


def faults_on(statement: Statement, leg: Leg, path: Trajectory, scales: Scales, size: float) -> Iterator[Fault]:
    """`path` is this leg's alone, and `size` that of H."""
    model, mode = statement.model, leg.mode
    assert path.multipliers is not None

    def found(excess: Array, channel: tuple[Inequality, int], mend: Callable[..., Timeline]) -> Iterator[Fault]:
        for first, last in runs(excess > 0) if excess.max() > 1 else ():
            peak = first + int(excess[first : last + 1].argmax())
            if excess[peak] > 1:
                start, end = span_of(path.time, first, last)
                start, end = (leg.start if first <= 1 else start), (leg.end if last >= len(excess) - 2 else end)
                yield Fault(float(excess[peak]), channel, partial(mend, start, float(path.time[peak]), end))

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
            yield from found(pull / _IDLE_SLOPE, (Inequality.MULTIPLIER, index), partial(_leave, statement, index))
        else:  # switches beyond a constraint mean nothing, so this outweighs them
            for fault in found(
                values[:, index] / TOLERANCE, (Inequality.CONSTRAINT, index), partial(_ride, statement, index)
            ):
                yield fault._replace(size=1e3 * fault.size)


def _first_lawful(statement: Statement, *modes: Mode) -> Mode:
    return next((mode for mode in modes if isinstance(law_of(statement, mode), Law)), modes[0])


def _narrowed(start: float, peak: float, end: float, share: float) -> tuple[float, float]:
    return peak + share * (start - peak), peak + share * (end - peak)


def _pin(
    statement: Statement, control: int, level: int, start: float, _: float, end: float, legs: Timeline
) -> Timeline:
    def change(mode: Mode) -> Mode:
        pinned, limits = with_level(mode, control, level), sorted(mode.active - set(statement.model.path_equations))
        freed = (with_level(pinned, k, INTERIOR) for k in range(len(mode.levels)) if k != control)
        return _first_lawful(statement, pinned, *(pinned._replace(active=mode.active - {k}) for k in limits), *freed)

    return merged(edited(legs, start, end, change))


def _release(statement: Statement, control: int, start: float, peak: float, end: float, legs: Timeline) -> Timeline:
    model = statement.model
    own = model.scalars[control]
    if own not in hamiltonian_of(model).linear:
        return merged(edited(legs, start, end, lambda mode: with_level(mode, control, INTERIOR)))
    is_bounded = np.isfinite(statement.upper[own.offset] - statement.lower[own.offset])

    def change(mode: Mode) -> Mode:
        flipped = [with_level(mode, control, LOWER + UPPER - mode.levels[control])] * bool(is_bounded)
        return _first_lawful(statement, *flipped, with_level(mode, control, INTERIOR))

    return merged(edited(legs, *_narrowed(start, peak, end, 0.3), change))  # a switch relieves its own cause


def _leave(statement: Statement, constraint: int, start: float, _: float, end: float, legs: Timeline) -> Timeline:
    def change(mode: Mode) -> Mode:
        free = mode._replace(active=mode.active - {constraint})
        linear = hamiltonian_of(statement.model).linear
        holders = [k for k, each in enumerate(statement.model.scalars) if each in linear and mode.levels[k] == INTERIOR]
        bounded = [k for k in holders if np.isfinite(statement.lower[statement.model.scalars[k].offset])]
        return _first_lawful(statement, *(with_level(free, k, LOWER) for k in bounded), free)

    return merged(edited(legs, start, end, change))


def _ride(statement: Statement, constraint: int, start: float, peak: float, end: float, legs: Timeline) -> Timeline:
    def change(mode: Mode) -> Mode:
        riding = mode._replace(active=mode.active | {constraint})
        return _first_lawful(statement, riding, *(with_level(riding, k, INTERIOR) for k in range(len(mode.levels))))

    order = orders_of(statement.model)[constraint]
    if order > 1:
        touch = next((leg.start for leg in legs if constraint in leg.touches and leg.start in (start, end)), None)
        if touch is None or order > 2:
            return merged(split(legs, peak, frozenset([constraint])))
        reach = abs(peak - touch)  # the path bulges through on both sides of a touch that should be an arc
        start, end = max(touch - reach, legs[0].start), min(touch + reach, legs[-1].end)
    elif order == 1:
        start, end = _narrowed(start, peak, end, 0.5)
    return merged(edited(legs, start, end, change))
