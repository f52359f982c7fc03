"""A leg's numbers and scales as a `Case`. This repeats `ocp.astro.edelbaum.statement_of` in compiled code."""

import math

import numpy as np

from formulations.indirect.records import Case, System
from formulations.machine_code.jit import compiled, is_given
from formulations.missions.edelbaum.leg import LegRow, burn_days, drift, speed
from formulations.missions.edelbaum.spiral import ANGLE_PER_DEGREE
from ocp.astro.edelbaum import AREA, DEGREE, LEAST_MASS_FRACTION, THROTTLE, EdelbaumParameters
from ocp.astro.transfers.transfer import ALTITUDE, GAP, INCLINATION, MASS

NO_DRAG, BODY_DRAG, FULL_DRAG = range(3)

OWN_PARAMETERS = len(EdelbaumParameters._fields)  # any more are the air's, which `solve_legs` has put in place


@compiled
def fill_case(system: System, case: Case, leg: LegRow, gap: float, duration: float, delta_v: float, drag: int) -> None:
    """`delta_v` is a rough size of the transfer, for the scales. `drag` says which areas act."""
    is_free = not is_given(leg.gap)
    body_area = leg.body_area if drag != NO_DRAG else 0.0
    sail_area = leg.sail_area if drag == FULL_DRAG else body_area
    parameters = (
        leg.mu,
        leg.radius,
        leg.j2,
        leg.spin,
        leg.thrust,
        leg.mass_flow,
        leg.drag_coefficient,
        body_area,
        leg.floor,
        leg.target_drift,
        1.0 if not is_given(duration) else 0.0,
    )
    for index in range(OWN_PARAMETERS):
        case.numbers[index] = parameters[index]
    lower, upper = system.parameters, system.parameters + system.controls
    case.numbers[lower + THROTTLE], case.numbers[upper + THROTTLE] = 0.0, 1.0
    if system.controls > AREA:
        case.numbers[lower + AREA], case.numbers[upper + AREA] = body_area, sail_area
    case.duration = duration
    case.sharpness = 1e-2 if sail_area > 0 else 1.0

    delta_v = max(delta_v, 1e-4)
    burn = burn_days(leg, delta_v)
    orbital_speed, a = speed(leg, leg.from_altitude), leg.radius + leg.from_altitude
    climb, tilt = 2 * a * delta_v / orbital_speed, delta_v / orbital_speed / ANGLE_PER_DEGREE
    sine = math.sin(leg.from_inclination * DEGREE)
    leverage = abs(drift(leg, leg.from_altitude, 0.0)) * (
        3.5 * climb / a * math.sqrt(1 - sine**2) + tilt * DEGREE * sine
    )
    node = tilt / max(sine, 0.02) + leverage * (burn if not is_given(duration) else duration) / 4
    case.time_scale = burn
    case.cost_scale = burn if not is_given(duration) else delta_v
    case.control_scale[0], case.control_scale[1] = 1.0, leg.sail_area
    case.constraint_scale[0] = min(climb, 300.0)

    lowest = -0.9 * leg.radius if sail_area == 0 else min(max(leg.floor, 50.0), 200.0) - 90  # deeper air is stiff
    _set_state(case, ALTITUDE, leg.from_altitude, leg.to_altitude, climb, lowest, np.inf)
    pole = np.inf if is_free else 90.0
    _set_state(case, INCLINATION, leg.from_inclination, leg.to_inclination, tilt, 90 - pole, 90 + pole)
    _set_state(case, GAP, gap, np.nan if is_free else 0.0, node, -np.inf, np.inf)
    _set_state(case, MASS, leg.mass, np.nan, leg.mass, LEAST_MASS_FRACTION * leg.mass, np.inf)


@compiled
def _set_state(case: Case, state: int, start: float, end: float, scale: float, low: float, high: float) -> None:
    case.start[state], case.end[state] = start, end
    case.state_scale[state] = max(scale, 1e-4 * abs(start))
    case.domain[state, 0], case.domain[state, 1] = low, high
