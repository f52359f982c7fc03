"""Problems from users' questions and other tools' examples, stated with no guess.

A "recomputed" optimum is not published: it was computed from the model, with plain CasADi.
"""

import math
from functools import partial

import casadi as ca
import numpy as np

from ocp.language.problem import Problem
from validation.suites.cases.peers.record import Peer, peer

USERS: dict[str, Peer] = {}
_case = partial(peer, cases=USERS)


@_case(3183.25, 1e-2, "dymos")
def cannonball() -> Problem:
    """An iron ball's radius, speed and elevation for the longest shot with 400 kJ, in SI units."""
    heights = np.linspace(-1000, 11000, 25)
    density = ca.interpolant("density", "bspline", [heights], 1.225 * (1 - 2.25577e-5 * heights) ** 4.25588)
    shot = Problem(duration=(1.5, 200))
    radius = shot.unknown("radius", 0.01, 0.1)
    x, h, v, climb = shot.state("x", 0), shot.state("h", 0, 0), shot.state("v"), shot.state("climb")
    mass, drag = 7870 * 4 / 3 * math.pi * radius**3, density(h) / 4 * v**2 * math.pi * radius**2
    shot.dynamics(x=v * ca.cos(climb), h=v * ca.sin(climb))
    shot.dynamics(v=-drag / mass - 9.80665 * ca.sin(climb), climb=-9.80665 * ca.cos(climb) / v)
    shot.at_start(mass * v**2 / 2 <= 4e5)
    shot.maximize(final=x)
    return shot


@_case(58.8085, 1e-4, "dymos's problem, after Kelly 2017, recomputed")
def cart_pole() -> Problem:
    """The state is the cart's place, the pole's angle, and their rates. The model is an MX function."""
    state, push = ca.MX.sym("state", 4), ca.MX.sym("push")
    coupling, lean = 0.15 * ca.cos(state[1]), 0.15 * ca.sin(state[1])
    gain = ca.solve(
        ca.blockcat([[1.3, coupling], [coupling, 0.075]]), ca.vertcat(push + lean * state[3] ** 2, -9.81 * lean)
    )
    model = ca.Function("model", [state, push], [ca.vertcat(state[2:], gain)])
    cart = Problem(duration=2)
    s = cart.state("s", 0, [1, math.pi, 0, 0], size=4, lower=[-2, None, None, None], upper=[2, None, None, None])
    force = cart.control("force", -20, 20)
    cart.dynamics(s=cart.call(model, s, force))
    cart.minimize(running=force**2)
    return cart


@_case(2.87333, 1e-4, "CasADi's problem, recomputed")
def dae_van_der_pol() -> Problem:
    """The damping is an algebraic variable of index 1."""
    system = Problem(duration=10)
    v, x = system.state("v", 0, 0), system.state("x", 1, 0)
    u, z = system.control("u", -0.75, 1), system.algebraic("z")
    system.dynamics(v=z * v - x + u, x=v)
    system.subject_to(x**2 + z == 1)
    system.minimize(running=x**2 + v**2 + u**2)
    return system


@_case(0.984536, 1e-4, "pykep's TOPS problem, recomputed; not known to be global")
def halo_to_halo() -> Problem:
    """Between two Earth-Moon halo orbits, in the rotating frame and its units."""
    mu, flight = 0.01215058560962404, Problem(duration=5)
    r = flight.state(
        "r", [1.0809931218390707, 0, -0.20235953267405354], [1.1648780946517576, 0, -0.11145303634437023], size=3
    )
    v = flight.state("v", [0, -0.19895001215078018, 0], [0, -0.20191923237095796, 0], size=3)
    m, thrust = flight.state("m", 1), 0.3010999584011414 * flight.control("throttle", 0, 1)
    earth, moon = r - ca.DM([-mu, 0, 0]), r - ca.DM([1 - mu, 0, 0])
    gravity = -(1 - mu) * earth / ca.norm_2(earth) ** 3 - mu * moon / ca.norm_2(moon) ** 3
    rotation = ca.vertcat(r[0] + 2 * v[1], r[1] - 2 * v[0], 0)
    flight.dynamics(r=v, v=gravity + rotation + thrust / m * flight.direction("d", 3), m=-thrust / 11.56499372183432)
    flight.maximize(final=m)
    return flight


@_case(0.1174546, 1e-4, "after PSOPT's heat problem, with made-up data, recomputed")
def heat_rod_40(cells: int = 40) -> Problem:
    """A rod is warmed at one end, and insulated at the other. The equations are stiff."""
    conduction = np.eye(cells, k=-1) - 2 * np.eye(cells) + np.eye(cells, k=1)
    conduction[-1, -1] = -1
    rod = Problem(duration=0.5)
    x, u = rod.state("x", 0, size=cells), rod.control("u", 0, 1.5)
    rod.dynamics(x=cells**2 * conduction @ x + cells**2 * np.eye(cells, 1) @ u)
    rod.minimize(running=0.01 * u**2 + ca.sumsqr(x - 1) / cells)
    return rod


@_case(-3.063947368, 1e-5, "after a question to Calliope, with made-up data; computed with SciPy's linprog")
def home_battery() -> Problem:
    """A day against hourly prices."""
    cents = [22, 20, 19, 18, 18.5, 21, 28, 36, 38, 31, 26, 23, 17, 15, 16, 21.5, 29, 39, 44, 41, 33, 27, 25, 24]
    day = Problem(duration=24)
    day.state("stored", 5, 5, lower=1, upper=10)
    buy, sell = day.control("buy", 0, 3), day.control("sell", 0, 3)
    day.dynamics(stored=0.95 * buy - sell / 0.95)
    day.minimize(running=ca.pw_const(day.t, np.arange(1, 24), np.divide(cents, 100)) * (buy - sell))
    return day


@_case(-0.3755, 1e-4, "PSOPT's problem, recomputed")
def isoperimetric() -> Problem:
    system = Problem(duration=1)
    x, u = system.state("x", 1, 0), system.control("u", -4, 4)
    system.dynamics(x=u - ca.sin(x))
    system.at_end(system.integral(u**2) == 10)
    system.minimize(running=x)
    return system


@_case(21.5102, 1e-3, "after dymos's race car, as a point mass on a made-up track, recomputed")
def lap_time() -> Problem:
    """A flying lap of 600 m on a friction circle. The distance along the track is the time."""
    marks, lap = np.linspace(0, 600, 61), Problem(duration=600)
    bend = ca.interpolant("bend", "bspline", [marks], np.pi / 300 * (1 - 1.5 * np.cos(np.pi * marks / 150)))(lap.t)
    offset, heading = lap.state("offset", lower=-4, upper=4), lap.state("heading", lower=-0.6, upper=0.6)
    v, along, across = lap.state("v", lower=5), lap.control("along"), lap.control("across")
    pace, state = (1 - offset * bend) / (v * ca.cos(heading)), ca.vertcat(offset, heading, v)
    lap.dynamics(offset=pace * v * ca.sin(heading), heading=pace * across / v - bend, v=pace * (along - 1e-3 * v**2))
    lap.subject_to(along**2 + across**2 <= 100, along * v <= 150)
    lap.at_end(state == lap.initial(state))
    lap.minimize(running=pace)
    return lap


@_case(399.36, 1e-4, "Acikmese and Ploen 2007, with data not checked against the paper, recomputed")
def mars_descent_cone() -> Problem:
    """A pinpoint landing for least propellant, in SI units. Six engines are canted by 27 degrees."""
    cant, lander = math.cos(math.radians(27)), Problem(duration=81)
    r, v = lander.state("r", [2000, 0, 1500], 0, size=3), lander.state("v", [100, 0, -75], 0, size=3)
    m, force = lander.state("m", 1905), lander.control("force", size=3)
    thrust = ca.norm_2(force)
    lander.dynamics(r=v, v=force / m - ca.DM([0, 0, 3.7114]), m=-thrust / (225 * 9.807 * cant))
    lander.subject_to(thrust >= 6 * 930 * cant, thrust <= 6 * 2480 * cant)
    lander.subject_to(r[2] >= math.tan(math.radians(4)) * ca.norm_2(r[:2]), "glide cone")
    lander.minimize(final=1905 - m)
    return lander


@_case(28.5418, 1e-4, "after Wang and Boyd 2010, with a made-up size and start, recomputed")
def mass_chain_24(masses: int = 12) -> Problem:
    """Three bounded forces calm a row of masses and springs."""
    springs = np.eye(masses, k=-1) - 2 * np.eye(masses) + np.eye(masses, k=1)
    chain = Problem(duration=15)
    x, v = chain.state("x", np.cos(np.arange(masses)), size=masses), chain.state("v", 0, size=masses)
    u = chain.control("u", -0.5, 0.5, size=3)
    chain.dynamics(x=v, v=springs @ x + np.eye(masses)[:, [0, masses // 2, -1]] @ u)
    chain.minimize(running=ca.sumsqr(x) + ca.sumsqr(v) + ca.sumsqr(u))
    return chain


@_case(37.59272, 1e-4, "PSOPT's pendulum, with a made-up task, recomputed in the angle")
def pendulum_index3() -> Problem:
    """Up to the level position, in Cartesian coordinates. The rod's force is an algebraic variable of index 3."""
    pendulum = Problem(duration=1)
    r, v = pendulum.state("r", [0, -1], [None, 0], size=2), pendulum.state("v", 0, [None, 0], size=2)
    u, rod = pendulum.control("u"), pendulum.algebraic("rod")
    pendulum.dynamics(r=v, v=-rod * r + u * ca.vertcat(-r[1], r[0]) - ca.DM([0, 9.81]))
    pendulum.subject_to(ca.sumsqr(r) == 1)
    pendulum.minimize(running=u**2)
    return pendulum


@_case(1.904681, 1e-4, "CasADi's problem, recomputed")
def race_car_speed_limit() -> Problem:
    car = Problem()
    s, v = car.state("s", 0, 1), car.state("v", 0)
    car.dynamics(s=v, v=car.control("u", 0, 1) - v)
    car.subject_to(v <= 1 - ca.sin(2 * math.pi * s) / 2, "limit")
    car.minimize(final=car.t)
    return car


@_case(28.630403, 1e-4, "PSOPT's problem, after Betts 2010, recomputed")
def slew_quaternion() -> Problem:
    """A turn of 150 degrees from rest to rest. One of the quaternion's four end values is redundant."""
    inertia, half, craft = ca.DM([5621, 4547, 2364]), math.radians(75), Problem()
    q = craft.state("q", [0, 0, 0, 1], [math.sin(half), 0, 0, math.cos(half)], size=4)
    w, torque = craft.state("w", 0, 0, size=3), craft.control("torque", -50, 50, size=3)
    craft.dynamics(q=ca.vertcat(q[3] * w + ca.cross(q[:3], w), -ca.dot(q[:3], w)) / 2)
    craft.dynamics(w=(torque - ca.cross(w, inertia * w)) / inertia)
    craft.minimize(final=craft.t)
    return craft


@_case(7.758654, 2e-3, "pykep's TOPS problem, and its solution with piecewise constant angles")
def solar_sail() -> Problem:
    """From a circular orbit to a given state 10 % further out, in the orbit's own units."""
    sail = Problem()
    r, v = sail.state("r", [1, 0, 0], [1.1, 0, 0], size=3), sail.state("v", [0, 1, 0], [0, 1, 0], size=3)
    cone, clock = sail.control("cone", -math.pi / 2, math.pi / 2), sail.control("clock", -math.pi, math.pi)
    out, normal = r / ca.norm_2(r), ca.cross(r, v) / ca.norm_2(ca.cross(r, v))
    aim = ca.cos(cone) * out + ca.sin(cone) * (ca.sin(clock) * ca.cross(normal, out) + ca.cos(clock) * normal)
    sail.dynamics(r=v, v=(0.05247645483417082 * ca.cos(cone) ** 2 * aim - out) / ca.sumsqr(r))
    sail.minimize(final=sail.t)
    return sail
