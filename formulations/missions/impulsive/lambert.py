"""Lambert's problem, in Lancaster and Blanchard's variables x and λ, as Izzo (2015) sets them out.

The time equation is solved by Halley's method, safeguarded by bisection.
"""

from __future__ import annotations

import bisect
import math
import numbers
from collections.abc import Sequence

import numpy as np

from formulations.machine_code.jit import compiled, entry_point
from ocp.astro.orbits.earth import EARTH
from ocp.errors import InfeasibleError, InputError, checked_number, unknown_name
from ocp.statement import Array

Vector = tuple[float, float, float]
WAYS = ("prograde", "retrograde", "short", "long")
_PROGRADE, _RETROGRADE, _SHORT, _LONG = range(4)  # indices into WAYS, for compiled code


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def size(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def mix(first: float, a: Vector, second: float, b: Vector) -> Vector:
    """The linear combination of two vectors."""
    return first * a[0] + second * b[0], first * a[1] + second * b[1], first * a[2] + second * b[2]


@compiled
def short_way_normal(start: Vector, end: Vector) -> Vector:
    """The unit normal of the short way round. For collinear points, that of the plane nearest the equator."""
    normal, squared = cross(start, end), dot(start, start)
    if dot(normal, normal) < 1e-26 * squared * dot(end, end):
        normal = mix(1.0, (0.0, 0.0, 1.0), -start[2] / squared, start)
        if dot(normal, normal) < 1e-12:
            normal = mix(1.0, (1.0, 0.0, 0.0), -start[0] / squared, start)
    return mix(1 / size(normal), normal, 0.0, normal)


@compiled
def _time_of_flight(x: float, lam: float, turns: int) -> tuple[float, float, float]:
    """The nondimensional time of flight and its first two derivatives by x, which is under 1 on an ellipse."""
    gap = 1 - x * x
    y = math.sqrt(1 - lam * lam * gap)
    eta, root = y - lam * x, math.sqrt(abs(gap))
    if turns == 0 and abs(x - 1) < 0.02:  # near the parabola the closed form cancels, and Battin's series does not
        argument, term, total = (1 - lam - x * eta) / 2, 1.0, 1.0
        for k in range(14):
            term *= (3 + k) / (2.5 + k) * argument
            total += term
        time = eta * (eta * eta * total * 2 / 3 + 2 * lam)
        if abs(x - 1) < 1e-5:
            return time, 0.4 * (lam**5 - 1), 0.0
    else:
        angle = math.atan2(eta * root, x * y + lam * gap) if gap > 0 else math.asinh(eta * root)
        time = ((angle + turns * math.pi) / root - x + lam * y) / gap
    slope = (3 * time * x - 2 + 2 * lam**3 * x / y) / gap
    return time, slope, (3 * time + 5 * x * slope + 2 * (1 - lam * lam) * (lam / y) ** 3) / gap


@compiled
def _minimum_time_x(lam: float, turns: int) -> float:
    """The x of the quickest flight with so many whole revolutions, by Newton's method with bisection."""
    low, high, x = -1.0, 1.0, 0.1
    for _ in range(80):
        _, slope, curvature = _time_of_flight(x, lam, turns)
        low, high = (x, high) if slope < 0 else (low, x)
        step = -slope / curvature
        if abs(step) < 1e-10:
            break
        x = x + step if low < x + step < high else (low + high) / 2
    return x


@compiled
def _root(time: float, lam: float, turns: int, is_right: bool) -> float:
    """Solve the time equation for x; NaN if the revolutions do not fit.

    With whole revolutions there are two roots, on the left and on the right of the minimum time.
    """
    low, high, sense = -1.0, np.inf, -1.0
    if turns > 0:
        if time < turns * math.pi:
            return np.nan
        x_min = _minimum_time_x(lam, turns)
        if _time_of_flight(x_min, lam, turns)[0] > time:
            return np.nan
        low, high, sense = (x_min, 1.0, 1.0) if is_right else (-1.0, x_min, -1.0)
        x = (low + high) / 2
    else:
        least_energy, parabolic = math.acos(lam) + lam * math.sqrt(1 - lam * lam), (1 - lam**3) * 2 / 3
        if time < parabolic:
            x = 1 + 2.5 * parabolic * (parabolic - time) / (time * (1 - lam**5))
        else:
            power = 2 / 3 if time > least_energy else math.log(2.0) / math.log(least_energy / parabolic)
            x = (least_energy / time) ** power - 1
    for _ in range(100):
        own, slope, curvature = _time_of_flight(x, lam, turns)
        miss = own - time
        low, high = (x, high) if sense * miss < 0 else (low, x)
        step = -miss * slope / (slope * slope - miss * curvature / 2)  # Halley's method
        if low <= x + step <= high:
            x += step
            if abs(miss) < 1e-5 * time * min(1.0, abs(slope)) ** 2:
                break
        else:
            x = (low + high) / 2 if high < np.inf else 2 * abs(x) + 1
    return x


@compiled
def velocities(
    mu: float, start: Vector, end: Vector, seconds: float, normal: Vector, branch: int
) -> tuple[Vector, Vector]:
    """The velocities at both ends, for flight counterclockwise about the unit `normal`; NaN if there is none.

    Branch 0 makes no whole revolution. Branches 2n - 1 and 2n make n.
    """
    first, last, chord = size(start), size(end), size(mix(1.0, end, -1.0, start))
    half, mean = (first + last + chord) / 2, math.sqrt(first * last)
    lam = math.copysign(mean * size(mix(1 / first, start, 1 / last, end)) / (2 * half), dot(cross(start, end), normal))
    x = _root(seconds * math.sqrt(2 * mu / half**3), lam, (branch + 1) // 2, branch % 2 == 0)
    y, speed, rho = math.sqrt(1 - lam * lam * (1 - x * x)), math.sqrt(mu * half / 2), (first - last) / chord
    momentum = speed * mean * size(mix(1 / first, start, -1 / last, end)) / chord * (y + lam * x)
    common, skew = speed * (lam * y - x), speed * rho * (lam * y + x)
    return (
        mix((common - skew) / first**2, start, momentum / first**2, cross(normal, start)),
        mix(-(common + skew) / last**2, end, momentum / last**2, cross(normal, end)),
    )


@entry_point
def _solve(mu: float, start: Vector, end: Vector, seconds: float, way: int, branch: int) -> tuple[Vector, Vector]:
    normal = short_way_normal(start, end)
    is_long = way == _LONG or (way != _SHORT and (normal[2] < 0) == (way == _PROGRADE))
    return velocities(mu, start, end, seconds, mix(-1.0 if is_long else 1.0, normal, 0.0, normal), branch)


def lambert(
    start_km: Sequence[float] | Array,
    end_km: Sequence[float] | Array,
    duration_s: float,
    *,
    way: str = "prograde",
    revolutions: int = 0,
    mu_km3_s2: float = EARTH.mu_km3_s2,
) -> list[tuple[Array, Array]]:
    """Solve Lambert's problem: find the Keplerian orbits that join two positions in a given time.

    The formulation is that of Izzo (2015), "Revisiting Lambert's problem".

    Parameters
    ----------
    start_km
        The first position, as three coordinates in km, in an inertial frame centred on the attracting body.
    end_km
        The last position, in km, in the same frame.
    duration_s
        The time of flight, in seconds.
    way
        The direction of flight: "prograde" (counterclockwise about the z axis), "retrograde", "short" (a transfer
        angle of up to 180°) or "long". In a polar plane, prograde is the short way. If the positions are exactly
        opposite, the plane through them that is nearest to the xy plane is taken.
    revolutions
        The number of whole revolutions made on the way.
    mu_km3_s2
        The gravitational parameter of the attracting body, in km³/s². The default is the Earth's.

    Returns
    -------
    velocities
        A list with a pair for each orbit: the velocity at the start and the velocity at the end, in km/s. It has one
        pair if `revolutions` is 0, and otherwise two.

    Raises
    ------
    InputError
        If an argument is not valid, if a position is at the centre, or if both lie on one ray from the centre.
    InfeasibleError
        If the time is too short for so many revolutions. The message says how many fit.
    """
    try:
        start, end = (tuple(checked_number("Each coordinate (km)", x) for x in point) for point in (start_km, end_km))
    except TypeError:
        start = end = ()
    if len(start) != 3 or len(end) != 3 or not any(start) or not any(end):
        raise InputError("Each point needs three coordinates, and must lie off the centre.")
    seconds = checked_number("The time of flight (s)", duration_s, above=0)
    mu = checked_number("The gravitational parameter", mu_km3_s2, above=0)
    if way not in WAYS:
        raise unknown_name("way", way, WAYS)
    if not isinstance(revolutions, numbers.Integral) or not 0 <= revolutions < 1e9:
        raise InputError(f"The revolutions must be a whole number, 0 or more; got {revolutions!r}.")
    if np.linalg.norm(np.cross(start, end)) < 1e-12 * np.dot(start, end):
        raise InputError(
            "The two points are the same, or on one ray from the centre, so no one orbit joins them. Move one."
        )
    branches = range(max(2 * int(revolutions) - 1, 0), 2 * int(revolutions) + 1)
    found = np.array([_solve(mu, start, end, seconds, WAYS.index(way), branch) for branch in branches])
    if not np.isfinite(found).all():

        def is_too_many(count: int) -> bool:
            return not np.isfinite(_solve(mu, start, end, seconds, WAYS.index(way), 2 * count)).all()

        most = bisect.bisect(range(1, int(revolutions)), False, key=is_too_many)
        raise InfeasibleError(
            f"{revolutions} revolutions do not fit in {seconds:g} s; at most {most} do. Ask for that many, or allow "
            "more time."
        )
    return [(pair[0], pair[1]) for pair in found]
