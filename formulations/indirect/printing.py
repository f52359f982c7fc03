"""The derived conditions as text for a person to read."""

import math
from collections.abc import Iterator

import casadi as ca

from formulations.indirect.pontryagin import NONE, Conditions, conditions_of
from ocp.hamiltonian import Entry
from ocp.statement import Statement

_LONGEST = 4000


def describe_conditions(statement: Statement) -> str:
    conditions = conditions_of(statement.model)
    model, h = conditions.model, conditions.hamiltonian
    states = list(enumerate(model.state_names))
    sections = {
        "Hamiltonian, which the controls minimise": [f"H = {formula(h.value)}"],
        "State equations": [f"{name}' = {formula(model.rates[k])}" for k, name in states],
        "Costate equations": [f"costate_{name}' = {formula(conditions.costate_rates[k])}" for k, name in states],
        "Control law": list(_control_law(conditions)),
        "Transversality": list(_transversality(conditions, statement)),
        "On a path constraint": list(_boundary_arcs(conditions)),
        "Parameters": [f"{model.p[k]} = {value:.12g}" for k, value in enumerate(statement.parameters)],
    }
    return as_text(sections)


def as_text(sections: dict[str, list[str]]) -> str:
    text = "\n\n".join(
        f"{title}\n" + "\n".join(f"  {line}" for line in lines) for title, lines in sections.items() if lines
    )
    return text + ("\n\n@1, @2, ... are subexpressions, defined at the start of their line." if "@" in text else "")


def formula(expression: ca.SX) -> str:
    text = str(ca.cse(expression))
    return text if len(text) <= _LONGEST else f"[an expression of {ca.n_nodes(expression)} operations]"


def _control_law(conditions: Conditions) -> Iterator[str]:
    h = conditions.hamiltonian
    for control in conditions.model.controls:
        name = control.name
        if control.is_direction:
            yield f"{name} = primer / |primer|, a unit vector, with the throttles taken as open:"
            yield from (f"  primer_{k + 1} = {formula(part)}" for k, part in enumerate(ca.vertsplit(h.primer(control))))
        elif h.entries[name] is Entry.LINEAR:
            yield f"{name} is bang-bang: lower bound where switching_{name} > 0, upper where it is < 0"
            yield f"  switching_{name} = {formula(h.slope(control))}"
        else:
            yield f"{name} = {formula(conditions.stationary[control.offset])}, clipped to its bounds"


def _transversality(conditions: Conditions, statement: Statement) -> Iterator[str]:
    model, adjoined = conditions.model, conditions.end_function
    for k, name in enumerate(model.state_names):
        yield f"costate_{name}(0) = 0" if math.isnan(statement.start[k]) else f"{name}(0) = {statement.start[k]:.12g}"
    for k, name in enumerate(model.state_names):
        if math.isnan(statement.end[k]):
            yield f"costate_{name}(T) = {formula(ca.gradient(adjoined, model.x[k]))}"
        else:
            yield f"{name}(T) = {statement.end[k]:.12g}"
    for k in range(model.end_conditions.numel()):
        yield f"{formula(model.end_conditions[k])} = 0 at T, with the multiplier {conditions.end_multipliers[k]}"
    if statement.duration is None:
        yield f"H(T) = {formula(-ca.gradient(adjoined, model.t))}, because T is free"
    else:
        yield f"T = {statement.duration:.12g}"


def _boundary_arcs(conditions: Conditions) -> Iterator[str]:
    model = conditions.model
    for k, name in enumerate(model.constraint_names):
        yield f"{name}: g = {formula(model.constraints[k])} <= 0"
        if not conditions.is_first_order(k):
            yield "  no control appears in g', so the indirect method cannot ride this constraint"
            continue
        rate = ca.jtimes(model.constraints[k], ca.vertcat(model.x, model.t), ca.vertcat(model.rates, 1))
        yield f"  g = 0 on entry, and g' = {formula(rate)} = 0 along the arc"
        for row, state in enumerate(model.state_names):
            if not (slope := ca.gradient(model.constraints[k], model.x[row])).is_zero():
                yield f"  costate_{state} stays continuous, and its rate gains multiplier * {formula(-slope)}"
        yield "  the multiplier, at least 0, keeps g' = 0 under the control law; on a coast it is a constant unknown"
        for constraint, held in conditions.laws:
            if constraint == k and held != NONE:
                control = conditions.scalars[held].name
                yield f"  or {control} leaves its bounds for g' = 0, and the multiplier keeps switching_{control} = 0"
