"""How thrust anywhere on a flight moves its end, by the adjoint of Gauss's equations with longitude for time.

The equations have J2, drag and the thrust. The smaller forces matter to the miss, but hardly to its derivatives.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from formulations.missions.flight.propagator import FLIP
from formulations.missions.plan.flying import TableFlight
from formulations.missions.plan.steering import unit
from formulations.missions.plan.table import BurnTable
from formulations.missions.plan.track import CELL, CELLS, LONGITUDE
from ocp.astro.air.atmosphere import log_density_by
from ocp.astro.forces import Drag, Oblateness, Term, total_acceleration
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.equinoctial import equinoctial_geometry, gauss_rates
from ocp.statement import Array, evaluate

VARIED = [0, 1, 2, 3, 4, 6, 7]  # of the kernel's point: all but the longitude
_CHUNK = 200 * CELLS


@lru_cache(maxsize=8)
def _slopes(earth: Earth, air: tuple[float, ...] | None, is_flipped: bool) -> ca.Function:
    """(point, push, constants) -> the Jacobian of the rates by longitude, and that of a second's push, row by row.

    A push is the thrust's three parts and its size, as shares of full thrust.
    """
    point, push, constants = ca.SX.sym("point", 8), ca.SX.sym("push", 4), ca.SX.sym("constant", 3)
    (thrust, exhaust_speed, area), mass, time = ca.vertsplit(constants), point[6], point[7]
    position, velocity, axes = equinoctial_geometry(point[:6], earth.mu_km3_s2)
    turn, terms = ca.DM(FLIP[:3] if is_flipped else np.ones(3)), list[Term]([Oblateness(earth)])
    if air is not None:
        north = position[2] ** 2 / ca.sumsqr(position)

        def density(altitude: ca.SX) -> ca.SX:
            return ca.exp(log_density_by(air, altitude, time / SECONDS_PER_DAY, north))

        terms.append(Drag(earth.radius_km, earth.spin_rad_s, area, density))
    natural = turn * total_acceleration(terms, time, turn * position, turn * velocity, mass)
    orbit = gauss_rates(point[:6], axes.T @ natural + thrust / (1000 * mass) * push[:3], earth.mu_km3_s2)
    rates = ca.vertcat(orbit[:5], -thrust * push[3] / exhaust_speed, 1) / orbit[LONGITUDE]
    outputs = ca.jacobian(rates, point[VARIED]), ca.jacobian(rates, push) * orbit[LONGITUDE]
    return ca.Function("slopes", [point, push, constants], [ca.densify(each.T) for each in outputs], {"cse": True})


class EndSensitivity:
    """The change in some functions of a flight's end for a second of thrust. `last` is their Jacobian by `VARIED`."""

    def __init__(self, flight: TableFlight, last: Array) -> None:
        self.flight, flyer, table = flight, flight.flyer, flight.table
        transfer, air = flyer.transfer, flyer.propagator.atmosphere
        slopes = _slopes(transfer.earth, air and air.smooth(flyer.propagator.day * bool(air.weather)), flyer.is_flipped)
        constants = np.array([transfer.spacecraft.thrust_n, 1000 * transfer.exhaust_speed_km_s, flyer.drag_area_m2])
        points, pushes = flight.track.points_at(table.grid), _pushes(table.pointing) * table.throttles()[:, None]
        lengths = (table.end - table.grid[:-1]).clip(0, CELL)
        self.on_grid = np.zeros((len(table.grid), len(last), 4))
        for first in range(0, len(lengths), _CHUNK)[::-1]:
            part = slice(first, first + _CHUNK + 1)
            by_state, by_push = evaluate(slopes, len(points[part]), points[part], pushes[part], constants)
            steps = (by_state[1:] + by_state[:-1]).reshape(-1, 7, 7) * lengths[first : first + _CHUNK, None, None] / 2
            adjoints = _chained(last, np.eye(7) + steps + steps @ steps / 2)
            self.on_grid[part], last = adjoints @ by_push.reshape(-1, 7, 4), adjoints[0]

    def of_burning(self, longitudes: Array, pointing: Array) -> Array:
        """A row for each longitude: the change for a second of thrust in that direction."""
        cells, shares = np.divmod((longitudes - self.flight.table.grid[0]) / CELL, 1)
        cells, pushes = cells.astype(int).clip(0, len(self.on_grid) - 2), _pushes(pointing)
        early, late = (np.einsum("kij,kj->ki", self.on_grid[each], pushes) for each in (cells, cells + 1))
        return early + shares[:, None] * (late - early)

    def of_table(self, table: BurnTable) -> Array:
        """The change that all of a table's thrust makes. Only its differences mean anything."""
        longitudes, pointing, is_on = table.knots()
        rows = np.flatnonzero(is_on)
        seconds = np.diff(self.flight.track.time_at(longitudes))[rows - 1]
        middles = unit(pointing[rows] + pointing[rows - 1])
        return seconds @ self.of_burning((longitudes[rows] + longitudes[rows - 1]) / 2, middles)


def _pushes(pointing: Array) -> Array:
    return np.column_stack([pointing, np.ones(len(pointing))])


def _chained(last: Array, steps: Array) -> Array:
    """The adjoint before each of some whole revolutions' steps, and `last` after them."""
    onward = steps.reshape(-1, CELLS, 7, 7)
    for cell in range(CELLS - 2, -1, -1):
        onward[:, cell] = onward[:, cell + 1] @ onward[:, cell]
    ends = [last]
    for revolution in onward[:0:-1, 0]:
        ends.append(ends[-1] @ revolution)
    return np.concatenate([(np.array(ends[::-1])[:, None] @ onward).reshape(-1, *last.shape), last[None]])
