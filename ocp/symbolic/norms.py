"""Euclidean norms restated, so that the equations are smooth where a norm is zero.

Controls whose norm appears become a magnitude and a direction. The magnitude then enters H as a throttle does, and
limits on the norm become its bounds. Any other norm that may start or end at zero is given the subgradient zero there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.optimize import brentq

from ocp.statement import Array, Control, Model, Restated, Statement
from ocp.symbolic.expressions import entries, found_in, rewritten, stack

_TINY = 1e-60  # its powers, which the second derivatives hold, are still within range


def restated_as(statement: Statement, model: Model, to_old: ca.SX, from_old: ca.SX, columns: Array) -> Statement:
    """`statement` with another model. `columns` has the bounds and the scale of each of the new controls."""
    old, origin = statement.model, statement.origin
    from_plain = ca.Function("from_plain", [old.x, old.u, old.t, old.p], [from_old])
    if origin:
        x, u, t, p = origin.from_plain.sx_in()
        from_plain = ca.Function("from_plain", [x, u, t, p], [from_plain(x, origin.from_plain(x, u, t, p), t, p)])
    to_plain = ca.Function("to_plain", [model.u], [origin.to_plain(to_old) if origin else to_old])
    lower, upper, scales = np.array(columns, float).reshape(-1, 3).T.copy()
    origin = Restated(origin.plain if origin else statement, to_plain, from_plain)
    return replace(statement, model=model, origin=origin, lower=lower, upper=upper, control_scale=scales)


def _along_path(model: Model) -> ca.SX:
    return stack([model.rates, model.running_cost, model.constraints])


def _with_path(model: Model, expressions: ca.SX) -> Model:
    count, parts = model.x.numel(), entries(expressions)
    return replace(model, rates=stack(parts[:count]), running_cost=parts[count], constraints=stack(parts[count + 1 :]))


def _sampled(expressions: ca.SX) -> Array:
    """The values at a few arbitrary points, with a row for each expression."""
    symbols = stack(ca.symvar(expressions))
    points = np.random.default_rng(0).uniform(0.05, 2, (symbols.numel(), 8))
    return ca.Function("sampled", [symbols], [expressions])(points).full()


def _factor(square: ca.SX, vector: ca.SX) -> ca.SX | None:
    """The factor by which `square` exceeds the vector's squared length, if that does not depend on the vector."""
    if not ca.depends_on(square, vector):
        return None
    factor = ca.substitute(square, vector, ca.SX(ca.DM(np.eye(vector.numel())[0])))
    own, expected = _sampled(ca.vertcat(square, factor * ca.sumsqr(vector)))
    return factor if np.allclose(own, expected, rtol=1e-12, atol=0) else None


def in_polar_form(statement: Statement) -> Statement:
    """The statement with a magnitude and a direction for each set of controls whose norm it takes."""
    model = statement.model
    squares = [root.dep(0) for root in found_in(_along_path(model), [ca.OP_SQRT])]
    sets = [[c for c in model.scalars if ca.depends_on(square, model.u[c.offset])] for square in squares]
    for square, parts in sorted(zip(squares, sets, strict=True), key=lambda each: -len(each[1])):
        is_norm = len(parts) > 1 and _factor(square, stack([model.u[c.offset] for c in parts])) is not None
        if is_norm and (polar := _polar(statement, parts)):
            return in_polar_form(polar)
    return statement


def _polar(statement: Statement, parts: Sequence[Control]) -> Statement | None:
    """None if the parts' own bounds cut into the ball that the norm may fill."""
    model, rows, names = statement.model, [part.offset for part in parts], " ".join(part.name for part in parts)
    vector, length, direction = model.u[rows], ca.SX.sym("length"), ca.SX.sym("direction", len(rows))

    def replacement(node: ca.SX, _: list[ca.SX]) -> ca.SX | None:
        if node.op() == ca.OP_SQRT and (factor := _factor(node.dep(0), vector)) is not None:
            return length * ca.sqrt(factor)
        is_sum = node.op() == ca.OP_ADD and ca.OP_SQ in (node.dep(0).op(), node.dep(1).op())
        return length**2 * factor if is_sum and (factor := _factor(node, vector)) is not None else None

    along = ca.substitute(rewritten(_along_path(model), replacement), vector, length * direction)
    low, high = 0.0, math.inf
    for index in np.flatnonzero(~model.is_equation) + model.x.numel() + 1:
        if span := _allowed(ca.substitute(along[index], model.p, ca.SX(ca.DM(statement.parameters))), length):
            low, high, along[index] = max(low, span[0]), min(high, span[1]), -1
    if low > high or min(-statement.lower[rows].max(), statement.upper[rows].min()) < high * (1 - 1e-9):
        return None

    controls, kept = [], [row for row in range(model.u.numel()) if row not in rows]
    controls += [replace(each, offset=kept.index(each.offset)) for each in model.controls if each not in parts]
    controls += [Control(f"norm({names})", len(kept)), Control(f"direction({names})", len(kept) + 1, len(rows), True)]
    others, size = stack([model.u[row] for row in kept]), ca.norm_2(vector)
    polar = replace(
        _with_path(model, along),
        controls=tuple(controls),
        u=ca.vertcat(others, length, direction),
        table_arguments=ca.substitute(model.table_arguments, vector, length * direction),
    )
    columns = np.column_stack([statement.lower, statement.upper, statement.control_scale])
    columns = np.vstack([columns[kept], [low, high, columns[rows, 2].max()], [[-math.inf, math.inf, 1.0]] * len(rows)])
    # A short vector favours no direction. Half the range gives it an effect on the path.
    at_zero = ca.vertcat(low if math.isinf(high) else (low + high) / 2, ca.DM.ones(len(rows)) / 10)
    values = ca.if_else(size > 0, ca.vertcat(ca.fmin(ca.fmax(size, low), high), vector / size), at_zero)
    to_old = ca.substitute(model.u, vector, length * direction)
    return restated_as(statement, polar, to_old, ca.vertcat(others, values), columns)


def _allowed(limit: ca.SX, length: ca.SX) -> tuple[float, float] | None:
    """The range of `length` in which `limit` is not positive, if it holds nothing else and changes sign just once."""
    if len(ca.symvar(limit)) != 1 or not ca.depends_on(limit, length):
        return None
    function, grid = ca.Function("limit", [length], [limit]), np.append(0, np.logspace(-15, 15, 601))
    values = function(grid[None]).full().ravel()
    if np.isnan(values).any() or len(changes := np.flatnonzero(np.diff(values <= 0))) != 1:
        return None
    root = brentq(lambda each: float(function(each)), *grid[changes[0] :][:2], xtol=1e-300, rtol=1e-15)
    return (0.0, root) if values[0] <= 0 else (root, math.inf)


def with_slopes_at_zero(statement: Statement) -> Statement:
    """The statement with finite derivatives for each norm that is zero at its start or end, with the controls off."""
    model = statement.model

    def vanishes(square: ca.SX, states: Array) -> bool:
        given = [each if math.isnan(value) else value for each, value in zip(entries(model.x), states, strict=True)]
        known = stack([*given, ca.SX(ca.DM(statement.parameters)), ca.SX.zeros(model.u.numel())])
        variables = ca.vertcat(model.x, model.p, model.u)
        return not _sampled(ca.substitute(ca.vertcat(square, ca.gradient(square, variables)), variables, known)).any()

    along = _along_path(model)
    roots = {
        root.element_hash()
        for root in found_in(along, [ca.OP_SQRT])
        if vanishes(root.dep(0), statement.start) or vanishes(root.dep(0), statement.end)
    }
    if not roots:
        return statement
    along = rewritten(along, lambda node, inside: ca.sqrt(inside[0] + _TINY) if node.element_hash() in roots else None)
    columns = np.column_stack([statement.lower, statement.upper, statement.control_scale])
    return restated_as(statement, _with_path(model, along), model.u, model.u, columns)
