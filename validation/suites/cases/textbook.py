"""Textbook problems with known optima, written as a user would write them."""

import casadi as ca

from ocp.language.problem import Problem


def moon_lander() -> Problem:
    lander = Problem()
    lander.state("h", start=10, end=0)
    v = lander.state("v", start=-2, end=0)
    u = lander.control("u", lower=0, upper=3)
    lander.dynamics(h=v, v=u - 1.5)
    lander.minimize(running=u)
    return lander


def brachistochrone() -> Problem:
    bead = Problem()
    bead.state("x", start=0, end=1)
    bead.state("y", start=0)
    v = bead.state("v", start=0)
    d = bead.direction("d", 2)
    bead.dynamics(x=v * d[0], y=v * d[1], v=32.174 * d[1])
    bead.minimize(final=bead.t)
    return bead


def orbit_raising() -> Problem:
    """The largest circular orbit within a given time (Bryson and Ho)."""
    rocket = Problem(duration=3.32)
    r, u, v = rocket.state("r", start=1), rocket.state("u", start=0, end=0), rocket.state("v", start=1)
    d = rocket.direction("d", 2)
    push = 0.1405 / (1 - 0.0749 * rocket.t)
    rocket.dynamics(r=u, u=v**2 / r - 1 / r**2 + push * d[0], v=-u * v / r + push * d[1])
    rocket.at_end(v**2 * r == 1)
    rocket.maximize(final=r)
    return rocket


def bryson_denham() -> Problem:
    """A state constraint of second order."""
    cart = Problem(duration=1)
    x, v = cart.state("x", start=0, end=0), cart.state("v", start=1, end=-1)
    u = cart.control("u")
    cart.dynamics(x=v, v=u)
    cart.subject_to(x <= 1 / 9)
    cart.minimize(running=u**2 / 2)
    return cart


def goddard_rocket() -> Problem:
    """The highest climb through an atmosphere, which has a singular arc."""
    rocket = Problem()
    r, v, m = rocket.state("r", start=1), rocket.state("v", start=0), rocket.state("m", start=1, end=0.6)
    thrust = rocket.control("thrust", lower=0, upper=3.5)
    rocket.dynamics(r=v, v=(thrust - 310 * v**2 * ca.exp(-500 * (r - 1))) / m - 1 / r**2, m=-2 * thrust)
    rocket.maximize(final=r)
    return rocket


def earth_to_mars() -> Problem:
    """A rendezvous for least propellant, in km, s and kg, with no guess and no scales."""
    trip = Problem(duration=348.795 * 86400)
    r = trip.state("r", [-140699693, -51614428, 980], [-172682023, 176959469, 7948912], size=3)
    v = trip.state("v", [9.774596, -28.07828, 4.337725e-4], [-16.427384, -14.860506, 0.0921486], size=3)
    mass = trip.state("mass", start=1000)
    thrust = trip.control("thrust", lower=0, upper=0.5)
    acceleration = -132712440018 * r / ca.norm_2(r) ** 3 + thrust / mass / 1000 * trip.direction("d", 3)
    trip.dynamics(r=v, v=acceleration, mass=-thrust / (2000 * 9.80665))
    trip.maximize(final=mass)
    return trip
