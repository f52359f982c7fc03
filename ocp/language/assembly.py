"""A `Problem` as a statement for each phase.

Whatever couples distant times becomes a constant state: an unknown, an initial value, the final time, and the time at
which a phase begins. Each phase then runs on its own clock from zero, and is tied to its neighbours alone. An integral
becomes a state that starts at zero, unless it only adds to the cost.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.language.phase import Phase, ProblemBase
from ocp.language.symbols import ANYTHING, ControlVariable, Range, Relation, StateVariable
from ocp.statement import FINAL_TIME, NO_CONTROL, PHASE_START, Array, Control, Model, Statement, Texts, initial_name
from ocp.symbolic.expressions import STEPS, as_steps, entries, found_in, stack
from ocp.symbolic.kinks import without_final_kinks
from ocp.symbolic.tables import FILLET, as_polynomials


def statements_of(problem: ProblemBase, fillet: float = FILLET) -> tuple[Statement, ...]:
    assembler = _Assembler(problem)
    return tuple(assembler.statement(index, fillet) for index in range(len(assembler.phases)))


class _Assembler:
    """Builds each phase's statement from the states and conditions that all phases share."""

    def __init__(self, problem: ProblemBase) -> None:
        self.problem, self.symbols = problem, (symbols := problem._symbols)
        self.phases = problem._phases or [Phase(symbols, "", problem.duration, None)]
        _check_complete(problem, self.phases)
        self.sense = problem._sense
        self.states = symbols.states | symbols.unknowns
        self.controls = list(symbols.controls.values()) or [
            ControlVariable(Control(NO_CONTROL, 0), ca.SX.sym(NO_CONTROL), (0.0, 0.0), 1.0)
        ]
        self.t, self.final_time = ca.SX.sym("t"), ca.SX.sym(FINAL_TIME)  # since the start, unlike the user's
        self.at_start, self.at_end = list(problem._at_start), list(problem._at_end)
        # Symbols that stand for something else, in the order in which they are replaced
        self.known = [
            (symbols.t, self.t + symbols.start_time),
            (symbols.final_time, self.final_time + symbols.start_time),
        ]
        self.spans = self._spans()
        self.weights: dict[str, ca.SX] = {}  # of the integrals that join the running cost
        self.final, helpers, limits = without_final_kinks(self.sense * self._add_integrals())
        self.states |= {helper.name(): StateVariable(helper) for helper in helpers}
        self.at_end += [Relation(limit, False, "a kink in the final cost") for limit in limits]
        self._add_initial_values()
        self._add_clocks()
        self._drop_zeros()
        for name, state in self.states.items():
            self.at_start += _within(state.symbol, state.start, name, unless_fixed=True)
            self.at_end += _within(state.symbol, state.end, name, unless_fixed=name not in self.phases[-1]._jumps)

    def _spans(self) -> list[Range]:
        """Each phase's range of durations. The problem's own range becomes an end condition if it adds to these."""
        spans, (low, high) = [phase._span for phase in self.phases], self.problem._span
        least, most = np.sum(spans, axis=0)
        if least > high * (1 + 1e-12) or most < low * (1 - 1e-12):
            names = ", ".join(repr(phase.name) for phase in self.phases)
            raise InputError(
                f"The phases {names} last {_in_words((least, most))} in all, but the problem's duration is "
                f"{_in_words((low, high))}, so the end of {self.phases[-1].name!r} cannot be reached. Change one."
            )
        free = [index for index, span in enumerate(spans) if span[0] < span[1]]
        if len(free) == 1:
            own, rest = spans[free[0]], least - spans[free[0]][0]
            spans[free[0]] = max(own[0], low - rest), min(own[1], high - rest)
            if spans[free[0]][1] <= 0:
                raise InputError(
                    f"No time is left for the phase {self.phases[free[0]].name!r}. Allow a longer duration."
                )
        elif free:
            total = (low if low > least or low == high else -math.inf), (high if high < most else math.inf)
            self.at_end += _within(self.t, total, "the duration")
        return spans

    def _add_integrals(self) -> ca.SX:
        """Return the final cost without the integrals that simply add to it. The others become states."""
        final = self.problem._final
        conditions = _values([*self.at_end, *(each for phase in self.phases for each in phase._at_end)])
        for name, state in self.symbols.integrals.items():
            weight = ca.gradient(final, symbol := state.symbol)
            if self._number(weight) is not None and not ca.depends_on(stack(found_in(final, STEPS)), symbol):
                self.weights[name], final = weight, ca.substitute(final, symbol, ca.SX(0))
            if ca.depends_on(stack([final, *(phase._final for phase in self.phases)]), symbol):
                self.states[name] = state
            elif own := [each for each in conditions if ca.depends_on(each, symbol)]:
                limits = [self._number(ca.substitute(g, symbol, ca.SX(0)) / ca.gradient(g, symbol)) for g in own]
                sizes = [abs(each) for each in limits if each and math.isfinite(each)]
                is_sized = math.isnan(state.scale) and len(sizes) == len(own)
                self.states[name] = replace(state, scale=max(sizes)) if is_sized else state
        return final

    def _number(self, expression: ca.SX) -> float | None:
        """Its value, if it holds no symbols but parameters."""
        parameters = self.symbols.parameters.values()
        symbols, values = stack([each for each, _ in parameters]), stack([ca.SX(each) for _, each in parameters])
        return float(value) if (value := ca.substitute(expression, symbols, values)).is_constant() else None

    def _add_initial_values(self) -> None:
        for name, symbol in self.symbols.initials.items():
            state = self.states[name]
            if state.start[0] == state.start[1]:
                self.known.append((symbol, ca.SX(state.start[0])))
            else:
                self.states[initial_name(name)] = StateVariable(symbol)
                self.at_start.append(Relation(symbol - state.symbol, True, f"the initial value of {name}"))

    def _add_clocks(self) -> None:
        symbols, problem = self.symbols, self.problem
        inner = [*problem._rates.values(), problem._running, *_values([*problem._constraints.values(), *self.at_start])]
        for phase in self.phases:
            inner += [*phase._rates.values(), *phase._jumps.values(), phase._running, phase._final]
            inner += _values([*phase._constraints.values(), *phase._at_start, *phase._at_end])
        least, most = np.sum(self.spans, axis=0)
        if least == most or problem._span[0] == problem._span[1]:
            self.known.append((self.final_time, ca.SX(least if least == most else problem._span[0])))
        elif ca.depends_on(stack(inner), symbols.final_time):
            self.states[FINAL_TIME] = StateVariable(self.final_time, domain=(0, math.inf))
            self.at_end.append(Relation(self.final_time - self.t, True, "the final time"))
        else:
            self.known.append((self.final_time, self.t))
        everything = stack([*inner, self.final, *_values(self.at_end)])
        is_timed = ca.depends_on(everything, stack([symbols.t, symbols.final_time, self.t, self.final_time]))
        if is_timed and any(low < high for low, high in self.spans[:-1]):
            self.states[PHASE_START] = StateVariable(ca.SX.sym(PHASE_START), (0.0, 0.0))

    def _drop_zeros(self) -> None:
        """Leave out a vector parameter's zeros if they cut a rate or a constraint off from a state or a control."""
        variables = stack([*(each.symbol for each in self.states.values()), *(each.symbol for each in self.controls)])
        for zeros in self.symbols.zeros:
            owners = self.problem, *self.phases
            along = stack(
                [each for own in owners for each in (*own._rates.values(), *_values(own._constraints.values()))]
            )
            without = ca.substitute(along, zeros, none := ca.SX.zeros(zeros.shape))
            if (_pattern(along, variables) != _pattern(without, variables)).any():
                self.known.append((zeros, none))

    def statement(self, index: int, fillet: float) -> Statement:
        problem, symbols, phase = self.problem, self.symbols, self.phases[index]
        is_first, is_last, t = index == 0, index == len(self.phases) - 1, self.t
        states, controls = list(self.states.values()), self.controls
        x, u = stack([state.symbol for state in states]), stack([control.symbol for control in controls])
        parameters = list(symbols.parameters.values())
        start = self.states[PHASE_START].symbol if PHASE_START in self.states else ca.SX(0)
        if not is_first and PHASE_START not in self.states:
            parameters.append((start := ca.SX.sym(PHASE_START), sum(low for low, _ in self.spans[:index])))

        jumps = phase._jumps | {PHASE_START: t}
        jump = stack([jumps.get(name, state.symbol) for name, state in self.states.items()])
        final, at_end = self.sense * phase._final, list(phase._at_end)
        if is_last:  # the problem's own end comes after the last jump
            jumped = stack([phase._jumps.get(name, state.symbol) for name, state in self.states.items()])
            final += ca.substitute(self.final, x, jumped)
            at_end += [each._replace(value=ca.substitute(each.value, x, jumped)) for each in self.at_end]
        at_start = [*phase._at_start, *(self.at_start if is_first else [])]
        if twice := problem._constraints.keys() & phase._constraints.keys():
            raise InputError(
                f"The constraint {min(twice)!r} is given for the problem and for {phase.name!r}. Remove one."
            )
        bounds = np.repeat([control.bounds for control in controls], [c.layout.size for c in controls], axis=0)
        constraints = problem._constraints | dict(self._path_constraints(phase, bounds))
        rates = problem._rates | phase._rates
        running = sum(weight * rates.get(name, 0) for name, weight in self.weights.items())
        parts = [
            stack([rates.get(name, ca.SX(0)) for name in self.states]),
            self.sense * (problem._running + phase._running + running),
            stack(_values(list(constraints.values()))),
            final,
            stack(_values(at_start)),
            stack(_values(at_end)),
            ca.SX(0, 1) if is_last else jump,
        ]
        whole = stack(parts)
        for symbol, value in [*self.known, (t, t + start)]:
            whole = ca.substitute(whole, symbol, value)
        scalar_rows = [control.layout.offset for control in controls if not control.layout.is_direction]
        for row in range(len(bounds) if problem._phases else 0):
            if not ca.depends_on(whole, u[row]) and row in scalar_rows:
                bounds[row] = np.clip(0, *bounds[row])  # an idle control rests
            if bounds[row, 0] == bounds[row, 1]:
                whole = ca.substitute(whole, u[row], ca.SX(bounds[row, 0]))
        edges = np.cumsum([0, *(part.numel() for part in parts)]).tolist()
        along, lookups = as_polynomials(as_steps(whole[: edges[3]]), fillet)
        whole = stack([along, *entries(as_polynomials(whole, fillet)[0])[edges[3] :]])
        rate, running, limits, final, starts, ends, jump = ca.vertsplit(whole, edges)

        span = self.spans[index]
        own_limits = _within(t, (span[0] or -math.inf, span[1]), "the duration", unless_fixed=True)
        at_end = [each._replace(value=value) for each, value in zip(at_end, entries(ends), strict=True)] + own_limits
        at_start = [each._replace(value=value) for each, value in zip(at_start, entries(starts), strict=True)]
        model = Model(
            state_names=tuple(self.states),
            controls=tuple(control.layout for control in controls),
            constraint_names=tuple(constraints),
            x=x,
            u=u,
            t=t,
            p=stack([symbol for symbol, _ in parameters]),
            rates=rate,
            running_cost=running,
            final_cost=final,
            constraints=limits,
            end_conditions=_of_kind(at_end, True),
            start_conditions=_of_kind(at_start, True),
            start_limits=_of_kind(at_start, False),
            end_limits=_of_kind(at_end, False),
            jump=jump,
            table_arguments=stack([argument for _, argument in lookups]),
            path_equations=tuple(k for k, each in enumerate(constraints.values()) if each.is_equation),
        )
        ends_given = [
            _fixed(state.end if is_last and name not in phase._jumps else ANYTHING)
            for name, state in self.states.items()
        ]
        return Statement(
            model=model,
            parameters=np.array([value for _, value in parameters]),
            start=np.array([_fixed(state.start if is_first else ANYTHING) for state in states]),
            end=np.array(ends_given),
            duration=span[0] if span[0] == span[1] else None,
            lower=bounds[:, 0].copy(),
            upper=bounds[:, 1].copy(),
            state_scale=np.array([state.scale for state in states]),
            control_scale=np.repeat([control.scale for control in controls], [c.layout.size for c in controls]),
            domain=np.array([state.domain for state in states]),
            sense=self.sense,
            phase=phase.name,
            span=span,
            unknowns=tuple(symbols.unknowns),
            texts=Texts(*([each.text for each in sorted(side, key=_is_limit)] for side in (at_start, at_end))),
            lookups=tuple(each for each, _ in lookups),
            start_time=problem._start_time,
            algebraics=tuple(control.layout.name for control in controls if control.is_algebraic),
            vectors=tuple(map(tuple, symbols.vectors.values())),
        )

    def _path_constraints(self, phase: Phase, bounds: np.ndarray) -> Iterator[tuple[str, Relation]]:
        """The phase's path constraints. One that only bounds a control narrows `bounds` in place instead."""
        scalars = [control for control in self.symbols.controls.values() if not control.layout.is_direction]
        for name, relation in phase._constraints.items():
            used = ca.symvar(relation.value)
            control = next((each for each in scalars if len(used) == 1 and ca.is_equal(used[0], each.symbol)), None)
            if control is None or not (slope := ca.gradient(relation.value, control.symbol)).is_constant():
                yield name, relation
                continue
            own, edge = bounds[control.layout.offset], -float(ca.substitute(relation.value, used[0], ca.SX(0)) / slope)
            if relation.is_equation or float(slope) < 0:
                own[0] = max(own[0], edge + 0.0)
            if relation.is_equation or float(slope) > 0:
                own[1] = min(own[1], edge + 0.0)
            if own[0] > own[1]:
                raise InputError(
                    f"In the phase {phase.name!r}, {name!r} leaves {control.layout.name!r} no value. Relax it."
                )


def _check_complete(problem: ProblemBase, phases: list[Phase]) -> None:
    symbols = problem._symbols
    if not symbols.states:
        raise InputError("A problem needs a state. Add one with state().")
    if problem._phases and "phase" in symbols.names:
        raise InputError("With phases, the name 'phase' is a column of the solution's table. Choose another.")
    freedom = sum(control.layout.size - control.layout.is_direction for control in symbols.controls.values())
    for phase in phases:
        where = f" in the phase {phase.name!r}" * bool(phase.name)
        if missing := [name for name in symbols.states if name not in problem._rates | phase._rates]:
            wholes = {part: name for name, own in symbols.vectors.items() if set(own) <= set(missing) for part in own}
            missing = list(dict.fromkeys(wholes.get(name, name) for name in missing))
            raise InputError(f"No rate is given for {', '.join(missing)}{where}. Call dynamics({missing[0]}=...).")
        equations = [name for name, each in (problem._constraints | phase._constraints).items() if each.is_equation]
        if loose := _loose_algebraics(problem, phase):
            raise InputError(
                f"No equation fixes the algebraic variable {loose[0]!r}{where}. Give subject_to() an equation for each "
                "algebraic variable; or, if it is free to choose, declare it with control()."
            )
        if len(equations) > freedom:
            raise InputError(
                f"There are more conditions than freedom{where}: {len(equations)} equations along the path "
                f"({', '.join(equations)}) for {freedom} free control{'s' * (freedom != 1)}. Remove an equation, "
                "or declare the variable that it fixes with algebraic()."
            )
    if all(each._running.is_zero() and each._final.is_constant() for each in (problem, *phases)):
        raise InputError("The problem has no cost. Call minimize() or maximize().")


def _loose_algebraics(problem: ProblemBase, phase: Phase) -> list[str]:
    """The algebraic variables that are left over when each is matched with an equation that can fix it.

    An equation can fix one that it holds. If it holds no control, it can also fix one that its time derivatives hold.
    """
    symbols, rates = problem._symbols, problem._rates | phase._rates
    algebraics = {name: each.symbol for name, each in symbols.controls.items() if each.is_algebraic}
    if not algebraics:
        return []
    relations = list((problem._constraints | phase._constraints).values())
    if problem._phases:  # a phase need not fix one that it does not use
        used = stack([*rates.values(), problem._running, phase._running, *_values(relations)])
        algebraics = {name: symbol for name, symbol in algebraics.items() if ca.depends_on(used, symbol)}
    x, z = stack([state.symbol for state in symbols.states.values()]), stack(algebraics.values())
    u = stack([each.symbol for each in symbols.controls.values() if not each.is_algebraic])
    f, g = stack([rates[name] for name in symbols.states]), _of_kind(relations, True)
    reached, coupling = _pattern(g, x) & ~_pattern(g, u).any(axis=1, keepdims=True), _pattern(f, x)
    while (further := reached @ coupling & ~reached).any():
        reached |= further
    fixes = _pattern(g, z) | reached @ _pattern(f, z)
    ranks = [ca.sprank(ca.sparsify(ca.DM(1.0 * fixes[:, : k + 1]))) if fixes.size else 0 for k in range(z.numel())]
    return [name for name, gain in zip(algebraics, np.diff([0, *ranks]), strict=True) if not gain]


def _pattern(values: ca.SX, symbols: ca.SX) -> Array:
    """For each value and symbol, whether the one holds the other."""
    return ca.DM(ca.jacobian_sparsity(values, symbols), 1).full().reshape(values.numel(), symbols.numel()) > 0


def _within(value: ca.SX, span: Range, name: str, unless_fixed: bool = False) -> list[Relation]:
    low, high = span
    if low == high:
        return [] if unless_fixed else [Relation(value - low, True, f"{name} == {low:g}")]
    sides = [(low, low - value, ">="), (high, value - high, "<=")]
    return [Relation(gap, False, f"{name} {sign} {edge:g}") for edge, gap, sign in sides if math.isfinite(edge)]


def _values(relations: Iterable[Relation]) -> list[ca.SX]:
    return [relation.value for relation in relations]


def _is_limit(relation: Relation) -> bool:
    return not relation.is_equation


def _of_kind(relations: list[Relation], is_equation: bool) -> ca.SX:
    return stack([relation.value for relation in relations if relation.is_equation == is_equation])


def _fixed(span: Range) -> float:
    return span[0] if span[0] == span[1] else math.nan


def _in_words(span: Range) -> str:
    low, high = span
    return f"{low:g}" if low == high else f"at least {low:g}" if math.isinf(high) else f"{low:g} to {high:g}"
