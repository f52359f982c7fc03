"""The compiled loop that flies a table keyed to longitude, and writes down the times.

Each knot's time is predicted along the osculating orbit, and the propagator's kernel then flies to that time. So the
schedule reproduces the flight.
"""

import math

from formulations.machine_code.jit import call_entry_point, compiled, entry_point
from formulations.missions.flight.kernel import ARRIVED, ROW, SIZE, TIME, FlightState
from ocp.statement import Array


@compiled
def _seconds_to(flight: FlightState, longitude: float) -> float:
    """By Simpson's rule."""
    p, f, g, now, mu = flight.point[0], flight.point[1], flight.point[2], flight.point[5], flight.numbers[ROW]
    total = 0.0
    for part in range(3):
        angle = now + (longitude - now) * part / 2
        total += (4 if part == 1 else 1) / (1 + f * math.cos(angle) + g * math.sin(angle)) ** 2
    return (longitude - now) * total / 6 * p * math.sqrt(p / mu)


@entry_point
def fly_knots(
    flight: FlightState, advance: int, longitudes: Array, schedule: Array, dated: Array, points: Array, stop: int
) -> int:
    """Fly on to the knot `stop`. Row k of `schedule` leads to knot k + 1; its slopes come as whole changes."""
    while flight.segment < stop:
        knot, now = flight.segment + 1, flight.point[TIME]
        row = schedule[knot - 1]
        row[0] = round(1e6 * (now + max(_seconds_to(flight, longitudes[knot]), 1e-3))) / 1e6
        for column in range(7, 10):
            row[column] /= row[0] - now
        arguments = flight, schedule[:knot], dated, longitudes[:0], points[-1:], 1_000_000
        outcome = call_entry_point(advance, arguments)
        if outcome != ARRIVED:
            return outcome
        for column in range(SIZE):
            points[knot, column] = flight.point[column]
    return ARRIVED
