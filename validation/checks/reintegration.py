"""A solution's controls flown again by SciPy, which shares no integration code with any of the methods."""

import threading
import warnings
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import ode
from scipy.interpolate import CubicSpline

from ocp.analysis.angles import unwrapped
from ocp.analysis.scales import Scales
from ocp.solution import Solution, Trajectory
from ocp.statement import Array, Model

_ACCURACY = 1e-9  # of the scales
_MOST_STEPS = 2000  # between two rows; a path that falls into dense air never ends
_one_at_a_time = threading.Lock()  # SciPy's compiled integrators keep their state in one place


class Reintegration(NamedTuple):
    path: Trajectory  # at the solution's own times; NaN from where the flight fails
    running_cost: float
    corrections: Array  # for each state, the summed size of its resets


@lru_cache(maxsize=256)
def _scaled_rates(model: Model) -> ca.Function:
    """(time into a row's stretch and scaled values, that stretch's start and cubics, constants) -> scaled rates."""
    count, size = model.u.numel(), model.x.numel() + 1
    values, since, start = ca.SX.sym("value", size), ca.SX.sym("since"), ca.SX.sym("start")
    cubics, lower, upper, scales = (
        ca.SX.sym("cubic", count, 4),
        ca.SX.sym("low", count),
        ca.SX.sym("high", count),
        ca.SX.sym("scale", size),
    )
    controls = ca.fmin(ca.fmax(ca.mtimes(cubics, since ** ca.DM([3, 2, 1, 0])), lower), upper)
    for direction in model.directions:
        controls[direction.rows] /= ca.norm_2(controls[direction.rows]) + 1e-300
    rates, running, _ = model.along_path(values[:-1] * scales[:-1], controls, start + since, model.p)
    inputs = [ca.vertcat(since, values), ca.vertcat(start, ca.vec(cubics)), ca.vertcat(lower, upper, scales, model.p)]
    return ca.Function("scaled_rates", inputs, [ca.densify(ca.vertcat(rates, running) / scales)])


def reintegrate(solution: Solution, scales: Scales, stages: int = 1, start: Array | None = None) -> Reintegration:
    """With several `stages`, the state is reset to the solution's own after each, and after each jump of a control."""
    solution = unwrapped(solution)
    statement, path = solution.statement, solution.trajectory
    sizes = np.append(scales.states, scales.cost)
    point, stretch, rates = np.zeros(len(sizes) + 1), np.zeros(1 + 4 * path.controls.shape[1]), np.zeros(len(sizes))
    constants = np.concatenate([statement.lower, statement.upper, sizes, statement.parameters])
    buffer, run = _scaled_rates(statement.model).buffer()
    for index, array in enumerate((point, stretch, constants)):
        buffer.set_arg(index, array.data)
    buffer.set_res(0, rates.data)

    def slope(since: float, values: Array) -> Array:
        point[0], point[1:] = since, values
        run()
        return rates

    first = np.where(np.isnan(statement.start), path.states[0], statement.start) if start is None else start
    flown, own = np.full((len(path.time), len(sizes)), np.nan), path.states / scales.states
    flown[:] = values = np.append(first, 0.0) / sizes
    corrections, stride = np.zeros(len(first)), max(len(path.time) // stages, 1)
    flight = ode(slope).set_integrator(
        "dopri5", rtol=1e-12, atol=_ACCURACY, nsteps=_MOST_STEPS, first_step=2 * path.duration
    )
    stiff = ode(slope).set_integrator("lsoda", rtol=1e-11, atol=_ACCURACY / 10, nsteps=_MOST_STEPS)
    with _one_at_a_time, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a flight that fails is reported by its NaN
        for piece in path.pieces() if np.isfinite(path.controls).all() else ():
            cubics = CubicSpline(path.time[piece], path.controls[piece]).c.transpose(1, 0, 2)
            flown[piece.start] = values
            for row, cubic in enumerate(cubics, piece.start):
                if stages > 1 and (row - piece.start) % stride == 0:
                    corrections += np.abs(values[:-1] - own[row])
                    values[:-1] = own[row]
                stretch[0], stretch[1:] = path.time[row], cubic.ravel()
                span = path.time[row + 1] - path.time[row]
                arrival = flight.set_initial_value(values, 0.0).integrate(span)
                if not flight.successful() and flight is not stiff:
                    arrival = (flight := stiff).set_initial_value(values, 0.0).integrate(span)
                flown[row + 1] = values = arrival.copy()
                if not flight.successful():
                    flown[row:] = np.nan
                    return Reintegration(replace(path, states=flown[:, :-1] * scales.states), np.nan, corrections)
            flown[piece.stop :] = values
    flown *= sizes
    return Reintegration(replace(path, states=flown[:, :-1]), float(flown[-1, -1]), corrections * scales.states)
