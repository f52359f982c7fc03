"""A solution's controls flown again by SciPy, which shares no integration code with any of the methods."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from ocp.scales import Scales
from ocp.solution import Solution, Trajectory, admissible
from ocp.statement import Array


def fly_again(solution: Solution, scales: Scales) -> tuple[Trajectory, float]:
    """The flown path at the solution's own times, and its running cost. The states are NaN from where it fails."""
    statement, path = solution.statement, solution.trajectory
    size = path.states.shape[1]
    state, control, time = np.zeros(size), np.zeros(path.controls.shape[1]), np.zeros(1)
    rates, limits = np.zeros(size + 1), np.zeros(len(scales.constraints))
    buffer, run = statement.model.along_path.buffer()
    for index, array in enumerate((state, control, time, statement.parameters)):
        buffer.set_arg(index, memoryview(array))
    for index, array in enumerate((rates[:size], rates[size:], limits)):
        buffer.set_res(index, memoryview(array))

    def slope(now: float, values: Array) -> Array:
        state[:], control[:], time[0] = values[:size], admissible(statement, steering(now)), now
        run()
        return rates.copy()

    flown = np.full((len(path.time), size + 1), np.nan)
    flown[:] = values = np.append(np.where(np.isnan(statement.start), path.states[0], statement.start), 0.0)
    accuracy = 1e-8 * np.append(scales.states, scales.cost)
    for piece in path.pieces():
        times = path.time[piece]
        steering = make_interp_spline(times, path.controls[piece], k=min(3, len(times) - 1))
        with np.errstate(all="ignore"):
            flight = solve_ivp(slope, times[[0, -1]], values, t_eval=times, rtol=1e-12, atol=accuracy)
        if not flight.success:
            flown[piece.start :] = np.nan
            break
        flown[piece.start :] = values = flight.y[:, -1]
        flown[piece] = flight.y.T
    return replace(path, states=flown[:, :size]), float(flown[-1, size])
