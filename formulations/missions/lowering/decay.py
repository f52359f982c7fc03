"""Passive decay of a circular orbit under drag."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np
from scipy.integrate import cumulative_trapezoid

from formulations.missions.flight.propagator import Propagator
from ocp.astro.forces import Drag
from ocp.astro.lowering import Lowering
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit, elements_from_state
from ocp.statement import Array, evaluate


class Decay:
    """The decay between a lowering's two altitudes, estimated by averaging drag over a revolution, or propagated."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering, craft, earth = lowering, lowering.spacecraft, lowering.earth
        self.drag_area = craft.drag_coefficient * craft.area_m2
        state = ca.SX.sym("state", 6)
        drag = Drag(earth.radius_km, earth.spin_rad_s, self.drag_area, lambda altitude: 1.0)
        power = ca.dot(state[3:], drag(0, state[:3], state[3:], 1))
        sink_rate = ca.Function("sink_rate", [state], [-2 * ca.sumsqr(state[:3]) / earth.mu_km3_s2 * power])
        self._altitudes = np.linspace(
            lowering.to_altitude_km, lowering.from_altitude_km, 500 if lowering.atmosphere.weather else 4000
        )
        radii = (earth.radius_km + self._altitudes)[:, None]
        rates = np.zeros(len(radii))
        for latitude in (22.5, 67.5):  # drag repeats in each quarter of a revolution
            unit = Orbit(1, 0, lowering.inclination_deg, true_anomaly_deg=latitude).state(earth)
            states = np.hstack([unit[:3] * radii, unit[3:] / np.sqrt(radii)])
            rates += evaluate(sink_rate, len(states), states)[0][:, 0] / 2
        self._rates, self._day = rates, lowering.atmosphere.day_of(lowering.epoch)  # for a unit density and mass
        self._decay_times: dict[float, Array] = {}

    def seconds(self, altitude_km: float, mass_kg: float, since_s: float) -> float:
        """The estimated time from `altitude_km` down to the target; infinite if the space weather data end first."""
        weather, start = self.lowering.atmosphere.weather, self._day + since_s / SECONDS_PER_DAY
        day = start
        while weather is None or day < weather.end_day:
            end = weather.spell(day)[0] if weather else math.inf
            if end not in self._decay_times:
                densities = self.lowering.atmosphere.densities(self._altitudes + self.lowering.geodetic_rise_km, day)
                seconds_per_km = 1 / np.maximum(self._rates * densities, 1e-100)
                self._decay_times[end] = cumulative_trapezoid(seconds_per_km, self._altitudes, initial=0)
            needed = mass_kg * float(np.interp(altitude_km, self._altitudes, self._decay_times[end]))
            if (left := needed - (end - day) * SECONDS_PER_DAY) <= 0:
                return (day - start) * SECONDS_PER_DAY + needed
            day, altitude_km = end, float(np.interp(left / mass_kg, self._decay_times[end], self._altitudes))
        return math.inf

    def flown(
        self, altitude_km: float, mass_kg: float, since_s: float, seconds: float, samples: int = 2
    ) -> tuple[Array, Array]:
        """Propagate for `seconds`, or to the target. Returns the times, and the semi-major axis as an altitude."""
        earth = Earth(**vars(self.lowering.earth) | {"j2": 0.0})
        state = Orbit(earth.radius_km + altitude_km, 0, self.lowering.inclination_deg).state(earth)
        day = self._day + since_s / SECONDS_PER_DAY
        propagator = Propagator(earth, self.lowering.atmosphere, reentry_km=self.lowering.to_altitude_km, day=day)
        flown = propagator.coast(state, np.linspace(0, seconds, samples), self.drag_area / mass_kg)
        altitudes = elements_from_state(earth.mu_km3_s2, flown.states)[:, 0] - earth.radius_km
        altitudes[-1] = self.lowering.to_altitude_km if flown.has_reentered else altitudes[-1]
        return flown.time_s, altitudes

    def period_s(self, altitude_km: float) -> float:
        earth = self.lowering.earth
        return 2 * math.pi * math.sqrt((earth.radius_km + altitude_km) ** 3 / earth.mu_km3_s2)
