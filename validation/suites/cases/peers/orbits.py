"""Transfers with a finite thrust, none of them averaged."""

import math
from collections.abc import Sequence

import casadi as ca

from ocp.language.problem import Problem
from validation.suites.cases.peers.record import peer

_SUN = 1.32712440018e20
_EARTH = 149654984885.8576, -0.003159967920532, 0.016705492433629, 7.081860749e-6, 2.59372025e-6, 0.240005388978809
_VENUS = 108204221662.18526, -0.004499485159298, 0.005049416150669, 0.006838004167958, 0.02883146394395


def _equinoctial_rates(elements: ca.SX, acceleration: ca.SX, mu: float) -> ca.SX:
    """Walker, Ireland and Owens 1985; the acceleration is radial, transverse and normal."""
    p, f, g, h, k, longitude = ca.vertsplit(elements)
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    ratio, tilt, size = 1 + f * cos + g * sin, h * sin - k * cos, (1 + h**2 + k**2) / 2
    rows = [
        [0, 2 * p, 0],
        [ratio * sin, (ratio + 1) * cos + f, -g * tilt],
        [-ratio * cos, (ratio + 1) * sin + g, f * tilt],
        [0, 0, size * cos],
        [0, 0, size * sin],
        [0, 0, tilt],
    ]
    rates = ca.sqrt(p / mu) / ratio * ca.mtimes(ca.blockcat(rows), acceleration)
    rates[5] += ca.sqrt(mu * p) * (ratio / p) ** 2
    return rates


def _rendezvous(
    start: Sequence[float], end: Sequence[float], duration: float, mu: float, engine: tuple[float, float, float]
) -> Problem:
    """For least propellant. `engine` is the mass, the thrust and the exhaust speed."""
    flight, (full, thrust, exhaust) = Problem(duration=duration), engine
    elements = flight.state("elements", start, end, size=6)
    mass = flight.state("mass", full, domain=(full / 20, math.inf))
    force = thrust * flight.control("throttle", 0, 1)
    flight.dynamics(
        mass=-force / exhaust, elements=_equinoctial_rates(elements, force / mass * flight.direction("aim", 3), mu)
    )
    flight.maximize(final=mass)
    return flight


@peer(0.220338, 1e-3, "PSOPT, whose direction may be 0.05 % too long")
def betts_low_thrust() -> Problem:
    """To a Molniya-like orbit under J2 to J4, in feet, pounds and seconds. From full thrust it takes eight turns."""
    mu, radius, flight = 1.407645794e16, 20925662.73, Problem()
    start, end = [21837080.052835, 0, 0, -0.25396764647494, 0, math.pi], [40007346.015232, *[None] * 5]
    elements = flight.state("elements", start, end, size=6, domain=[(1e7, None), *[(None, None)] * 5])
    p, f, g, h, k, longitude = ca.vertsplit(elements)
    weight = flight.state("weight", 1, domain=(0.01, math.inf))
    thrust = 4.446618e-3 * (1 + flight.unknown("trim_percent", -50, 0, guess=0) / 100)
    cos, sin, spread = ca.cos(longitude), ca.sin(longitude), 1 + h**2 + k**2
    north = ca.vertcat(2 * (h * sin - k * cos), 2 * (h * cos + k * sin), 2 - spread) / spread
    r, z = ca.SX.sym("r"), ca.SX.sym("z")  # the distance, and the sine of the latitude
    zonals = (
        1082.639e-6 * (3 * z**2 - 1) / 2,
        -2.565e-6 * (5 * z**3 - 3 * z) / 2,
        -1.608e-6 * (35 * z**4 - 30 * z**2 + 3) / 8,
    )
    potential = -mu / r * sum(term * (radius / r) ** degree for degree, term in enumerate(zonals, 2))
    oblate = ca.vertcat(ca.gradient(potential, r), ca.gradient(potential, z) / r * north[1:])
    oblate = ca.substitute(oblate, ca.vertcat(r, z), ca.vertcat(p / (1 + f * cos + g * sin), north[0]))
    acceleration = oblate + 32.174 * thrust / weight * flight.direction("aim", 3)
    flight.dynamics(weight=-thrust / 450, elements=_equinoctial_rates(elements, acceleration, mu))
    flight.at_end(f**2 + g**2 == 0.73550320568829**2, h**2 + k**2 == 0.61761258786099**2)
    flight.at_end(f * h + g * k == 0, g * h - k * f <= 0)
    flight.maximize(final=weight)
    return flight


@peer(0.6795825, 1e-4, "pykep")
def earth_dionysus() -> Problem:
    """Five revolutions, in astronomical units."""
    earth = 0.999694306527203, -0.003766786954568218, 0.016286832739416737, -7.70204556573997e-6, 6.183157574784651e-7
    asteroid = 1.5537192, 0.15302906960883775, -0.5199481742007107, 0.01618310223871937, 0.11813952745106716
    engine = 1.0, 0.013490919161437792, 0.9877459715411968
    return _rendezvous((*earth, 1.5955219194574601), (*asteroid, 33.76353813558095), 60.79091977865148, 1, engine)


@peer(1290.5703, 1e-4, "pykep")
def earth_venus() -> Problem:
    """Three revolutions, in SI units."""
    return _rendezvous(_EARTH, (*_VENUS, 20.8951550986862), 1000 * 86400, _SUN, (1500, 0.33, 37265.27))


@peer(1036.3248, 1e-4, "pykep")
def earth_venus_2() -> Problem:
    """The same in two."""
    return _rendezvous(_EARTH, (*_VENUS, 14.611969791506613), 1000 * 86400, _SUN, (1500, 0.33, 37265.27))


@peer(14.79643132, 2e-3, "OptimalControl.jl")
def gto_geo_60n() -> Problem:
    """Megametres, hours and kilograms."""
    flight, thrust = Problem(), 60 * 3600**2 / 1e6
    elements = flight.state("elements", [11.625, 0.75, 0, 0.0612, 0, math.pi], [42.165, 0, 0, 0, 0, None], size=6)
    acceleration = thrust / (1500 - 0.0142 * thrust * flight.t) * flight.direction("aim", 3)
    flight.dynamics(elements=_equinoctial_rates(elements, acceleration, 5165.8620912))
    flight.minimize(final=flight.t)
    return flight


@peer(1259.9009, 1e-5, "pykep")
def pykep_easy() -> Problem:
    """A rendezvous in 250 days, in Cartesian SI units."""
    flight = Problem(duration=250 * 86400)
    start = 34110913367.783306, -139910016918.87585, -14037825669.025244
    r = flight.state("r", start, (-159018773159.22266, -18832495968.945133, 15781467087.350443), size=3)
    start = 29090.9902134693, 10000.390168313803, 1003.3858682643288
    v = flight.state("v", start, (2781.182556622003, -28898.40730995848, -483.4533989771214), size=3)
    mass, force = flight.state("mass", 1500, domain=(75, math.inf)), 0.6 * flight.control("throttle", 0, 1)
    gain = force / mass * flight.direction("aim", 3) - _SUN * r / ca.norm_2(r) ** 3
    flight.dynamics(r=v, v=gain, mass=-force / (9.80665 * 3000))
    flight.maximize(final=mass)
    return flight


@peer(0.3995, 1e-3, "dymos")
def two_burn_orbit_raise() -> Problem:
    """To three times the radius. The engine's acceleration grows as it burns, and waits through the coast."""
    flight = Problem()
    r, _ = flight.state("radius", 1, 3), flight.state("anomaly", 0)
    out, along, gain = flight.state("out", 0, 0), flight.state("along", 1, 3**-0.5), flight.state("gain", 0.1)
    pitch = flight.control("pitch", -math.pi / 2, math.pi / 2)
    lift, swing = (along**2 - 1 / r) / r, -out * along / r
    flight.dynamics(radius=out, anomaly=along / r, out=lift, along=swing, gain=0)
    departure, _, arrival = map(flight.phase, ("departure", "coast", "arrival"), ((0.5, 10), (0.5, 50), (0.5, 10)))
    for burn in (departure, arrival):
        burn.dynamics(out=lift + gain * ca.sin(pitch), along=swing + gain * ca.cos(pitch), gain=gain**2 / 1.5)
        burn.cost(running=gain)
    departure.subject_to(pitch <= math.pi / 6, pitch >= -math.pi / 6)
    return flight
