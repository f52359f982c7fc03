"""Solve a lowering by the method asked for."""

from __future__ import annotations

import contextlib
from functools import partial

from formulations.direct.schemes import COLLOCATION
from formulations.direct.solver import SolveOptions, resume, solve_direct
from formulations.methods import DIRECT_METHODS, Method
from formulations.missions.lowering.first_guess import default_duration_s, first_guess, thrust_revolutions
from formulations.seeding.own_problem import indirect, stretched
from ocp.astro.lowering import Lowering, LoweringSolution, statement_of
from ocp.errors import InfeasibleError, InputError, SolveError
from ocp.solution import Solution, as_kind
from ocp.statement import Statement

MOST_REVOLUTIONS = 30
_SHORTEST_BURN = 1e-4  # of the duration


def solve_lowering(lowering: Lowering, method: str, seed: LoweringSolution | None = None) -> LoweringSolution:
    duration = lowering.duration_s or default_duration_s(lowering)
    revolutions = duration / lowering.period_s
    if lowering.drag_share > 1 and default_duration_s(lowering) > 2 * lowering.period_s:
        raise _drag_error(lowering)
    burn = abs(thrust_revolutions(lowering, 0.0))
    if burn < _SHORTEST_BURN * revolutions <= MOST_REVOLUTIONS * _SHORTEST_BURN:
        raise InputError(
            f"The burns would last {burn * lowering.period_s:.2g} s in all, too brief to resolve in {duration:.0f} s. "
            f"They are impulses: Hohmann's cost is {1000 * lowering.hohmann_delta_v_km_s:.6g} m/s, and `impulsive` "
            "plans them."
        )
    if revolutions > MOST_REVOLUTIONS:
        raise InputError(
            f"This takes {revolutions:.0f} revolutions, in {duration:.6g} s, and one unaveraged solve handles up to "
            f"{MOST_REVOLUTIONS}. Plan a campaign (--deadline-days, with --area), or solve it as an averaged transfer "
            "(twinshot solve)."
        )
    statement = statement_of(lowering, duration)
    if seed is not None and seed.statement.model != statement.model:
        raise InputError("The seed must match the lowering in its end condition, drag and atmosphere.")
    try:
        if method != Method.INDIRECT:
            solution = _direct(lowering, statement, method, seed)
        else:
            solution = indirect(statement, seed, partial(_direct, lowering, statement))
    except SolveError:
        if lowering.drag_share > 1:
            raise _drag_error(lowering) from None
        raise
    note = f"No duration was given, so {duration:.1f} s was chosen: enough for Hohmann's timing of the burns."
    notes = solution.notes + (note,) * (lowering.duration_s is None)
    return as_kind(LoweringSolution, solution, lowering=lowering, notes=notes)


def _drag_error(lowering: Lowering) -> InfeasibleError:
    return InfeasibleError(
        f"Drag exceeds the thrust at {lowering.from_altitude_km:g} km, so the spacecraft cannot steer its "
        "altitude. Use more thrust or a smaller area, or propagate the decay."
    )


def _direct(lowering: Lowering, statement: Statement, method: str, seed: Solution | None = None) -> Solution:
    duration = statement.duration
    assert duration is not None
    solve = partial(solve_direct, statement, method, density=max(1.0, 1.2 * duration / lowering.period_s), is_flat=True)
    if seed is not None:
        if seed.method != method and seed.method in DIRECT_METHODS and statement.has_numbers_of(seed.statement):
            with contextlib.suppress(SolveError):
                return resume([seed], method, SolveOptions(work=10.0, is_flat=True))[0]
        return solve(stretched(seed.trajectory, duration), seed.method)
    path, arcs, is_feasible = first_guess(lowering, statement, duration)
    if not is_feasible:
        _refuse_if_too_short(lowering, duration)
    # With enough time the optimum is nearly flat and the throttle ill-determined, so the guess's arcs are imposed.
    return solve(path, "hohmann", arcs, keep_arcs=is_feasible, is_warm=is_feasible)


def _refuse_if_too_short(lowering: Lowering, duration: float) -> None:
    """Raise InfeasibleError if `duration` is below that of a coarse minimum-time solve."""
    needed = default_duration_s(lowering)
    if (revolutions := needed / lowering.period_s) > MOST_REVOLUTIONS and duration < 0.5 * needed:
        raise InfeasibleError(f"The duration of {duration:g} s is far too short: this takes about {needed:.3g} s.")
    statement = statement_of(lowering, None)
    path, density = first_guess(lowering, statement, needed).path, max(1.0, 0.6 * revolutions)
    try:
        least = solve_direct(statement, COLLOCATION.method, path, "hohmann", density=density, tolerance=1e-3).duration
    except SolveError:
        return  # leave it to the solve itself
    if least > duration:
        raise InfeasibleError(
            f"The duration of {duration:g} s is below the minimum, about {least:.1f} s. Allow more time or more thrust."
        )
