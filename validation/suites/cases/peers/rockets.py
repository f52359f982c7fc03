"""Launches and climbs."""

import math

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from ocp.language.problem import Problem
from validation.suites.cases.peers.record import peer


@peer(7529.712287, 1e-5, "YAPSS")
def delta_iii_ascent() -> Problem:
    """To a transfer orbit in four phases, in SI units."""
    mu, radius, spin = 3.986012e14, 6378145.0, ca.DM([0, 0, 7.29211585e-5])
    pad = radius * ca.DM([math.cos(math.radians(28.5)), 0, math.sin(math.radians(28.5))])
    ascent = Problem()
    r, v = ascent.state("r", pad, size=3), ascent.state("v", ca.cross(spin, pad), size=3)
    mass, aim = ascent.state("mass", 301454), ascent.direction("aim", 3)
    ascent.dynamics(r=v)
    distance, wind = ca.norm_2(r), v - ca.cross(spin, r)
    airspeed = ca.sqrt(ca.sumsqr(wind) + 1e-6)  # with a derivative on the pad too
    drag = math.pi * 1.225 * ca.exp((radius - distance) / 7200) * airspeed * wind
    # Each unit's thrust and flow
    booster, core, upper = np.array([[628500, 17010 / 75.2], [1083100, 95550 / 261], [110094, 16820 / 700]])
    for name, seconds, (thrust, flow), dropped in (
        ("six boosters", 75.2, 6 * booster + core, 6 * 2280),
        ("three boosters", 75.2, 3 * booster + core, 3 * 2280),
        ("first stage", 110.6, core, 8830),
        ("second stage", (0, 700), upper, 0),
    ):
        phase, gain = ascent.phase(name, seconds), (thrust * aim - drag) / mass - mu * r / distance**3
        phase.dynamics(v=gain, mass=-flow)
        phase.jump(mass=mass - dropped)
    ascent.subject_to(distance >= radius, "ground")
    axes = Rotation.from_euler("ZXZ", [269.8, 28.5, 130.5], degrees=True).as_matrix().T
    momentum = ca.mtimes(axes, ca.cross(r, v))
    apse = ca.mtimes(axes, ca.cross(v, ca.cross(r, v)) / mu - r / distance)
    ascent.at_end(momentum == [0, 0, math.sqrt(mu * 24361140 * (1 - 0.7308**2))], apse[:2] == [0.7308, 0])
    ascent.maximize(final=mass)
    return ascent


@peer(47.3, 2e-3, "MAPTOR")
def engine_sizing() -> Problem:
    """A larger engine is quicker, but heavier and dearer."""
    hopper = Problem()
    _, climb = hopper.state("height", 0, 1000), hopper.state("climb", 0, 0)
    size, thrust = hopper.unknown("size", 1000, 5000), hopper.control("thrust", lower=0)
    hopper.dynamics(height=climb, climb=thrust / (100 + size / 20) - 9.81)
    hopper.subject_to(thrust <= size, "rating")
    hopper.minimize(final=hopper.t + size / 200)
    return hopper


@peer(1.01257, 1e-5, "CTDirect.jl")
def goddard_speed_limit() -> Problem:
    rocket = Problem()
    radius, speed, mass = rocket.state("radius", 1), rocket.state("speed", 0, upper=0.1), rocket.state("mass", 1, 0.6)
    throttle, drag = rocket.control("throttle", 0, 1), 310 * speed**2 * ca.exp(500 * (1 - radius))
    rocket.dynamics(radius=speed, speed=(3.5 * throttle - drag) / mass - radius**-2, mass=-7 * throttle)
    rocket.maximize(final=radius)
    return rocket


@peer(0.5545709, 1e-6, "PSOPT")
def linear_tangent() -> Problem:
    rocket = Problem()
    _, v = rocket.state("r", 0, [None, 5], size=2), rocket.state("v", 0, [45, 0], size=2)
    angle = rocket.control("angle", -math.pi / 2, math.pi / 2)
    rocket.dynamics(r=v, v=100 * ca.vertcat(ca.cos(angle), ca.sin(angle)))
    rocket.minimize(final=rocket.t)
    return rocket


@peer(143.0, 1e-2, "dymos")
def single_stage_launch() -> Problem:
    """Over a flat Earth, in SI units."""
    rocket = Problem()
    _, height = rocket.state("downrange", 0), rocket.state("height", 0, 185e3)
    ahead, up = rocket.state("ahead", 0, 7796.6961), rocket.state("up", 1e-6, 0)
    mass, angle = rocket.state("mass", 117e3, domain=(1, math.inf)), rocket.control("angle", -1.57, 1.57)
    thrust, gravity, drag = 2.1e6, 9.80665, 1.225 * ca.exp(-height / 8440) * 7.069 / 4
    rocket.dynamics(
        downrange=ahead,
        height=up,
        ahead=(thrust * ca.cos(angle) - drag * ahead**2) / mass,
        up=(thrust * ca.sin(angle) - drag * up**2) / mass - gravity,
        mass=-thrust / (265.2 * gravity),
    )
    rocket.minimize(final=rocket.t)
    return rocket
