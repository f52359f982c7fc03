"""Any one-phase problem by YAPSS or MAPTOR. Each gets Twinshot's first guess, and the scales of the finished answer."""

from typing import Any

import casadi as ca
import numpy as np

from ocp.analysis.scales import Scales
from ocp.solution import Trajectory, admissible, resample
from ocp.statement import Statement

_TOLERANCE, _MOST_ITERATIONS, _MOST_SECONDS = 1e-9, 500, 8.0


class Scaled:
    """The equations in variables of order one."""

    def __init__(self, statement: Statement, guess: Trajectory, scales: Scales) -> None:
        model, self.statement, self.scales = statement.model, statement, scales
        x, u, t = ca.SX.sym("x", model.x.numel()), ca.SX.sym("u", model.u.numel()), ca.SX.sym("t")
        rates, running, limits = model.along_path(
            x * scales.states, u * scales.controls, t * scales.time, statement.parameters
        )
        lengths = ca.vertcat(ca.SX(0, 1), *(ca.sumsqr(u[each.rows]) - 1 for each in model.directions))
        outputs = [
            rates * scales.time / scales.states,
            running * scales.time / scales.cost,
            limits / scales.constraints,
            lengths,
        ]
        self.path = ca.Function("path", [x, u, t], [ca.densify(each) for each in outputs])
        final = model.at_end(x * scales.states, t * scales.time, statement.parameters)[0]
        self.final = ca.Function("final", [x, t], [final / scales.cost])
        self.start, self.end, self.domain = (
            each / scales.states for each in (statement.start, statement.end, statement.domain.T)
        )
        self.bounds = np.array([statement.lower, statement.upper]) / scales.controls
        self.duration = statement.duration and statement.duration / scales.time
        self.guess = Trajectory(
            guess.time / scales.time,
            guess.states / scales.states,
            admissible(statement, guess.controls) / scales.controls,
        )

    def objective(self, scaled: float) -> float:
        return self.statement.sense * self.scales.cost * scaled


def by_yapss(scaled: Scaled, segments: int, points: int) -> float:
    import yapss
    from yapss.math.wrapper import SXW

    def symbols(values: Any) -> ca.SX:
        return ca.vertcat(*(each._value for each in values))

    def wrapped(*vectors: ca.SX) -> list[Any]:
        return [SXW(vector[k]) for vector in vectors for k in range(vector.numel())]

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        inputs = np.array(list(phase.state)), np.array(list(phase.control)), np.array([phase.time])
        if inputs[0].dtype == object:
            rates, running, *limits = scaled.path(*(symbols(each.ravel()) for each in inputs))
            values = wrapped(rates), wrapped(running), wrapped(*limits)
        else:  # it reads its answer back with numbers
            rates, running, *limits = (each.full() for each in scaled.path(*inputs))
            values = list(rates), list(running), [row for each in limits for row in each]
        phase.dynamics[:], phase.integrand[:], phase.path[:] = values

    def objective(arg: Any) -> None:
        phase = arg.phase[0]
        if isinstance(phase.final_time, SXW):
            arg.objective = phase.integral[0] + SXW(
                scaled.final(symbols(phase.final_state), symbols([phase.final_time]))
            )
        else:
            arg.objective = phase.integral[0] + float(scaled.final(phase.final_state, phase.final_time))

    sizes = [scaled.path.numel_in(0)], [scaled.path.numel_in(1)], [scaled.path.numel_out(2) + scaled.path.numel_out(3)]
    problem = yapss.Problem(name="peer", nx=sizes[0], nu=sizes[1], nh=sizes[2], nq=[1])
    problem.functions.continuous, problem.functions.objective = continuous, objective
    bounds, guess, mesh = problem.bounds.phase[0], problem.guess.phase[0], problem.mesh.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0.0
    bounds.final_time.lower, bounds.final_time.upper = scaled.duration or 1e-2, scaled.duration or np.inf
    for own, values in ((bounds.initial_state, scaled.start), (bounds.final_state, scaled.end)):
        own.lower[:], own.upper[:] = np.where(np.isnan(values), scaled.domain, values)
    (bounds.state.lower[:], bounds.state.upper[:]), (bounds.control.lower[:], bounds.control.upper[:]) = (
        scaled.domain,
        scaled.bounds,
    )
    bounds.path.upper[:], bounds.path.lower[scaled.path.numel_out(2) :] = 0.0, 0.0
    guess.time, guess.state, guess.control = scaled.guess.time, scaled.guess.states.T, scaled.guess.controls.T
    mesh.collocation_points, mesh.fraction = [points] * segments, [1 / segments] * segments
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    options = problem.ipopt_options
    options.print_level, options.sb, options.tol = 0, "yes", _TOLERANCE
    options.max_iter, options.max_cpu_time = _MOST_ITERATIONS, _MOST_SECONDS
    solution = problem.solve()
    return scaled.objective(solution.objective) if solution.nlp_info.ipopt_status in (0, 1) else np.nan


def by_maptor(scaled: Scaled, segments: int, points: int) -> float:
    import maptor

    def limits(pair: Any) -> tuple[float | None, ...]:
        return tuple(float(each) if np.isfinite(each) else None for each in pair)

    problem = maptor.Problem("peer")
    phase = problem.set_phase(1)
    t = phase.time(initial=0.0, final=scaled.duration or (1e-2, None))
    ends = zip(scaled.start, scaled.end, scaled.domain.T, strict=True)
    x = [phase.state(f"x{k}", *limits((first, last)), limits(domain)) for k, (first, last, domain) in enumerate(ends)]
    u = [phase.control(f"u{k}", limits(pair)) for k, pair in enumerate(scaled.bounds.T)]
    rates, running, constraints, lengths = scaled.path(ca.vertcat(*(each + 0 for each in x)), ca.vertcat(*u), t + 0)
    phase.dynamics({each: rates[k] for k, each in enumerate(x)})
    if conditions := [constraints[k] <= 0 for k in range(constraints.numel())] + [
        lengths[k] == 0 for k in range(lengths.numel())
    ]:
        phase.path_constraints(*conditions)
    problem.minimize(scaled.final(ca.vertcat(*(each.final for each in x)), t.final) + phase.add_integral(running))
    phase.mesh([points] * segments, np.linspace(-1, 1, segments + 1))
    guess = scaled.guess
    times = (np.arange(segments)[:, None] + np.linspace(0, 1, points + 1)) * guess.duration / segments
    states, controls = (resample(times, guess.time, each).transpose(0, 2, 1) for each in (guess.states, guess.controls))
    phase.guess(states=list(states), controls=list(controls[..., :-1]), initial_time=0.0, terminal_time=guess.duration)
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": _TOLERANCE,
        "max_iter": _MOST_ITERATIONS,
        "max_cpu_time": _MOST_SECONDS,
    }
    settings = {"print_time": False, "show_eval_warnings": False} | {
        f"ipopt.{name}": value for name, value in options.items()
    }
    status = maptor.solve_fixed_mesh(problem, settings, show_summary=False).status
    return scaled.objective(status["objective"]) if status["success"] else np.nan
