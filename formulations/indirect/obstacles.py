"""Signs in a direct answer that the optimum is impulsive or chatters, so that no finite list of arcs describes it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from formulations.indirect.multipoint import structure
from formulations.indirect.multipoint.laws import ImpossibleArc, law_of, orders_of
from formulations.methods import Method
from ocp.analysis.better_controls import is_impulsive, savings
from ocp.analysis.scales import Scales, phase_scales
from ocp.solution import Solution, optimality
from ocp.statement import Control
from ocp.symbolic.hamiltonian import hamiltonian_of

_WORTH_CHATTERING = 2e-5  # of the cost's scale
_MANY_FLIPS = 12
_MOMENT = 0.02


def obstacle_in(seeds: Sequence[Solution]) -> str | None:
    """Why the indirect method can have no answer near `seeds`, or None."""
    reason = _first(seeds, _unattained) or _first(seeds, _endless_switches)
    return reason and f"The indirect method has no answer, because the optimum {reason}."


def has_no_optimum(seeds: Sequence[Solution]) -> str | None:
    """Why no control attains the least cost, if that is so."""
    return _first(seeds, _unattained)


def _first(seeds: Sequence[Solution], reasons: Callable[[Solution, Scales], Iterator[str]]) -> str | None:
    scales = phase_scales([seed.statement for seed in seeds], [seed.trajectory for seed in seeds])
    return next((reason for each in zip(seeds, scales, strict=True) for reason in reasons(*each)), None)


def _unattained(seed: Solution, scales: Scales) -> Iterator[str]:
    statement, path, model = seed.statement, seed.trajectory, seed.statement.model
    h = hamiltonian_of(model)
    for control in h.linear:
        values = np.abs(path.controls[:, control.offset])
        if is_impulsive(statement, path, control):
            when = path.time[values.argmax()]
            yield f"is impulsive: {control.name!r} grows without bound near time {when:.4g}. Bound it, or state a jump"
    worth = savings(statement, path, scales)
    for control in (each for each in model.scalars if each not in (*h.linear, *h.rough)):
        if not worth[name := control.name] > _WORTH_CHATTERING * scales.cost:
            continue
        if _is_held_at_a_maximum(seed, scales, control):
            yield f"chatters: H is not convex in {name!r}, and chattering between two values beats any steady one"
        elif seed.method == Method.INDIRECT:  # so no mesh is to blame
            yield (
                f"probably chatters: H is not convex in {name!r}, and on the extremal whose objective is "
                f"{seed.objective:.7g} a distant value gives a lower H"
            )
    for control in (each for each in model.scalars if each not in h.linear):
        moves = np.diff(path.controls[:, control.offset]) / scales.controls[control.offset]
        if np.count_nonzero(np.diff(np.sign(moves[np.abs(moves) > 0.2]))) > _MANY_FLIPS:
            yield f"chatters: {control.name!r} flips as often as the mesh allows, and chattering has no last switch"


def _is_held_at_a_maximum(seed: Solution, scales: Scales, control: Control) -> bool:
    """Whether it lies between its bounds, for more than a moment, where H curves down in it."""
    statement, path, row = seed.statement, seed.trajectory, control.offset
    nudge = 1e-3 * scales.controls[row] * np.eye(len(scales.controls))[row]
    above, below = (
        optimality(statement, replace(path, controls=path.controls + each)).control_slopes[:, row]
        for each in (nudge, -nudge)
    )
    is_free = np.minimum(path.controls - statement.lower, statement.upper - path.controls)[:, row] > nudge[row]
    return bool(np.diff(path.time) @ (is_free & (above < below))[1:] > _MOMENT * path.duration)


def _endless_switches(seed: Solution, scales: Scales) -> Iterator[str]:
    statement, model = seed.statement, seed.statement.model
    for arc in structure.read(seed, scales, structure.READINGS[0]):
        if arc.end - arc.start < _MOMENT * seed.duration:
            continue
        if isinstance(law := law_of(statement, arc.mode), ImpossibleArc) and law.chatters:
            yield f"chatters: from time {arc.start:.4g}, {law.reason}, and only chattering reaches such an arc"
        for index in arc.mode.active:
            if orders_of(model)[index] > 2:
                name = model.constraint_names[index]
                yield f"chatters: {name!r} is of third order or higher, and only chattering reaches an arc along it"
