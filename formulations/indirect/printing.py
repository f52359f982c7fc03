"""The derived conditions as text for a person to read."""

import math
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from formulations.indirect.multipoint.laws import orders_of
from formulations.indirect.pontryagin import NONE, Conditions, conditions_of
from ocp.errors import UnsupportedError
from ocp.statement import NO_CONTROL, Model, Statement, evaluate
from ocp.symbolic.expressions import entries
from ocp.symbolic.hamiltonian import Entry, Hamiltonian, hamiltonian_of

_LONGEST = 4000


def describe_conditions(statements: Sequence[Statement]) -> str:
    sections: dict[str, list[str]] = {}
    for index, statement in enumerate(statements):
        own = _sections(statement, is_first=index == 0)
        where = f"Phase {statement.phase!r}" if statement.phase else ""
        if sum(each.phase == statement.phase for each in statements) > 1:
            where = f"{where}, piece {index + 1}" if where else f"Piece {index + 1}"
        sections |= {f"{where}: {title}" if where else title: lines for title, lines in own.items()}
    clocks = "\n\nIn each phase t runs from 0 to its own duration T." * (len(statements) > 1)
    if statements[0].start_time:
        clocks += "\n\nHere t starts at 0, so the problem's own time is t + start_time."
    return as_text(sections) + clocks


def _sections(statement: Statement, is_first: bool) -> dict[str, list[str]]:
    h = hamiltonian_of(statement.model)
    model, closed = h.model, _closed_forms(statement.model)
    states, costate_rates = list(enumerate(model.state_names)), -ca.gradient(h.lagrangian, model.x)
    restated = []
    if statement.origin:
        plain = zip(
            statement.origin.plain.model.control_columns, entries(statement.origin.to_plain(model.u)), strict=True
        )
        restated = [f"{name} = {formula(value)}" for name, value in plain if not value.is_symbolic()]
        restated += ["each |e| is the sum of parts that are at least 0, and H has no kink in those"]
    return {
        "Kinks, restated": restated,
        "Hamiltonian, which the controls minimise": [f"H = {formula(h.value)}"],
        "State equations": [f"{name}' = {formula(model.rates[k])}" for k, name in states],
        "Costate equations": [f"costate_{name}' = {formula(costate_rates[k])}" for k, name in states],
        "Control law": list(_control_law(h, closed, statement.algebraics)),
        "Transversality": [*_at_the_start(model, statement, is_first), *_at_the_end(model, statement)],
        "On a path constraint": list(_boundary_arcs(model, closed)),
        "Parameters": [f"{model.p[k]} = {value:.12g}" for k, value in enumerate(statement.parameters)],
    }


def _closed_forms(model: Model) -> Conditions | None:
    try:
        conditions = conditions_of(model)
    except UnsupportedError:
        return None
    probe = ca.Function("probe", [conditions.point, conditions.numbers], [conditions.stationary], {"allow_free": True})
    if probe.has_free():
        return conditions
    values = (np.random.default_rng(0).uniform(0.5, 1.5, (8, probe.nnz_in(k))) for k in range(2))
    return conditions if np.isfinite(evaluate(probe, 8, *values)[0]).all(axis=1).any() else None


def as_text(sections: dict[str, list[str]]) -> str:
    text = "\n\n".join(
        f"{title}\n" + "\n".join(f"  {line}" for line in lines) for title, lines in sections.items() if lines
    )
    return text + ("\n\n@1, @2, ... are subexpressions, defined at the start of their line." if "@" in text else "")


def formula(expression: ca.SX) -> str:
    text = str(ca.cse(expression))
    return text if len(text) <= _LONGEST else f"[an expression of {ca.n_nodes(expression)} operations]"


def _control_law(h: Hamiltonian, closed: Conditions | None, algebraics: Sequence[str]) -> Iterator[str]:
    for control in h.model.controls:
        name = control.name
        if name == NO_CONTROL:
            yield "there is no control"
        elif name in algebraics:
            yield f"{name} is fixed by the path's equations, whose multipliers keep {formula(h.slope(control))} = 0"
        elif control in h.steered:
            yield f"{name} = primer / |primer|, a unit vector, with the throttles taken as open:"
            yield from (f"  primer_{k + 1} = {formula(part)}" for k, part in enumerate(ca.vertsplit(h.primer(control))))
        elif h.entries[name] is Entry.LINEAR:
            yield f"{name} is bang-bang: lower bound where switching_{name} > 0, upper where it is < 0"
            yield f"  switching_{name} = {formula(h.slope(control))}"
        elif closed:
            yield f"{name} = {formula(closed.stationary[control.offset])}, clipped to its bounds"
        elif control.is_direction:
            yield f"{name} minimises H, by Newton's method: a unit vector parallel to {formula(h.slope(control))}"
        else:
            yield f"{name} minimises H, by Newton's method: between its bounds {formula(h.slope(control))} = 0"


def _adjoined(kinds: dict[str, ca.SX], when: str) -> tuple[ca.SX, list[str]]:
    """The sum of equations and of limits with their multipliers, and a line for each."""
    total, lines = ca.SX(0), []
    for (name, values), relation in zip(kinds.items(), ("=", "<="), strict=True):
        for value, multiplier in zip(entries(values), entries(ca.SX.sym(name, values.numel())), strict=True):
            total += multiplier * value
            sign = ", at least 0, and 0 unless it binds" * (relation != "=")
            lines.append(f"{formula(value)} {relation} 0 at {when}, with the multiplier {multiplier}{sign}")
    return total, lines


def _at_the_start(model: Model, statement: Statement, is_first: bool) -> Iterator[str]:
    adjoined, lines = _adjoined({"sigma": model.start_conditions, "rho": model.start_limits}, "0")
    for k, name in enumerate(model.state_names):
        pull = -ca.gradient(adjoined, model.x[k]) + (0 if is_first else ca.SX.sym(f"onward_{name}"))
        is_free = math.isnan(statement.start[k])
        yield (
            f"costate_{name}(0) = {formula(pull) if not pull.is_zero() else 0}"
            if is_free
            else f"{name}(0) = {statement.start[k]:.12g}"
        )
    yield from lines


def _at_the_end(model: Model, statement: Statement) -> Iterator[str]:
    adjoined, lines = _adjoined({"nu": model.end_conditions, "kappa": model.end_limits}, "T")
    adjoined += model.final_cost
    for name, state, value in zip(model.state_names, entries(model.x), entries(model.jump), strict=False):
        adjoined += ca.SX.sym(f"onward_{name}") * value
        if not ca.is_equal(state, value):
            lines.append(f"the next phase starts with {name} = {formula(value)}")
    for k, name in enumerate(model.state_names):
        if math.isnan(statement.end[k]):
            yield f"costate_{name}(T) = {formula(ca.gradient(adjoined, model.x[k]))}"
        else:
            yield f"{name}(T) = {statement.end[k]:.12g}"
    yield from lines
    if statement.duration is None:
        yield f"H(T) = {formula(-ca.gradient(adjoined, model.t))}, because T is free"
    else:
        yield f"T = {statement.duration:.12g}"


def _boundary_arcs(model: Model, closed: Conditions | None) -> Iterator[str]:
    multipliers = hamiltonian_of(model).multipliers
    for k, (name, order) in enumerate(zip(model.constraint_names, orders_of(model), strict=True)):
        rate = constraint = model.constraints[k]
        sign = "of either sign" if model.is_equation[k] else "at least 0"
        yield f"{name}: g = {formula(constraint)} {'=' if model.is_equation[k] else '<='} 0"
        if order == 0:
            yield f"  it holds a control; {multipliers[k]}, {sign}, keeps g = 0 where it binds, and is 0 elsewhere"
            continue
        for count in range(1, order + 1):
            rate, primes = ca.jtimes(rate, ca.vertcat(model.x, model.t), ca.vertcat(model.rates, 1)), "'" * count
            yield f"  g{primes[1:]} = 0 on entry, and g{primes} = {formula(rate)} = 0 along the arc"
        for row, state in enumerate(model.state_names):
            if not (slope := ca.gradient(constraint, model.x[row])).is_zero():
                steps = (
                    "stays continuous"
                    if order == 1
                    else f"jumps by a positive multiple of {formula(-slope)} at each end and touch point"
                )
                yield f"  costate_{state} {steps}, and its rate gains multiplier * {formula(-slope)}"
        if order > 1:
            yield f"  the multiplier, {sign}, keeps g{primes} = 0; at a touch point g = g' = 0"
            continue
        yield f"  the multiplier, {sign}, keeps g' = 0 under the control law; on a coast it is a constant unknown"
        for constraint, held in closed.laws if closed else ():
            if constraint == k and held != NONE:
                control = model.scalars[held].name
                yield f"  or {control} leaves its bounds for g' = 0, and the multiplier keeps switching_{control} = 0"
