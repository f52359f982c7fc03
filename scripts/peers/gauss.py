"""Gauss's averaged model by plain CasADi and IPOPT, and Petropoulos's case B by the Q-law of pyqlaw."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

import twinshot as ts
from formulations.missions.gauss.ways import ways_of
from ocp.astro.gauss.equations import control_matrix, dwell
from ocp.astro.orbits.shadow import depth
from ocp.solution import resample


class PlainGauss:
    """The midpoint rule on even intervals, with five weights and a throttle for each of the even cells on each.

    It starts from Twinshot's own guess. The shadow's edge is blurred over a cell. Building is not timed.
    """

    def __init__(self, transfer: ts.Transfer, intervals: int, cells: int, turns: int | None = None) -> None:
        """With `turns` it goes that way round, and keeps the floor."""
        guess = next(next(ways_of(replace(transfer, raan_turns=turns))).guesses())
        setting, model = guess.setting, guess.setting.model
        self.is_least_time, self.scale = setting.free[0], setting.scale(guess.delta_v, guess.duration)
        self.days = guess.duration
        controls, mean = ca.SX.sym("u", 5 + cells), ca.SX.zeros(6)
        for cell in range(cells):
            place = model.f, model.g, math.cos(2 * math.pi * cell / cells), math.sin(2 * math.pi * cell / cells)
            primer, share = (
                -control_matrix(*place).T @ controls[:5],
                controls[5 + cell] * dwell(*place) * 2 * math.pi / cells,
            )
            if transfer.eclipse:
                size = model.numbers.radius / model.p
                share *= 0.5 - 0.5 * ca.tanh(
                    depth(*place[:2], model.sun, size, *place[2:]) * cells / (math.pi * size**2)
                )
            mean += share * ca.vertcat(control_matrix(*place) @ primer / ca.sqrt(ca.sumsqr(primer) + 1e-6), 1)
        push = model.acceleration * mean
        rates = model.function(ca.vertcat(model.unpowered + model.from_local @ push[:5], push[5]), more=(controls,))

        scaled, steering, stretch = (
            ca.SX.sym("y", 6, intervals),
            ca.SX.sym("u", 5 + cells, intervals),
            ca.SX.sym("T"),
        )
        states = ca.horzcat(setting.start, ca.repmat(ca.DM(setting.start), 1, intervals) + ca.diag(self.scale) @ scaled)
        step, middles = stretch * self.days / intervals, np.arange(intervals) + 0.5
        slopes = rates.map(intervals)(
            (states[:, 1:] + states[:, :-1]) / 2, step * middles[None], setting.parameters, steering
        )
        defects = ca.diag(1 / self.scale) @ (states[:, 1:] - states[:, :-1] - step * slopes)
        miss = (states[:5, -1] - setting.target(guess.shifts)) / self.scale[:5]
        rows = ca.vertcat(ca.vec(defects), miss, ca.sum1(steering[:5, :] ** 2).T - 1)
        perigees = states[0, 1:] / (1 + ca.sqrt(ca.sum1(states[1:3, 1:] ** 2) + 1e-8))
        above = (perigees.T - setting.floor_km) / 300 if turns is not None else ca.SX(0, 1)
        limits_of_rows, rows = [0] * rows.numel() + [np.inf] * above.numel(), ca.vertcat(rows, above)
        programme = {"x": ca.vertcat(ca.vec(scaled), ca.vec(steering), stretch), "g": rows}
        programme["f"] = stretch if self.is_least_time else scaled[5, -1]
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 500}}
        self.solver = ca.nlpsol("plain", "ipopt", programme, options)

        path = resample(np.linspace(0, self.days, intervals + 1)[1:], guess.days, guess.states)
        weights = resample(middles * self.days / intervals, guess.days, guess.weights)
        first = np.hstack(
            [
                weights / np.linalg.norm(weights, axis=1, keepdims=True),
                np.full((intervals, cells), 0.9 if self.is_least_time else 0.5),
            ]
        )
        free, limits = np.full(6 * intervals, np.inf), (0.1, 10) if self.is_least_time else (1, 1)
        self.arguments = {
            "x0": [*((path - setting.start) / self.scale).ravel(), *first.ravel(), 1],
            "ubg": limits_of_rows,
            "lbx": [*-free, *([-np.inf] * 5 + [0] * cells) * intervals, limits[0]],
            "ubx": [*free, *([np.inf] * 5 + [1] * cells) * intervals, limits[1]],
        }

    def solve(self) -> float:
        """The least time in days, or the least ΔV in km/s; NaN on failure."""
        cost = float(self.solver(**self.arguments, lbg=0)["f"])
        return (
            cost * (self.days if self.is_least_time else self.scale[5]) if self.solver.stats()["success"] else math.nan
        )


def qlaw_days(transfer: ts.Transfer) -> float:
    """With pyqlaw's default gains, and both angles at zero; NaN if it does not arrive."""
    import pyqlaw

    first, last, craft = transfer.departure, transfer.target, transfer.spacecraft
    assert isinstance(first, ts.Orbit) and isinstance(last, ts.Orbit)
    length = last.semi_major_axis_km
    seconds = math.sqrt(length**3 / transfer.earth.mu_km3_s2)
    start, end = (
        [
            each.semi_major_axis_km / length,
            each.eccentricity,
            0.0,
            math.tan(math.radians(each.inclination_deg) / 2),
            0.0,
        ]
        for each in (first, last)
    )
    thrust = craft.thrust_n / craft.mass_kg / 1000 * seconds**2 / length
    flow = craft.thrust_n / (1000 * transfer.exhaust_speed_km_s) / craft.mass_kg * seconds
    law = pyqlaw.QLaw(rpmin=6578 / length, verbosity=0)
    law.set_problem(np.array([*start, 0.0]), np.array(end), 1.0, thrust, flow, 400 * 86400 / seconds, 0.1)
    law.solve()
    return law.times[-1] * seconds / 86400 if law.converge else math.nan
