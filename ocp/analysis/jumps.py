"""Comparisons, `sign`, `floor` and the like, at which a problem's equations may jump.

A jump at a known time is harmless: the flight is cut there into pieces, on each of which the step is a parameter. One
that the states or controls can move has no derivative, so no method sees what crossing it costs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from ocp.analysis.scales import Scales
from ocp.errors import UnsupportedError
from ocp.solution import Trajectory
from ocp.statement import Array, Model, Statement, evaluate
from ocp.symbolic.expressions import KINKS, STEPS, entries, found_in, in_brief, rewritten, stack

_SAMPLES = 20_001
_MOST_BREAKS = 500
_JUMP = 1e-7  # of the scales
_NEAR = 0.5  # of a state's scale


def _equations(model: Model) -> ca.SX:
    return ca.vertcat(model.rates, model.running_cost, model.constraints)


@lru_cache(maxsize=256)
def _steps(model: Model) -> tuple[Model, list[ca.SX], list[ca.SX]]:
    """The model that owns the symbols, its step functions of time alone, and those of states or controls."""
    steps, moved = found_in(_equations(model), STEPS), ca.vertcat(model.x, model.u)
    timed, others = ([step for step in steps if ca.depends_on(step, moved) == kind] for kind in (False, True))
    return model, timed, others


def _bisected(values: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Bisect between each pair of rows, until they lie just either side of where `values` changes."""
    first = values(low)
    for _ in range(50):
        middle = (low + high) / 2
        is_before = (values(middle) == first).all(axis=1, keepdims=True)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low, high


def breaks_in(statement: Statement, duration: float) -> list[float]:
    """The times up to `duration` at which a step in time alone changes."""
    model, steps, _ = _steps(statement.model)
    if not steps:
        return []
    function = ca.Function("steps", [model.t, model.p], [stack(steps)])

    def values(times: Array) -> Array:
        return evaluate(function, len(times), times, statement.parameters)[0]

    grid = np.linspace(1e-9, 1 - 1e-9, _SAMPLES)[:, None] * duration
    changes = np.flatnonzero(np.diff(values(grid), axis=0).any(axis=1))
    if len(changes) > _MOST_BREAKS:
        raise UnsupportedError(
            f"{in_brief(steps[0])} jumps over {_MOST_BREAKS} times. State its mean, or a smooth fit."
        )
    times = _bisected(values, grid[changes], grid[changes + 1])[1][:, 0] if len(changes) else np.zeros(0)
    return [float(f"{time:.14g}") for time in times[np.diff(times, prepend=0) > 1e-9 * duration]]


def cut_at_breaks(statement: Statement, duration: float, most: float = math.inf) -> list[Statement]:
    """The statement cut into phases at its jumps in time, if it lasts about `duration`.

    A free duration stays free, up to `most`.
    """
    model, steps, _ = _steps(statement.model)
    if not steps:
        return [statement]
    levels, start = ca.SX.sym("step", len(steps)), ca.SX.sym("piece start")
    symbols = {step.element_hash(): level for step, level in zip(steps, entries(levels), strict=True)}
    frozen = rewritten(_equations(model), lambda node, _: symbols.get(node.element_hash()))
    count, none = model.x.numel(), ca.SX(0, 1)
    limits = stack([model.end_limits, *[model.t - most] * math.isfinite(most)])
    names = "final_cost", "end_conditions", "jump", "table_arguments"
    frozen, limits, *shifted = ca.substitute(
        [frozen, limits, *(getattr(model, n) for n in names)], [model.t], [model.t + start]
    )
    last = replace(
        model,
        p=ca.vertcat(model.p, start, levels),
        rates=frozen[:count],
        running_cost=frozen[count],
        constraints=stack(entries(frozen)[count + 1 :]),
        end_limits=limits,
        **dict(zip(names, shifted, strict=True)),
    )
    inner = replace(last, final_cost=ca.SX(0), end_conditions=none, end_limits=none, jump=model.x)
    later = {id(each): replace(each, start_conditions=none, start_limits=none) for each in (inner, last)}
    values, free = ca.Function("steps", [model.t, model.p], [stack(steps)]), np.full(count, np.nan)
    texts = statement.texts._replace(end=[*statement.texts.end, *[f"the duration <= {most:g}"] * math.isfinite(most)])
    pieces = []
    for begin, end in itertools.pairwise([0.0, *breaks_in(statement, duration), duration]):
        is_last, own = end == duration, last if end == duration else inner
        numbers = [*statement.parameters, begin, *values((begin + end) / 2, statement.parameters).full().ravel()]
        piece = replace(
            statement,
            model=later[id(own)] if begin else own,
            parameters=np.array(numbers),
            start=free if begin else statement.start,
            end=statement.end if is_last else free,
            duration=None if is_last and statement.duration is None else end - begin,
            texts=texts._replace(start=() if begin else texts.start, end=texts.end if is_last else ()),
        )
        pieces.append(piece)
    return pieces


def roughness(model: Model, with_state_kinks: bool = True) -> list[str]:
    """The jumps and kinks that the states or controls can move, by name."""
    moved, ends = ca.vertcat(model.x, model.u), ca.vertcat(model.final_cost, model.end_conditions, model.end_limits)
    found = found_in(ca.vertcat(_equations(model), ends), (*STEPS, *KINKS))
    found = [each for each in found if with_state_kinks or each.op() in STEPS or ca.depends_on(each, model.u)]
    names = (
        f"the {'kink' if each.op() in KINKS else 'jump'} at {in_brief(each)}"
        for each in found
        if ca.depends_on(each, moved)
    )
    return list(dict.fromkeys(names))


def refusal(names: Sequence[str], where: str = "") -> UnsupportedError:
    return UnsupportedError(
        f"The equations are not smooth, and no method can be trusted with {' or '.join(names[:3])}{where}. Give each "
        "side a phase of its own, with at_end() for the crossing and subject_to() to keep to that side; or round it "
        "off, as with casadi.tanh."
    )


def jumps_met(statement: Statement, path: Trajectory, scales: Scales) -> list[str]:
    """The names of the jumps that the path does not reach.

    Raises UnsupportedError if it crosses one, or is near one beyond which it would cost less.
    """
    model, _, steps = _steps(statement.model)
    if not steps:
        return []
    point, count = ca.vertcat(model.x, model.u, model.t), model.x.numel()
    sizes = np.array([*scales.states / scales.time, scales.cost / scales.time, *scales.constraints])
    equations = ca.Function("equations", [point, model.p], [ca.densify(_equations(model)) / sizes])
    rows = np.column_stack([path.states, path.controls, path.time])
    some = rows[:: max(1, len(rows) // 20)]
    reach = _NEAR * np.eye(count, rows.shape[1]) * scales.states[:, None]
    aside = np.vstack([some + shift for shift in (*reach, *-reach)])

    def changes(step: ca.SX, low: Array, high: Array) -> Array:
        """In the scaled equations, at each crossing between the two."""
        function = ca.Function("step", [point, model.p], [step])

        def values(points: Array, function: ca.Function = function) -> Array:
            return evaluate(function, len(points), points, statement.parameters)[0]

        if not (crosses := (values(low) != values(high))[:, 0]).any():
            return np.zeros((0, len(sizes)))
        low, high = _bisected(values, low[crosses], high[crosses])
        return values(high, equations) - values(low, equations)

    avoided = []
    for step in steps:
        name = f"the jump at {in_brief(step)}"
        if (np.abs(crossings := changes(step, rows[:-1], rows[1:])) > _JUMP).any():
            raise refusal([name], ", which the path crosses")
        if (changes(step, np.tile(some, (2 * count, 1)), aside)[:, count] < -_JUMP).any():
            raise refusal([name], ", just beyond which the cost falls")
        avoided += [name] * (not len(crossings) and not ca.depends_on(step, model.u))
    return avoided


def refuse_a_jump_near_the_end(statement: Statement, path: Trajectory, scales: Scales) -> None:
    """Raise if the path ends near a jump in an end condition, or near one beyond which the final cost falls."""
    model, count = statement.model, statement.model.x.numel()
    point, end = ca.vertcat(model.x, model.t), np.append(path.states[-1], path.duration)
    values = ca.vertcat(model.final_cost / scales.cost, model.end_conditions, model.end_limits, model.jump)
    reach = np.diag(np.append(scales.states * np.isnan(statement.end), scales.time * (statement.duration is None)))
    aside = np.vstack([end + share * reach for share in (-1, -0.3, 0.3, 1)])
    for step in found_in(values, STEPS):
        function = ca.Function("end", [point, model.p], [step, ca.densify(values)])

        def at(points: Array, output: int = 0, function: ca.Function = function) -> Array:
            return evaluate(function, len(points), points, statement.parameters)[output]

        here = np.tile(end, (4 * (count + 1), 1))
        if (crosses := (at(here) != at(aside))[:, 0]).any():
            low, high = _bisected(at, here[crosses], aside[crosses])
            changes = at(high, 1) - at(low, 1)
            if (changes[:, 0] < -_JUMP).any() or (
                np.abs(changes[:, 1:]) > _JUMP * (1 + np.abs(at(low, 1)[:, 1:]))
            ).any():
                raise refusal([f"the jump at {in_brief(step)}"], ", near which the path ends")
