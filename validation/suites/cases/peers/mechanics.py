"""Beads, carts, chains and arms."""

import math

import casadi as ca
import numpy as np

from ocp.language.problem import Problem
from validation.suites.cases.peers.record import peer


@peer(0.323331164025862, 1e-5, "YAPSS")
def brachistochrone_wall() -> Problem:
    """Feet and seconds; depth counts downward."""
    bead = Problem()
    across, depth, speed = bead.state("across", 0, 1), bead.state("depth", 0), bead.state("speed", 0)
    slope = bead.control("slope", 0, math.pi / 2)
    bead.dynamics(across=speed * ca.cos(slope), depth=speed * ca.sin(slope), speed=32.174 * ca.sin(slope))
    bead.subject_to(depth - across / 2 <= 0.1, "wall")
    bead.minimize(final=bead.t)
    return bead


@peer(1.712314, 1e-5, "PSOPT")
def bryson_max_range() -> Problem:
    bead = Problem(duration=2)
    reach, _, speed = bead.state("reach", 0), bead.state("rise", 0, 0.1), bead.state("speed", 0)
    wire = bead.direction("wire", 2)
    bead.dynamics(reach=speed * wire[0], rise=speed * wire[1], speed=1 / 2 - wire[1])
    bead.maximize(final=reach)
    return bead


@peer(0.2683944, 1e-3, "CTDirect.jl", obstacle="chatter")
def fuller() -> Problem:
    cart = Problem(duration=3.5)
    offset = cart.state("offset", 0, 0)
    cart.dynamics(offset=cart.state("speed", 1, 0), speed=cart.control("push", -1, 1))
    cart.minimize(running=offset**2)
    return cart


@peer(19.4, 1e-2, "CTDirect.jl", obstacle="chatter")
def robbins() -> Problem:
    body = Problem(duration=10)
    height, speed, gain = body.state("height", 1, 0, lower=0), body.state("speed", -2, 0), body.state("gain", 0, 0)
    jerk = body.control("jerk")
    body.dynamics(height=speed, speed=gain, gain=jerk)
    body.minimize(running=jerk**2 / 2 + 3 * height)
    return body


@peer(7.41, 3e-3, "ACADO's problem, recomputed", obstacle="chatter")
def rocket_car() -> Problem:
    """Burning mass makes it nimbler, so at the speed limit it pays to throttle to and fro."""
    car = Problem()
    _, speed, mass = car.state("distance", 0, 10), car.state("speed", 0, 0, lower=-0.1, upper=1.7), car.state("mass", 1)
    thrust = car.control("thrust", -1.1, 1.1)
    car.dynamics(distance=speed, speed=(thrust - speed**2 / 5) / mass, mass=-(thrust**2) / 100)
    car.minimize(final=car.t)
    return car


@peer(5.06848, 1e-5, "PSOPT, after COPS")
def hanging_chain() -> Problem:
    """The distance across is the time."""
    chain = Problem(duration=1)
    height, slope = chain.state("height", 1, 3), chain.control("slope")
    link = ca.sqrt(slope**2 + 1)
    chain.dynamics(height=slope)
    chain.at_end(chain.integral(link) == 4)
    chain.minimize(running=link * height)
    return chain


@peer(1.499263915138482, 1e-2, "YAPSS", obstacle="impulsive")
def newton_nose() -> Problem:
    """The radius is the time. The best nose has a flat tip, and so a corner."""
    nose = Problem(duration=1)
    _, slope = nose.state("height", lower=0, upper=1), nose.state("slope", upper=0)
    nose.dynamics(height=slope, slope=nose.control("curvature", upper=0))
    nose.minimize(running=8 * nose.t / (slope**2 + 1))
    return nose


@peer(9.1409362, 1e-5, "MAPTOR, after COPS")
def robot_arm() -> Problem:
    """The joints set the arm's length, its azimuth and its polar angle."""
    arm = Problem()
    joints = arm.state("joints", [4.5, 0, math.pi / 4], [4.5, 2 * math.pi / 3, math.pi / 4], size=3)
    moment = (joints[0] ** 3 + (5 - joints[0]) ** 3) / 3
    inertia = ca.vertcat(5, moment * ca.sin(joints[2]) ** 2, moment)
    arm.dynamics(joints=arm.state("rates", 0, 0, size=3), rates=arm.control("drive", -1, 1, size=3) / inertia)
    arm.minimize(final=arm.t)
    return arm


@peer(5549.682, 1e-5, "PSOPT")
def spheroid_geodesic() -> Problem:
    """New York to London at 900 km/h."""
    radii = np.array([6384, 6384, 6353])
    latitudes, longitudes = np.radians([[40.6413, 51.47], [-73.7781, -0.4543]])
    ends = np.array([np.cos(latitudes) * np.cos(longitudes), np.cos(latitudes) * np.sin(longitudes), np.sin(latitudes)])
    flight = Problem(duration=(3, 10))
    place = flight.state("place", *radii * ends.T, size=3)
    flight.dynamics(place=900 * flight.direction("course", 3))
    flight.subject_to(ca.sumsqr(place / radii) == 1, "surface")
    flight.minimize(final=900 * flight.t)
    return flight
