"""Gauss's averaged model against things that share no equations with it."""

import math
from datetime import UTC, datetime

import casadi as ca
import erfa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twinshot as ts
from ocp.astro import edelbaum
from ocp.astro.gauss import burns
from ocp.astro.gauss.equations import EQUINOCTIAL, INCLINED, control_matrix, dwell
from ocp.astro.gauss.setting import Elements, GaussSetting
from ocp.astro.orbits.elements import elements_from_state, state_from_elements, true_anomaly
from ocp.astro.orbits.shadow import shadow_of, sun_direction
from ocp.solution import Trajectory, along_path

EARTH, NOW = ts.Earth(), np.zeros(1)


def setting_of(orbit, chart, area=0.0, **options):
    return GaussSetting(ts.Transfer(ts.Spacecraft(100, 0.1, 2000, area), orbit, orbit, model="gauss", **options), chart)


@pytest.mark.parametrize(
    ("chart", "inclination"), [(INCLINED, 40), (INCLINED, 140), (EQUINOCTIAL, 40), (EQUINOCTIAL, 170)]
)
def test_a_small_impulse_changes_the_states_as_in_cartesian_coordinates(chart, inclination):
    orbit = ts.Orbit(15000, 0.4, inclination, 70, 200, 110)
    setting, state = setting_of(orbit, chart), orbit.state()
    frame, push = setting.frame(setting.start[None], NOW), np.array([3e-7, -5e-7, 8e-7])
    radial, normal = state[:3] / np.linalg.norm(state[:3]), np.cross(state[:3], state[3:])
    normal /= np.linalg.norm(normal)
    state[3:] += push @ [radial, np.cross(normal, radial), normal]
    a, e, i, node, argp, _ = elements_from_state(EARTH.mu_km3_s2, state[None]).T
    after = setting.states(Elements(a * (1 - e**2), e * np.exp(1j * argp), i, node), NOW, NOW)[0]
    place = radial @ frame.axes[0]
    local = np.array(ca.evalf(control_matrix(*frame.apse[0], *place[:2]))) @ (push * [1, 1, setting.sense])
    assert (after - setting.start)[:5] == pytest.approx(frame.from_local[0] @ local, rel=1e-4)


def test_edelbaums_steering_gives_edelbaums_rates():
    """A constant yaw whose sign flips at the antinodes."""
    orbit, yaw = ts.CircularOrbit(500, 51, 0), 0.7
    setting, longitudes = setting_of(orbit, INCLINED), 2 * np.pi * (np.arange(720) + 0.5) / 720
    frame = setting.frame(setting.start[None], NOW)
    mean = np.mean(
        [
            np.array(ca.evalf(control_matrix(0, 0, math.cos(u), math.sin(u))))
            @ [0, math.cos(yaw), math.sin(yaw) * np.sign(math.cos(u))]
            for u in longitudes
        ],
        axis=0,
    )
    rates = frame.acceleration[0] * frame.from_local[0] @ mean
    statement = edelbaum.statement_of(ts.Transfer(setting.transfer.spacecraft, orbit, orbit), 0)
    theirs = along_path(
        statement, Trajectory(NOW, statement.start[None], np.array([[1, math.cos(yaw), math.sin(yaw), 0]]))
    )[0][0]
    assert rates[[0, 3, 4]] == pytest.approx(theirs[:3], rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("inclination", [20, 98])
def test_drag_on_a_circle_is_the_edelbaum_models(inclination):
    orbit = ts.CircularOrbit(300, inclination, 0)
    setting = setting_of(orbit, INCLINED, area=1.0)
    statement = edelbaum.statement_of(ts.Transfer(setting.transfer.spacecraft, orbit, orbit), 0)
    theirs = along_path(statement, Trajectory(NOW, statement.start[None], np.array([[0.0, 1, 0, 0]])))[0][0]
    assert setting.frame(setting.start[None], NOW).unpowered[0, [0, 3]] == pytest.approx(theirs[:2], rel=1e-3)


@pytest.mark.parametrize(("a", "e"), [(7000, 0.05), (24400, 0.729)])
def test_drag_on_an_ellipse_is_the_propagators(a, e):
    earth, orbit = ts.Earth(j2=0), ts.Orbit(a, e, 30, 0, 50, 180)
    setting, days = (
        setting_of(orbit, INCLINED, area=1.0, earth=earth),
        2 * math.pi * math.sqrt(a**3 / EARTH.mu_km3_s2) / 86400,
    )
    end = ts.propagate(orbit, days, forces=["drag"], drag_m2_kg=0.022, earth=earth).table.iloc[-1]
    change = days * setting.frame(setting.start[None], NOW).unpowered[0]
    assert end["semi_major_axis_km"] * (1 - end["eccentricity"] ** 2) - setting.start[0] == pytest.approx(
        change[0], rel=0.01
    )
    assert end["eccentricity"] - e == pytest.approx(change[1:3] @ setting.start[1:3] / e, rel=0.01)


def test_the_dwell_adds_up_to_one_revolution():
    longitudes = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    assert 2 * np.pi * dwell(0.5, -0.6, np.cos(longitudes), np.sin(longitudes)).mean() == pytest.approx(1)


@pytest.mark.parametrize("days", [0.0, 9601.5, 9790.0])
def test_the_sun_is_erfas(days):
    true = erfa.pmat06(2451545.0, days) @ -erfa.epv00(2451545.0, days)[0]["p"]
    assert np.degrees(np.linalg.norm(np.array(sun_direction(days)).ravel() - true / np.linalg.norm(true))) < 0.02


_SYMBOLS = ca.SX.sym("x", 5)
_SHADOW = ca.Function(
    "shadow", [_SYMBOLS], list(shadow_of(_SYMBOLS[0], _SYMBOLS[1], _SYMBOLS[2:4], _SYMBOLS[4], ca.SX(1e-4)))
)


@settings(max_examples=60)
@given(
    st.floats(200, 30000),
    st.floats(0, 0.8),
    st.floats(0, 180),
    st.floats(0, 360),
    st.floats(0, 360),
    st.integers(1, 12),
)
def test_the_shadow_is_a_cylinders(perigee_km, e, inclination, node, argp, month):
    orbit = ts.Orbit((EARTH.radius_km + perigee_km) / (1 - e), e, inclination, node, argp)
    setting = setting_of(
        orbit, EQUINOCTIAL, eclipse=True, epoch=datetime(2026, month, 20, tzinfo=UTC), min_altitude_km=None
    )
    frame, sun = setting.frame(setting.start[None], NOW), np.array(sun_direction(setting.numbers.epoch)).ravel()
    positions = state_from_elements(1.0, *orbit.elements[:5], true_anomaly(e, 2 * np.pi * np.arange(20000) / 20000))[
        :, :3
    ]
    expected = ((positions @ sun < 0) & (np.linalg.norm(np.cross(positions, sun), axis=1) < EARTH.radius_km)).mean()
    size = EARTH.radius_km / setting.start[:1]
    middle, half, *_ = (np.array(value).ravel() for value in _SHADOW([*frame.apse[0], *frame.sun[0, :2], *size]))
    assert burns.time_share(frame.apse, middle - half, middle + half)[0] == pytest.approx(expected, abs=5e-4)
    assert burns.time_share(frame.apse, *burns.true_shadow(frame.apse, frame.sun, size).T)[0] == pytest.approx(
        expected, abs=2e-4
    )


@pytest.mark.parametrize("sun", [(0.9, 0.2), (-0.3, 0.5), (0.1, -0.42), (0.3, 0.28)])
def test_a_shadow_from_its_roots_has_the_same_derivatives(sun):
    roots, point = ca.SX.sym("root", 6), [0.02, -0.01, *sun, 0.9]
    shape = _SYMBOLS[0], _SYMBOLS[1], _SYMBOLS[2:4], _SYMBOLS[4], ca.SX(0.3)
    found = ca.Function("found", [_SYMBOLS], [shadow_of(*shape).roots])(point)

    def series(shadow):
        edge = shadow.middle + shadow.half_width
        return ca.Function("series", [_SYMBOLS, roots], [edge, *ca.hessian(edge, _SYMBOLS)])(point, found)

    assert ca.Function("width", [_SYMBOLS], [shadow_of(*shape).half_width])(point) > 0
    for quick, searched in zip(series(shadow_of(*shape, roots)), series(shadow_of(*shape)), strict=True):
        assert np.array(quick) == pytest.approx(np.array(searched), rel=1e-3, abs=1e-6)
