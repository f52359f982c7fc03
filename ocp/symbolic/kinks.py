"""`fabs`, `fmin` and `fmax` restated with slack variables, so that the equations are smooth.

Each is written in terms of some |e|. If e is a control less a number, the control is split there into parts with bounds
of their own. Otherwise e is the difference of two new controls, neither negative, and |e| their sum. Both forms are
exact where a larger |e| costs more.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.statement import KINK, PART, Control, Restated, Statement
from ocp.symbolic.expressions import KINKS, entries, found_in, rewritten, stack


def _marked(expression: ca.SX) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
    """The expression with a symbol for each |e|, and each (symbol, e), the innermost first."""
    marks: list[tuple[ca.SX, ca.SX]] = []

    def replacement(node: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
        if node.op() not in KINKS:
            return None
        size = ca.SX.sym(f"{KINK}{len(marks) + 1}")
        marks.append((size, operands[0] if len(operands) == 1 else operands[0] - operands[1]))
        return size if len(operands) == 1 else (sum(operands) + (size if node.op() == ca.OP_FMAX else -size)) / 2

    return (rewritten(ca.cse(expression), replacement) if found_in(expression, KINKS) else expression), marks


def _restored(expression: ca.SX, marks: list[tuple[ca.SX, ca.SX]]) -> ca.SX:
    for size, inside in reversed(marks):
        expression = ca.substitute(expression, size, ca.fabs(inside))
    return expression


def _never_falls(cost: ca.SX, size: ca.SX, known: tuple[ca.SX, ca.SX] | None = None) -> bool:
    """Whether `cost` is linear in `size`, with a slope that is positive wherever it is tried."""
    slope = ca.gradient(cost, size)
    if slope.is_zero() or ca.depends_on(slope, size):
        return False
    slope = ca.substitute(slope, *known) if known else slope
    symbols = stack(ca.symvar(slope))
    trials = np.random.default_rng(0).uniform(0.05, 2, (symbols.numel(), 16))
    return bool(np.min(ca.Function("slope", [symbols], [slope])(trials)) > 0)


def _outermost(marks: list[tuple[ca.SX, ca.SX]]) -> list[tuple[ca.SX, ca.SX]]:
    insides = stack([inside for _, inside in marks])
    return [(size, inside) for size, inside in marks if not ca.depends_on(insides, size)]


def without_final_kinks(cost: ca.SX) -> tuple[ca.SX, list[ca.SX], list[ca.SX]]:
    """The epigraph form of a final cost: the cost with a slack variable for each |e|, those, and their limits."""
    marked, marks = _marked(cost)
    lifted = [(size, inside) for size, inside in _outermost(marks) if _never_falls(marked, size)]
    if not lifted:
        return cost, [], []
    kept = [mark for mark in marks if not any(mark[0] is size for size, _ in lifted)]
    limits = [_restored(sign * inside - size, kept) for size, inside in lifted for sign in (1, -1)]
    return _restored(marked, kept), [size for size, _ in lifted], limits


def without_kinks(statement: Statement) -> Statement:
    """The statement with the kinks of its rates and running cost removed, except those that fit neither form."""
    model, count = statement.model, statement.model.x.numel()
    marked, marks = _marked(ca.vertcat(model.rates, model.running_cost, model.constraints))
    known = model.p, ca.SX(ca.DM(statement.parameters))
    sizes = stack([model.u, *(size for size, _ in marks)])
    cuts: dict[int, list[tuple[ca.SX, float, float]]] = {}  # by the control's row: |e|, where e is zero, its slope
    general, kept = [], []
    for mark in marks:
        size, inside = mark
        slopes = ca.jacobian(marked[: count + 1], size)
        is_plain = any(size is each for each, _ in _outermost(marks)) and not ca.depends_on(slopes, sizes)
        costs, moves = _never_falls(marked[count], size, known), ca.depends_on(marked[:count], size)
        root = _root_in_a_control(statement, ca.substitute(inside, *known))
        if is_plain and root and (costs or moves):
            cuts.setdefault(root[0], []).append((size, *root[1:]))
        elif is_plain and costs and not moves and ca.depends_on(inside, ca.vertcat(model.x, model.u)):
            general.append(mark)
        else:
            kept.append(mark)
    return _restated(statement, _restored(marked, kept), cuts, general, kept) if cuts or general else statement


def _root_in_a_control(statement: Statement, inside: ca.SX) -> tuple[int, float, float] | None:
    used = ca.symvar(inside)
    for control in statement.model.scalars:
        symbol = statement.model.u[control.offset]
        if len(used) == 1 and ca.is_equal(used[0], symbol) and (slope := ca.gradient(inside, symbol)).is_constant():
            return control.offset, -float(ca.substitute(inside, symbol, ca.SX(0)) / slope) + 0.0, abs(float(slope))
    return None


def _restated(
    statement: Statement,
    marked: ca.SX,
    cuts: dict[int, list[tuple[ca.SX, float, float]]],
    general: list[tuple[ca.SX, ca.SX]],
    kept: list[tuple[ca.SX, ca.SX]],
) -> Statement:
    model, count = statement.model, statement.model.x.numel()
    controls: list[Control] = []
    columns: list[tuple[ca.SX, ca.SX, float, float, float]] = []  # symbol, its value from the plain ones, bounds, scale

    def add(name: str, value: ca.SX, upper: float, scale: float) -> ca.SX:
        controls.append(Control(name, len(columns)))
        columns.append((ca.SX.sym(name), ca.fmin(ca.fmax(value, 0), upper), 0.0, upper, scale))
        return columns[-1][0]

    plain = ca.SX(model.u)
    for control in model.controls:
        row, u = control.offset, model.u[control.offset]
        low, high, scale = statement.lower[row], statement.upper[row], statement.control_scale[row]
        roots = sorted({root for _, root, _ in cuts.get(row, []) if low < root < high})
        if not roots:
            controls.append(replace(control, offset=len(columns)))
            columns += [(each, each, low, high, scale) for each in entries(model.u[control.rows])]
        else:
            below = add(f"{control.name}{PART}below {roots[0]:g}", roots[0] - u, roots[0] - low, scale)
            pairs = itertools.pairwise([*roots, high])
            above = [add(f"{control.name}{PART}above {a:g}", u - a, b - a, scale) for a, b in pairs]
            plain[row] = roots[0] - below + sum(above)
        for size, root, slope in cuts.get(row, []):
            distance = u - root if root <= low else root - u
            if root in roots:
                passed = roots.index(root)
                distance = below + root - roots[0] - sum(above[:passed]) + sum(above[passed:])
            marked = ca.substitute(marked, size, slope * distance)
    names = list(model.constraint_names)
    for size, inside in general:
        inside = _restored(inside, kept)
        up, down = (
            add(f"{size}{PART}{way}", sign * inside, math.inf, math.nan) for way, sign in (("up", 1), ("down", -1))
        )
        marked = ca.vertcat(ca.substitute(marked, size, up + down), inside - up + down)
        names.append(str(size))
    marked, arguments = ca.substitute([marked, model.table_arguments], [model.u], [plain])
    symbols, values, lower, upper, scales = zip(*columns, strict=True)
    smooth = replace(
        model,
        controls=tuple(controls),
        constraint_names=tuple(names),
        u=stack(symbols),
        rates=marked[:count],
        running_cost=marked[count],
        constraints=stack(entries(marked)[count + 1 :]),
        table_arguments=arguments,
        path_equations=(*model.path_equations, *range(len(model.constraint_names), len(names))),
    )
    origin = Restated(
        statement,
        ca.Function("to_plain", [smooth.u], [plain]),
        ca.Function("from_plain", [model.x, model.u, model.t, model.p], [stack(values)]),
    )
    bounds = {"lower": np.array(lower), "upper": np.array(upper), "control_scale": np.array(scales)}
    return replace(statement, model=smooth, origin=origin, **bounds)  # type: ignore[arg-type]
