"""A solution's controls flown again by SciPy, which shares no integration code with any of the methods."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from ocp.angles import unwrapped
from ocp.scales import Scales
from ocp.solution import Solution, Trajectory, admissible
from ocp.statement import Array


class Flight(NamedTuple):
    path: Trajectory  # at the solution's own times; NaN from where the flight fails
    running_cost: float
    corrections: Array  # for each state, the summed size of its resets


def fly_again(solution: Solution, scales: Scales, stages: int = 1) -> Flight:
    """With several `stages`, the state is reset to the solution's own after each, and after each jump of a control."""
    solution = unwrapped(solution)
    statement, path = solution.statement, solution.trajectory
    size = path.states.shape[1]
    state, control, time = np.zeros(size), np.zeros(path.controls.shape[1]), np.zeros(1)
    rates, limits = np.zeros(size + 1), np.zeros(len(scales.constraints))
    buffer, run = statement.model.along_path.buffer()
    for index, array in enumerate((state, control, time, statement.parameters)):
        buffer.set_arg(index, array.data)
    for index, array in enumerate((rates[:size], rates[size:], limits)):
        buffer.set_res(index, array.data)

    budget = [20_000 + 200 * len(path.time)]

    def slope(now: float, values: Array) -> Array:
        budget[0] -= 1
        if budget[0] < 0:  # a path that falls into dense air never ends
            return np.full(size + 1, np.nan)
        state[:], control[:], time[0] = values[:size], admissible(statement, steering(now)), now
        run()
        return rates.copy()

    flown = np.full((len(path.time), size + 1), np.nan)
    flown[:] = values = np.append(np.where(np.isnan(statement.start), path.states[0], statement.start), 0.0)
    accuracy = 1e-9 * np.append(scales.states, scales.cost)
    corrections = np.zeros(size)
    for piece in path.pieces():
        steering = make_interp_spline(path.time[piece], path.controls[piece], k=min(3, piece.stop - piece.start - 1))
        stride = max(len(path.time) // stages, 1)
        for first in range(piece.start, piece.stop - 1, stride):
            rows = slice(first, min(first + stride + 1, piece.stop))
            if stages > 1:
                corrections += np.abs(values[:size] - path.states[first])
                values[:size] = path.states[first]
            with np.errstate(all="ignore"):
                flight = solve_ivp(
                    slope, path.time[rows][[0, -1]], values, t_eval=path.time[rows], rtol=1e-12, atol=accuracy
                )
            if not flight.success:
                flown[first:] = np.nan
                return Flight(replace(path, states=flown[:, :size]), np.nan, corrections)
            flown[first:] = values = flight.y[:, -1].copy()
            flown[rows] = flight.y.T
    return Flight(replace(path, states=flown[:, :size]), float(flown[-1, size]), corrections)
