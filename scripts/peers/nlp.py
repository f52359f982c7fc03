"""Direct solves with plain CasADi and IPOPT, and with YAPSS. Both return ΔV in km/s, or NaN on failure."""

import math
from typing import Any

import casadi as ca
import numpy as np

import twinshot as ts
from ocp.astro.air.atmosphere import standard_log_density
from peers.averaged import Scaled, scaled


def _delta_v(transfer: ts.Transfer, mass_fraction: float) -> float:
    return -transfer.exhaust_speed_km_s * math.log(mass_fraction)


def _drag(model: Scaled, x: Any, opening: Any) -> Any:
    craft, earth = model.transfer.spacecraft, model.transfer.earth
    a, speed = x[0] * model.radius_km, model.speed_km_s / ca.sqrt(x[0])
    air = earth.spin_rad_s * a
    headwind = speed - air * ca.cos(x[1])
    relative = (headwind + ca.sqrt(headwind**2 + (air * ca.sin(x[1])) ** 2)) / 2
    area = craft.area_m2 + opening * ((craft.sail_area_m2 or craft.area_m2) - craft.area_m2)
    decay = ca.exp(standard_log_density(a - earth.radius_km)) * area * craft.drag_coefficient * relative
    decay *= 1000 * 86400 * model.days / (craft.mass_kg * x[3])
    return ca.vertcat(-decay * x[0] * headwind / speed, -decay / 4 * air / speed * ca.sin(x[1]), 0, 0)


class PlainIpopt:
    """Multiple shooting on even RK4 intervals with thrust in a cone, from a straight line. Building is not timed."""

    def __init__(self, transfer: ts.Transfer, days: float, intervals: int, turns: int = 0) -> None:
        self.model = model = scaled(transfer, transfer.duration_days or days, turns)
        craft = transfer.spacecraft
        size = ca.DM([2 * model.push, model.push, max(abs(model.start[2]), 0.05), max(model.flow, 1e-3)])
        y, u, h = ca.SX.sym("y", 4), ca.SX.sym("u", 4 + craft.has_sail), ca.SX.sym("h")

        def rates(y: Any) -> Any:
            x = ca.DM(model.start) + size * y
            drag = _drag(model, x, u[-1]) if craft.has_drag else 0
            return (ca.vertcat(*model.rates(x, u, u[3], ca)) + drag) / size

        k1 = rates(y)
        k2 = rates(y + h / 2 * k1)
        k3 = rates(y + h / 2 * k2)
        step = ca.Function("step", [y, u, h], [y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(y + h * k3))])
        states, controls, duration = (
            ca.SX.sym("y", 4, intervals + 1),
            ca.SX.sym("u", u.numel(), intervals),
            ca.SX.sym("T"),
        )
        defects = ca.vec(step.map(intervals)(states[:, :-1], controls, duration / intervals) - states[:, 1:])
        cones = (ca.sum1(controls[:3, :] ** 2) - controls[3, :] ** 2).T
        is_fixed = transfer.duration_days is not None
        unknowns = ca.vertcat(ca.vec(states), ca.vec(controls), duration)
        programme = {"x": unknowns, "f": -states[3, -1] if is_fixed else duration, "g": ca.vertcat(defects, cones)}
        options = {
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500},
        }
        self.solver = ca.nlpsol("plain", "ipopt", programme, options)

        self.size = size.full().ravel()
        last = (np.array([*model.end, 1 - model.flow / 2]) - model.start) / self.size
        floor = (transfer.earth.radius_km + (transfer.min_altitude_km or -3000)) / model.radius_km
        low = np.tile((np.array([floor, 0.01, -np.inf, 0.01]) - model.start) / self.size, (intervals + 1, 1))
        high = np.full(low.shape, np.inf)
        low[0] = high[0] = 0
        low[-1, :3] = high[-1, :3] = last[:3]

        def stacked(states: Any, control: list[float], duration: float) -> Any:
            return np.concatenate([states.ravel(), np.tile(control[: u.numel()], intervals), [duration]])

        self.arguments = {
            "x0": stacked(np.outer(np.linspace(0, 1, intervals + 1), last), [0.1, 0.1, 0.1, 0.7, 0.1], 1),
            "lbx": stacked(low, [-1, -1, -1, 0, 0], 1 if is_fixed else 0.01),
            "ubx": stacked(high, [1] * 5, 1 if is_fixed else 100),
            "lbg": np.append(np.zeros(4 * intervals), np.full(intervals, -np.inf)),
            "ubg": 0,
        }
        self.final_mass = 4 * intervals + 3

    def __call__(self) -> float:
        found = self.solver(**self.arguments)["x"]
        mass = 1 + self.size[3] * float(found[self.final_mass])
        return _delta_v(self.model.transfer, mass) if self.solver.stats()["success"] else math.nan


def with_yapss(transfer: ts.Transfer, days: float, segments: int = 10, points: int = 10) -> float:
    """A least-time transfer on YAPSS's default mesh, building included."""
    import yapss

    model = scaled(transfer, days)
    problem = yapss.Problem(name="transfer", nx=[4], nu=[3], nh=[1])

    def objective(arg: Any) -> None:
        arg.objective = arg.phase[0].final_time

    def continuous(arg: Any) -> None:
        u = arg.phase[0].control
        arg.phase[0].dynamics[:] = model.rates(arg.phase[0].state, u, 1, yapss.math)
        arg.phase[0].path[:] = (u[0] ** 2 + u[1] ** 2 + u[2] ** 2,)

    problem.functions.objective, problem.functions.continuous = objective, continuous
    bounds, guess, scale = problem.bounds.phase[0], problem.guess.phase[0], problem.scale.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = model.start
    bounds.final_state.lower[:3] = bounds.final_state.upper[:3] = model.end
    bounds.state.lower[:], bounds.state.upper[:], bounds.path.upper[:] = (0.5, 0.1, -7, 0.1), (3, 3, 7, 1.1), 1
    bounds.final_time.lower, bounds.final_time.upper = 0.2, 5
    bounds.control.lower[:], bounds.control.upper[:] = -1.1, 1.1
    guess.time, guess.control = [0, 1], [[0.1, 0.1]] * 3
    guess.state = list(zip(model.start, [*model.end, 1 - model.flow], strict=True))
    scale.state[:] = scale.dynamics[:] = 2 * model.push, model.push, 0.2, model.flow
    problem.mesh.phase[0].collocation_points, problem.mesh.phase[0].fraction = (
        [points] * segments,
        [1 / segments] * segments,
    )
    problem.ipopt_options.max_iter = 200
    problem.derivatives.order = "second"
    problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
    return _delta_v(transfer, 1 - model.flow * problem.solve().objective)
