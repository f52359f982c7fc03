"""Wings, in feet, slugs and seconds."""

import math

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline, RBFInterpolator

from ocp.language.problem import Problem
from validation.suites.cases.peers.record import peer

_DEGREE, _GRAVITY = math.pi / 180, 32.174


@peer(0.0635869566, 1e-5, "YAPSS")
def dynamic_soaring() -> Problem:
    """The least shear in which a glider can fly a closed loop for ever. The guess is a tilted ellipse."""
    glider, turn = Problem(duration=(10, 30), duration_guess=24), np.linspace(0, 2 * math.pi, 25)
    loop = np.column_stack([600 * (np.cos(turn) - 1), -200 * np.sin(turn), 420 * (1 - np.cos(turn))])
    height = glider.state("place", 0, 0, guess=loop, size=3, lower=[-1500, -1000, 0], upper=[1500, 1000, 1000])[2]
    speed = glider.state("speed", guess=150, lower=10, upper=350)
    climb = glider.state("climb", lower=-75 * _DEGREE, upper=75 * _DEGREE)
    heading = glider.state("heading", guess=turn, lower=-225 * _DEGREE, upper=225 * _DEGREE)
    shear = glider.unknown("shear", guess=0.08)
    lifting = glider.control("lifting", 0, 1.5, guess=0.5)
    bank = glider.control("bank", -75 * _DEGREE, 75 * _DEGREE, guess=45 * _DEGREE)
    pressure = 0.002378 / 2 * speed**2 * 45.09703 / 5.6  # times the wing's area, over the mass
    level, rising = speed * ca.cos(climb), speed * ca.sin(climb)
    lift, gust = pressure * lifting, shear * rising
    glider.dynamics(
        place=[level * ca.sin(heading) + shear * height, level * ca.cos(heading), rising],
        speed=-pressure * (0.00873 + 0.045 * lifting**2)
        - 32.2 * ca.sin(climb)
        - gust * ca.cos(climb) * ca.sin(heading),
        climb=(lift * ca.cos(bank) - 32.2 * ca.cos(climb) + gust * ca.sin(climb) * ca.sin(heading)) / speed,
        heading=(lift * ca.sin(bank) - gust * ca.cos(heading)) / level,
    )
    glider.subject_to([lift / 32.2 >= -2, lift / 32.2 <= 5], "load")
    for value, gain in ((speed, 0), (climb, 0), (heading, 2 * math.pi)):
        glider.at_end(value == glider.initial(value) + gain)
    glider.minimize(final=shear)
    return glider


@peer(3.780858, 1e-4, "PSOPT, after mintOC", starts=20)
def f8() -> Problem:
    """Out of a stall, with the elevator between its two settings. The usual guess leads to 5.72865."""
    jet = Problem()
    attack, pitch, rate = jet.state("attack", 0.4655, 0), jet.state("pitch", 0, 0), jet.state("rate", 0, 0)
    share = jet.control("share", 0, 1)

    def rates(tail: float) -> ca.SX:
        own = ca.polyval(ca.DM([3.846, 0.47, -0.877, 0]), attack) + rate * (1 - 0.088 * attack - attack**2)
        return ca.vertcat(
            own - 0.019 * pitch**2 + tail * (0.28 * attack**2 - 0.215 + tail * (0.47 * attack + 0.63 * tail)),
            ca.polyval(ca.DM([-3.564, -0.47, -4.208, 0]), attack)
            - 0.396 * rate
            + tail * (6.265 * attack**2 - 20.967 + tail * (46 * attack + 61.4 * tail)),
        )

    blend = share * rates(0.05236) + (1 - share) * rates(-0.05236)
    jet.dynamics(attack=blend[0], pitch=rate, rate=blend[1])
    jet.minimize(final=jet.t)
    return jet


@peer(34.1412, 1e-5, "dymos, after Betts")
def shuttle_reentry(most_heating: float | None = None) -> Problem:
    """The greatest latitude, in degrees."""
    orbiter, steep = Problem(), (-89 * _DEGREE, 89 * _DEGREE)
    height, _ = orbiter.state("height", 260e3, 80e3, domain=(0, math.inf)), orbiter.state("longitude", 0)
    latitude, speed = (
        orbiter.state("latitude", 0, domain=steep),
        orbiter.state("speed", 25600, 2500, domain=(500, math.inf)),
    )
    climb, heading = orbiter.state("climb", -_DEGREE, -5 * _DEGREE, domain=steep), orbiter.state("heading", math.pi / 2)
    attack = orbiter.control("attack", -math.pi / 2, math.pi / 2) / _DEGREE
    bank = orbiter.control("bank", -89 * _DEGREE, _DEGREE)
    distance, density = height + 20902900, 0.002378 * ca.exp(-height / 23800)
    gravity, pressure = 1.4076539e16 / distance**2, density / 2 * speed**2 * 2690 * _GRAVITY / 203000
    lift, turning = pressure * (-0.20704 + 0.029244 * attack), speed * ca.cos(climb) / distance
    orbiter.dynamics(
        height=speed * ca.sin(climb),
        longitude=turning * ca.sin(heading) / ca.cos(latitude),
        latitude=turning * ca.cos(heading),
        speed=-pressure * ca.polyval(ca.DM([6.21408e-4, -6.1592e-3, 0.07854]), attack) - gravity * ca.sin(climb),
        climb=turning + (lift * ca.cos(bank) - gravity * ca.cos(climb)) / speed,
        heading=turning * ca.sin(heading) * ca.tan(latitude) + lift * ca.sin(bank) / (speed * ca.cos(climb)),
    )
    if most_heating:
        exposure = ca.polyval(ca.DM([-1.0117249e-6, 2.1286289e-4, -1.9213774e-2, 1.0672181]), attack)
        orbiter.subject_to(17700 * exposure * ca.sqrt(density) * (speed / 1e4) ** 3.07 <= most_heating, "heating")
    orbiter.maximize(final=latitude / _DEGREE)
    return orbiter


@peer(30.6255, 1e-4, "dymos, after Betts")
def shuttle_heating() -> Problem:
    return shuttle_reentry(most_heating=70)


# Bryson, Desai and Hoffman's (1969) interceptor, as YAPSS tabulates it. The air is for every 5000 ft from sea level.
_DENSITY = "2377 2048 1756 1496 1267 1066 890.7 738.2 587.3 462.3 363.9 286.5 225.6 177.7 139.2 109.1 85.71 67.43 53.15"
_SOUND = "1116.5 1097.1 1077.4 1057.4 1036.9 1016.1 994.8 973.1 " + "968.1 " * 6 + "970.9 974.3 977.6 981.0 984.3"
# Mach numbers, then values. A pair that is 1e-5 apart fixes a slope.
_AERODYNAMICS = {
    "lift_slope": ("0 .4 .8 .83999 .84 .9 1 1.2 1.4 1.6 1.8", "3.44 3.44 3.44 3.44 3.44 3.58 4.44 3.44 3.01 2.86 2.44"),
    "zero_lift_drag": (
        "0 .4 .8 .85999 .86 .9 1 1.2 1.4 1.6 1.8",
        ".013 .013 .013 .013 .013 .014 .031 .041 .039 .036 .035",
    ),
    "induced_drag": (
        "0 .4 .79999 .8 .9 1 1.00001 1.19999 1.2 1.4 1.6 1.60001 1.79999 1.8",
        ".54 .54 .54 .54 .74 .79 .789999 .780001 .78 .89 .93 .93 .93 .93",
    ),
}
# Thousands of pounds: a row for every 0.2 of Mach, a column for each height in thousands of feet.
_THRUST_HEIGHTS = 0, 5, 10, 15, 20, 25, 30, 40, 50, 70
_THRUST = """
    24.2  nan  nan  nan  nan  nan  nan  nan  nan nan
    28.0 24.6 21.1 18.1 15.2 12.8 10.7  nan  nan nan
    28.3 25.2 21.9 18.7 15.9 13.4 11.2  7.3  4.4 nan
    30.8 27.2 23.8 20.5 17.3 14.7 12.3  8.1  4.9 nan
    34.5 30.3 26.6 23.2 19.8 16.8 14.1  9.4  5.6 1.1
    37.9 34.3 30.4 26.8 23.3 19.8 16.8 11.2  6.8 1.4
    36.1 38.0 34.9 31.3 27.3 23.6 20.1 13.4  8.3 1.7
     nan 36.6 38.5 36.1 31.6 28.1 24.2 16.2 10.0 2.2
     nan  nan  nan 38.7 35.7 32.0 28.1 19.3 11.9 2.9
     nan  nan  nan  nan  nan 34.6 31.1 21.7 13.3 3.1
"""


def _interceptor_tables() -> dict[str, ca.Function]:
    def numbers(text: str) -> np.ndarray:
        return np.array(text.split(), float)

    machs, heights, levels = np.arange(221) / 100, 2500.0 * np.arange(-2, 37), 5000.0 * np.arange(19)
    curves = {name: (machs, *map(numbers, rows)) for name, rows in _AERODYNAMICS.items()}
    curves |= {"density": (heights, levels, numbers(_DENSITY) / 1e6), "sound": (heights, levels, numbers(_SOUND))}
    tables = {
        name: ca.interpolant(name, "bspline", [grid], CubicSpline(x, y)(grid)) for name, (grid, x, y) in curves.items()
    }
    thrust = 1000 * numbers(_THRUST).reshape(10, 10)
    rows, columns = np.nonzero(np.isfinite(thrust))
    known = np.column_stack([rows / 9, np.take(_THRUST_HEIGHTS, columns) / 70])
    wanted = np.stack(np.meshgrid(machs[::5] / 1.8, heights / 7e4), axis=-1).reshape(-1, 2)
    filled = RBFInterpolator(known, thrust[rows, columns], kernel="cubic")(wanted)
    return tables | {"thrust": ca.interpolant("thrust", "bspline", [machs[::5], heights], filled)}


@peer(320.45, 1e-4, "YAPSS")
def time_to_climb() -> Problem:
    jet, table = Problem(), _interceptor_tables()
    height = jet.state("height", 0, 65600, domain=(-2000, 69000), lower=0)
    speed = jet.state("speed", 424.26, 968.148, domain=(1, 2000))
    climb = jet.state("climb", 0, 0, lower=-40 * _DEGREE, upper=40 * _DEGREE)
    mass = jet.state("mass", 42000 / _GRAVITY, domain=(10, math.inf))
    attack, mach = jet.control("attack", -math.pi / 4, math.pi / 4), speed / table["sound"](height)
    pressure, thrust = 530 * table["density"](height) / 2 * speed**2, table["thrust"](ca.vertcat(mach, height))
    lift = pressure * table["lift_slope"](mach) * attack
    drag = pressure * table["zero_lift_drag"](mach) + table["induced_drag"](mach) * lift * attack
    jet.dynamics(
        height=speed * ca.sin(climb),
        speed=(thrust * ca.cos(attack) - drag) / mass - _GRAVITY * ca.sin(climb),
        climb=(thrust * ca.sin(attack) + lift) / (mass * speed) - _GRAVITY * ca.cos(climb) / speed,
        mass=-thrust / (1600 * _GRAVITY),
    )
    jet.minimize(final=jet.t)
    return jet
