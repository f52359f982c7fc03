"""A new force is one term, and nothing else changes."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from formulations.missions.flight.propagator import FORMS, Propagator, coast_schedule
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import Orbit


@dataclass(frozen=True)
class MadeUp:
    """It depends on all four arguments, and has no symmetry."""

    size: float

    def __call__(self, time, position, velocity, mass):
        push = ca.vertcat(1, 2, 3) * ca.cos(time / 700) + position[1] / 7000 + velocity
        return self.size * push / mass


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("inclination", [30, 130])
def test_a_made_up_term_is_flown(form, inclination):
    earth, term, day, mass, seconds = Earth(j2=0), MadeUp(1e-5), 9000.25, 20.0, 3000.0
    start = Orbit(7000, 0.01, inclination, 40, 50).state(earth)

    def rates(time, state):
        position, velocity = state[:3], state[3:]
        push = term(day * SECONDS_PER_DAY + time, ca.DM(position), ca.DM(velocity), mass).full().ravel()
        return np.append(velocity, push - earth.mu_km3_s2 * position / np.linalg.norm(position) ** 3)

    def flown(*terms):
        propagator = Propagator(earth, form=form, day=day, extra_terms=terms)
        return propagator.fly(start, mass, np.array([seconds]), coast_schedule(seconds, 0.0), np.inf).states[-1]

    expected = solve_ivp(rates, (0, seconds), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert flown(term) == pytest.approx(expected, abs=1e-6)
    assert np.abs(flown() - expected).max() > 1
