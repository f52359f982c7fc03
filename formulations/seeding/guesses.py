"""Initial guesses for a user's own problem: straight lines, simulations and random paths, each by phase."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from formulations.methods import RANDOM
from ocp.analysis.scales import scales_of
from ocp.errors import InputError
from ocp.language.problem import Guess, Problem
from ocp.language.symbols import ANYTHING
from ocp.solution import Trajectory, admissible, along_path, resample
from ocp.statement import FINAL_TIME, PHASE_START, Array, Model, Statement, evaluate, initial_name
from ocp.symbolic.hamiltonian import Entry, hamiltonian_of

Paths = list[Trajectory]


class InitialGuess(NamedTuple):
    """An initial guess, and the name that the answer reports as its seed.

    For a guess of one phase, `counts` may say how many intervals collocation needs at first up to each of its rows.
    """

    name: str
    paths: Paths
    counts: Array | None = None


_FRACTIONS = np.linspace(0, 1, 101)
_MAGNITUDES = np.append(0, 10.0 ** np.arange(8))
_LARGE_CONTROL = 10.0
_OSCILLATION_SAMPLES = 2001
_DURATION_FACTORS = (1.0, 10.0, 0.1, 100.0, 0.3, 3.0)


@dataclass(frozen=True, eq=False)
class Hints:
    """The user's guesses and boundary values, in the user's own states and controls."""

    statements: Sequence[Statement]
    values: Mapping[str, Guess]
    first: Array  # for each state, a likely value at the start
    last: Array  # and at the end; NaN if nothing is known
    durations: Sequence[float | None]
    total: float | None

    @property
    def model(self) -> Model:
        return self.statements[0].model

    @property
    def has_path(self) -> bool:
        """Whether the user has guessed any state."""
        states = (name for name in self.model.state_names if name not in self.statements[0].unknowns)
        return any(self.values.get(name) is not None for name in states)


def hints_of(problem: Problem, statements: Sequence[Statement]) -> Hints:
    declared = problem._symbols.states | problem._symbols.unknowns
    names = statements[0].model.state_names
    first = np.array([_typical_value(*declared[name].start if name in declared else ANYTHING) for name in names])
    last = np.array([_typical_value(*declared[name].end if name in declared else ANYTHING) for name in names])
    within = [
        math.nan if low <= 0 <= high else _typical_value(low, high) for low, high in statements[0].model.state_limits
    ]
    first = np.where(np.isnan(first) & np.isnan(last), within, first)
    guessed = {phase.name: phase.duration_guess for phase in problem._phases}
    durations = [each.duration or guessed.get(each.phase) for each in statements]
    low, high = problem._span
    total = (
        low
        if low == high
        else problem.duration_guess or (_typical_duration(low, high) if math.isfinite(high) else None)
    )
    first = _where_defined(statements[0], np.where(np.isnan(first), last, first))
    return Hints(statements, problem.guesses, first, last, durations, total)


def _where_defined(statement: Statement, first: Array) -> Array:
    """Give a value to each state of which nothing is known, and at whose zero the equations are undefined.

    It is the largest power of ten that keeps the limits at the start, or one if they do not bound it.
    """
    controls, first = _controls(statement, {}, np.zeros(1), 1.0), first.copy()
    for row in np.flatnonzero(np.isnan(first)):
        trials = np.tile(np.nan_to_num(first, nan=1.0), (len(_MAGNITUDES), 1))
        trials[:, row] = _MAGNITUDES
        rates = along_path(statement, Trajectory(np.zeros(len(trials)), trials, controls.repeat(len(trials), 0)))[0]
        if np.isfinite(rates[0]).all() or not np.isfinite(rates[1]).all():
            continue
        limits = evaluate(statement.model.at_edges, len(trials), trials, np.zeros(1), statement.parameters)[1]
        first[row] = _MAGNITUDES[max(int((limits[1:] > 0).any(axis=1).argmax()), 1)]
    return first


def _typical_value(low: float, high: float) -> float:
    """A value within the bounds; NaN if there are none."""
    finite = [edge for edge in (low, high) if math.isfinite(edge)]
    if len(finite) == 1:  # away from the bound, where an equation may be undefined
        return finite[0] + math.copysign(abs(finite[0]) / 2 or 1.0, low + high)
    return float(np.mean(finite)) if finite else math.nan


def _typical_duration(low: float, high: float) -> float:
    return math.sqrt(low * high) if low > 0 else high / 2


def first_guesses(hints: Hints) -> Iterator[InitialGuess]:
    """Straight lines and simulations for a range of durations, the most promising first."""
    statements = hints.statements
    has_hints = hints.has_path
    is_timed = all(each.duration for each in statements)
    seen: list[list[float]] = []
    for factor in _DURATION_FACTORS:
        if (durations := likely_durations(hints, factor)) in seen:
            continue
        seen.append(durations)
        line = straight_line(hints, durations)
        if (rows := 10 * max(map(count_extrema, statements, line))) > len(_FRACTIONS):
            line = straight_line(hints, durations, np.linspace(0, 1, rows))
        flown = simulated(hints, line)
        if flown is not None and not has_hints and _only_steers(hints.model):
            # A state with a free end would stay constant on the line, and a speed of zero leaves its sign open.
            pairs = zip(line, flown, strict=True)
            line = [replace(a, states=np.where(np.isnan(hints.last), b.states, a.states)) for a, b in pairs]
        guesses = [InitialGuess("user's guess" if has_hints else "straight line", line)]
        if flown is not None:
            # Over a known duration a simulation is usually the better guess, as for an orbit.
            is_preferred = (is_timed or len(line) > 1) and not has_hints
            is_worse = _violating_share(statements, flown) > _violating_share(statements, line) + 0.5
            guesses.insert(0 if is_preferred and not is_worse else 1, InitialGuess("simulation", flown))
        yield from guesses


def steady_flights(hints: Hints) -> Iterator[InitialGuess]:
    """Simulations with every control held near its upper bound, and then near its lower one."""
    line = straight_line(hints, likely_durations(hints, 1.0))
    for side in (1, -1):
        held = []
        for statement, path in zip(hints.statements, line, strict=True):
            width = statement.upper - statement.lower
            reach = np.where(np.isfinite(width), 0.4 * width, np.nan_to_num(statement.control_scale, nan=1.0))
            held.append(replace(path, controls=admissible(statement, path.controls + side * reach)))
        yield InitialGuess("constant controls", simulated(hints, held) or held)


def _violating_share(statements: Sequence[Statement], paths: Paths) -> float:
    """The share of the rows that violate a path inequality."""
    broken = (
        (along_path(*each)[2] > 0)[:, ~each[0].model.is_equation].any(axis=1)
        for each in zip(statements, paths, strict=True)
    )
    return float(np.concatenate(list(broken)).mean())


def random_guess(hints: Hints, random: np.random.Generator) -> InitialGuess:
    """A guess with random controls and durations. Its states are simulated, or else a randomly perturbed line."""
    line = straight_line(hints, likely_durations(hints, math.exp(random.uniform(-1.2, 1.2)), random))
    tried = []
    for statement, path in zip(hints.statements, line, strict=True):
        low, high = statement.lower, statement.upper
        is_bounded = np.isfinite(high - low)
        knots = np.sort([0, *random.random(random.integers(1, 7)), 1])
        values = random.normal(size=(len(knots), len(low)))
        noise = resample(_FRACTIONS, knots, values)
        for control in hamiltonian_of(statement.model).switched:
            signs = np.sign(values[0, control.offset]) * (-1) ** np.searchsorted(knots[1:-1], _FRACTIONS)
            noise[:, control.offset] = 2 * signs
        size = np.nan_to_num(statement.control_scale, nan=1.0)
        spread = np.where(is_bounded, (high - low) / 4, np.maximum(size, np.abs(path.controls).max(axis=0)))
        tried.append(replace(path, controls=admissible(statement, path.controls + spread * noise)))
    visited = np.vstack([path.states for path in line])
    size = np.where(np.ptp(visited, axis=0) > 0, np.ptp(visited, axis=0), np.abs(visited).max(axis=0))
    size = np.nan_to_num(hints.statements[0].state_scale, nan=0.0) + np.where(size > 0, size, 1.0)
    shift = np.isnan(hints.statements[0].start) * size * random.normal(size=len(size)) / 2
    tried = [_in_domain(hints, replace(path, states=path.states + shift)) for path in tried]
    if random.random() < 0.7 and (flown := simulated(hints, tried)) is not None:
        return InitialGuess(RANDOM, flown)
    edges = np.cumsum([0, *(path.duration for path in line)])
    waves = random.normal(size=(3, len(size))) * size / np.arange(1, 4)[:, None]
    bumps = [
        np.sin(np.pi * np.outer((a + path.time) / edges[-1], [1, 2, 3])) @ waves
        for a, path in zip(edges, line, strict=False)
    ]
    moves = np.array([not rate.is_zero() for rate in ca.vertsplit(hints.model.rates)])
    corrected = [replace(path, states=path.states + moves * bump) for path, bump in zip(tried, bumps, strict=True)]
    return InitialGuess(RANDOM, [_in_domain(hints, path) for path in corrected])


def perturbed(statement: Statement, path: Trajectory, random: np.random.Generator, size: float) -> Trajectory:
    """`path` with smooth random perturbations of `size` times the scales, which vanish at both ends."""
    scales = scales_of(statement, path)
    waves = np.sin(np.pi * np.outer(path.time / path.duration, [1, 2, 3])) / [1, 2, 3]
    states, controls = (
        values + size * own * (waves @ random.normal(size=(3, len(own))))
        for values, own in ((path.states, scales.states), (path.controls, scales.controls))
    )
    return Trajectory(path.time, np.clip(states, *statement.domain.T), admissible(statement, controls))


def _in_domain(hints: Hints, path: Trajectory) -> Trajectory:
    return replace(path, states=np.clip(path.states, *hints.statements[0].domain.T))


def count_extrema(statement: Statement, path: Trajectory) -> int:
    """The most extrema that any rate has along a line between the path's ends, as under a periodic forcing."""
    fractions = np.linspace(0, 1, _OSCILLATION_SAMPLES)
    states = path.states[0] + np.outer(fractions, path.states[-1] - path.states[0])
    line = Trajectory(fractions * path.duration, states, np.tile(path.controls.mean(axis=0), (len(states), 1)))
    values = np.nan_to_num(np.hstack(along_path(statement, line)[:2]), posinf=0, neginf=0)
    signs = (
        np.sign(moves[np.abs(moves) > 1e-3 * np.abs(moves).max() + 1e-12 * size])
        for moves, size in zip(np.diff(values.T), np.abs(values).max(axis=0), strict=True)
    )
    return max(int(np.count_nonzero(np.diff(each))) for each in signs)


def _only_steers(model: Model) -> bool:
    return all(hamiltonian_of(model).entries[control.name] is Entry.ANGLE for control in model.scalars)


def _sampled_guess(name: str, hint: Guess, times: Array, total: float, size: int) -> Array:
    try:
        values = np.array([hint(time) for time in times] if callable(hint) else hint, dtype=float).reshape(-1, size)
        if not values.size or not np.isfinite(values).all():
            raise ValueError("it is empty or not finite")
    except (TypeError, ValueError) as error:
        kind = "a number" if size == 1 else f"a vector of {size}"
        raise InputError(
            f"The guess for {name!r} must be {kind}, a list of them or a function of time: {error}."
        ) from None
    return values if callable(hint) else resample(times, np.linspace(0, total, len(values)), values)


def straight_line(hints: Hints, durations: Sequence[float], fractions: Array = _FRACTIONS) -> Paths:
    """States linear in time between their end values, and constant controls, except where the user gave a guess."""
    names, total = hints.model.state_names, sum(durations)
    first = np.clip(np.nan_to_num(hints.first), *hints.statements[0].domain.T)
    last = np.where(np.isnan(hints.last), first, hints.last)
    paths: Paths = []
    for statement, start, duration in zip(hints.statements, np.cumsum([0, *durations]), durations, strict=False):
        times = start + duration * fractions
        states = first + np.outer(times / total, last - first)
        for index, name in enumerate(names):
            if hints.values.get(name) is not None:
                states[:, [index]] = _sampled_guess(name, hints.values[name], times, total, 1)
        at_start = zip(map(initial_name, names), (paths[0].states if paths else states)[0], strict=True)
        for name, value in {FINAL_TIME: total, PHASE_START: start, **dict(at_start)}.items():
            if name in names:
                states[:, names.index(name)] = value
        path = Trajectory(duration * fractions, states, _controls(statement, hints.values, times, total))
        paths.append(_with_sized_controls(statement, hints.values, path))
    return paths


def _with_sized_controls(statement: Statement, hints: Mapping[str, Guess], path: Trajectory) -> Trajectory:
    """Give each unbounded control with no guess the value that the end states need, if that is large."""
    model, controls = statement.model, path.controls.copy()
    with np.errstate(all="ignore"):
        base = along_path(statement, path)[0]
        lacking = ((path.states[-1] - path.states[0]) / path.duration - base).mean(axis=0)
        for control in model.scalars:
            row, is_angle = control.offset, hamiltonian_of(model).entries[control.name] is Entry.ANGLE
            is_unbounded = np.isinf(statement.upper[row] - statement.lower[row])
            if hints.get(control.name) is None and is_unbounded and not is_angle:
                raised = replace(path, controls=path.controls + np.eye(controls.shape[1])[row])
                needs = lacking / (along_path(statement, raised)[0] - base).mean(axis=0)
                needs = needs[np.isfinite(needs) & ~np.isnan(statement.end) & (needs != 0)]
                if len(needs) and abs(need := needs[np.abs(needs).argmin()]) > _LARGE_CONTROL:
                    controls[:, row] = np.clip(need, statement.lower[row], statement.upper[row])
    return replace(path, controls=controls)


def _controls(statement: Statement, hints: Mapping[str, Guess], times: Array, total: float) -> Array:
    model = statement.model
    is_bounded = np.isfinite(statement.lower) & np.isfinite(statement.upper)
    middle = np.zeros(len(is_bounded))
    middle[is_bounded] = (statement.lower[is_bounded] + statement.upper[is_bounded]) / 2
    controls = np.tile(middle, (len(times), 1))
    for control in model.controls:
        if hints.get(control.name) is not None:
            controls[:, control.rows] = _sampled_guess(control.name, hints[control.name], times, total, control.size)
        elif control.is_direction:
            controls[:, control.rows] = 1.0
        elif not is_bounded[control.offset]:
            controls[:, control.offset] = 0.1  # zero is often a saddle point
    controls = admissible(statement, controls)
    for direction in model.directions:
        if hints.get(direction.name) is None and model.scalars:  # with a throttle, a short vector favours no direction
            controls[:, direction.rows] *= 0.1
    return controls


def likely_durations(hints: Hints, factor: float, random: np.random.Generator | None = None) -> list[float]:
    """A duration for each phase, times `factor` if it is free. Phases with no guess share the remaining time."""
    known = [
        duration or (_typical_duration(*each.span) if math.isfinite(each.span[1]) and not hints.total else None)
        for each, duration in zip(hints.statements, hints.durations, strict=True)
    ]
    if unknown := known.count(None):
        total = hints.total or _estimated_duration(hints)
        share = max(total - sum(filter(None, known)), 0.1 * total) / unknown
    durations = []
    for each, duration in zip(hints.statements, known, strict=True):
        own = factor * (math.exp(random.uniform(-0.7, 0.7)) if random and len(known) > 1 else 1.0)
        durations.append(each.duration or float(np.clip(own * (duration or share), *each.span)))
    return durations


def _estimated_duration(hints: Hints) -> float:
    """The geometric mean of the times that the states need to reach their ends, at a straight line's rates."""
    line = straight_line(hints, [1.0] * len(hints.statements))
    rates = np.vstack([along_path(*each)[0] for each in zip(hints.statements, line, strict=True)])
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(hints.last - hints.first) / np.abs(rates).mean(axis=0))
    usable = logs[np.abs(logs) < 25]
    # States that have almost no distance to cover would pull the mean down.
    return float(np.exp(usable[usable > usable.max() - 7].mean())) if len(usable) else 1.0


@lru_cache(maxsize=256)
def _midpoint_steps(model: Model, count: int) -> ca.Function:
    """`count` steps of the explicit midpoint rule, which is accurate enough for a guess."""
    h = ca.SX.sym("h")
    rates = model.along_path(model.x + h / 2 * model.rates, model.u, model.t, model.p)[0]
    step = ca.Function("step", [model.x, model.u, model.t, model.p, h], [model.x + h * rates])
    return step.mapaccum(count)


def simulated(hints: Hints, line: Paths) -> Paths | None:
    """The path under the guessed controls, with a linear correction to meet the end values; None if it diverges."""
    state, flown = line[0].states[0], []
    for statement, path in zip(hints.statements, line, strict=True):
        model, numbers = statement.model, statement.parameters
        later = _midpoint_steps(model, len(path.time) - 1)(
            state, path.controls[:-1].T, path.time[None, :-1], numbers, path.time[1]
        )
        flown.append(np.vstack([state, later.full().T]))
        state = evaluate(model.at_edges, 1, flown[-1][-1], path.time[-1:], numbers)[3][0]
    edges = np.cumsum([0, *(path.duration for path in line)])
    with np.errstate(all="ignore"):
        miss = np.nan_to_num(hints.last - flown[-1][-1])
        corrected = [
            replace(path, states=states + np.outer((start + path.time) / edges[-1], miss))
            for start, path, states in zip(edges, line, flown, strict=False)
        ]
    sizes = (np.abs(np.vstack([path.states for path in each])).max() for each in (corrected, line))
    return corrected if next(sizes) < 1e4 * (1 + next(sizes)) else None


def restated(statement: Statement, path: Trajectory) -> Trajectory:
    """Convert a path from the user's own controls to those of the reformulated `statement`."""
    if statement.origin is None:
        return path
    arguments = path.states, path.controls, path.time[:, None], statement.parameters
    controls = evaluate(statement.origin.from_plain, len(path.time), *arguments)[0]
    return replace(path, controls=controls, multipliers=None)
