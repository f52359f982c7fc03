"""Why Pontryagin's conditions have no solution of finitely many arcs near a direct answer, where that can be seen."""

from collections.abc import Iterator, Sequence

import numpy as np

from formulations.indirect.multipoint import structure
from formulations.indirect.multipoint.laws import Lawless, law_of, orders_of
from ocp.better_controls import savings
from ocp.hamiltonian import hamiltonian_of
from ocp.scales import Scales, phase_scales
from ocp.solution import Solution

_WORTH_CHATTERING = 2e-5  # of the cost's scale
_MANY_FLIPS = 12
_SPIKE = 20.0


def obstacle_in(seeds: Sequence[Solution]) -> str | None:
    scales = phase_scales([seed.statement for seed in seeds], [seed.trajectory for seed in seeds])
    reasons = (reason for each in zip(seeds, scales, strict=True) for reason in _reasons(*each))
    return next((f"The indirect method has no answer, because the optimum {reason}." for reason in reasons), None)


def _reasons(seed: Solution, scales: Scales) -> Iterator[str]:
    statement, path, model = seed.statement, seed.trajectory, seed.statement.model
    h, steps = hamiltonian_of(model), np.diff(path.time)
    for control in h.linear:
        values = np.abs(path.controls[:, control.offset])
        is_unbounded = np.isinf(statement.upper[control.offset] - statement.lower[control.offset])
        if is_unbounded and values.max() * path.duration > _SPIKE * (steps @ values[1:]) > 0:
            yield f"is impulsive: {control.name!r} grows without bound near time {path.time[values.argmax()]:.4g}. Bound it, or state the jump between two phases"
    for name, saving in savings(statement, path, scales).items():
        if saving > _WORTH_CHATTERING * scales.cost and name not in (each.name for each in h.rough):
            yield f"chatters: H is not convex in {name!r}, and chattering between two values beats any steady one"
    for control in (each for each in model.scalars if each not in h.linear):
        moves = np.diff(path.controls[:, control.offset]) / scales.controls[control.offset]
        if np.count_nonzero(np.diff(np.sign(moves[np.abs(moves) > 0.2]))) > _MANY_FLIPS:
            yield f"chatters: {control.name!r} flips as often as the mesh allows, and chattering has no last switch"
    for leg in structure.read(seed, scales, structure.READINGS[0]):
        if isinstance(law := law_of(statement, leg.mode), Lawless) and law.chatters:
            yield f"chatters: from time {leg.start:.4g}, {law.reason}, and only chattering reaches such an arc"
        for index in leg.mode.active:
            if orders_of(model)[index] > 2:
                yield f"chatters: {model.constraint_names[index]!r} is of third order or higher, and only chattering touches reach an arc along it"
