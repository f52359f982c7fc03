"""The Sun's direction, and the arc of an orbit that lies in the Earth's shadow: a cylinder of its equatorial radius."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

ROOTS = 6
_DEGREE = math.pi / 180
_HALVINGS = 10  # of the bracket round each edge, before Newton's method
_SLIGHT = 0.01  # radians; a narrower shadow is too near its own peak for Newton's method, and a parabola serves
_LEAD = 0.61  # how far before a season the rounded shadow begins, so that the time in shadow stays the same


def sun_direction(days: Any) -> Any:
    """At `days` after 2000-01-01 12:00, in the equator and equinox of date, to 0.01° (the Astronomical Almanac)."""
    anomaly = (357.528 + 0.9856003 * days) * _DEGREE
    longitude = (280.460 + 0.9856474 * days + (1.915 + 0.040 * ca.cos(anomaly)) * ca.sin(anomaly)) * _DEGREE
    tilt = (23.439 - 4e-7 * days) * _DEGREE
    return ca.vertcat(ca.cos(longitude), ca.cos(tilt) * ca.sin(longitude), ca.sin(tilt) * ca.sin(longitude))


def depth(f: Any, g: Any, sun: Any, earth_size: Any, cosine: Any, sine: Any) -> Any:
    """Positive in shadow: the cosine of the Sun's angle from the nadir, less that of the Earth's angular radius.

    (f, g) is the eccentricity vector and `sun` the Sun's direction, along the orbit's own axes. `earth_size` is the
    Earth's radius over the semi-latus rectum.
    """
    return -(sun[0] * cosine + sun[1] * sine) - _limb(f, g, earth_size, cosine, sine)


def _limb(f: Any, g: Any, earth_size: Any, cosine: Any, sine: Any) -> Any:
    return np.fmax(1 - (earth_size * (1 + f * cosine + g * sine)) ** 2, 1e-4) ** 0.5


class Shadow(NamedTuple):
    """Longitudes along the orbit's own axes, in radians."""

    middle: ca.SX
    half_width: ca.SX  # zero if there is none
    presence: ca.SX  # rises smoothly from 0 to 1 as a season begins
    roots: ca.SX  # for the deepest point and each edge: the longitude, and how the equation that it solves bends there


def shadow_of(f: ca.SX, g: ca.SX, sun: ca.SX, earth_size: ca.SX, rounding: ca.SX, roots: ca.SX | None = None) -> Shadow:
    """With exact first and second derivatives. Given this very shadow's `roots`, they cost far less.

    A season's shadow grows as a square root, whose derivative no integrator can pass. That corner is rounded while the
    depth is within the share `rounding` of its range on this orbit, on the side where that is narrower.
    """
    given = f, g, sun[:2], earth_size, rounding, ca.SX(0, 1) if roots is None else roots
    return Shadow(*_shadow_function(roots is not None)(*given))


@cache
def _shadow_function(has_roots: bool) -> ca.Function:
    """Built once, on plain symbols, since each step of the search would otherwise walk the whole of the model."""
    f, g, earth_size, rounding = map(ca.SX.sym, ("f", "g", "size", "rounding"))
    sun, roots = ca.SX.sym("sun", 2), ca.SX.sym("root", ROOTS * has_roots)
    shadow = _shadow(f, g, sun, earth_size, rounding, roots if has_roots else None)
    return ca.Function("shadow", [f, g, sun, earth_size, rounding, roots], list(shadow))


def _shadow(f: ca.SX, g: ca.SX, sun: ca.SX, earth_size: ca.SX, rounding: ca.SX, roots: ca.SX | None) -> Shadow:
    c, s = ca.SX.sym("c"), ca.SX.sym("s")
    values = [depth(f, g, sun, earth_size, c, s)]
    for _ in range(3):
        values.append(ca.jtimes(values[-1], ca.vertcat(c, s), ca.vertcat(-s, c)))

    def at(angle: ca.SX) -> list[ca.SX]:
        return ca.substitute(values, [c, s], [ca.cos(angle), ca.sin(angle)])

    def bisected(start: ca.SX, width: float, count: int, sign: ca.SX, direction: int) -> ca.SX:
        """Comparisons have no derivatives, so the search adds nothing to the cost of differentiating."""
        angle = ca.floor(1e6 * start) / 1e6
        cosine, sine = ca.cos(angle), ca.sin(angle)
        for step in (width / 2 ** (k + 1) for k in range(count)):
            turn = direction * (2 * (ca.substitute([sign], [c, s], [cosine, sine])[0] > 0) - 1)
            along, across = math.cos(step), turn * math.sin(step)
            angle, cosine, sine = angle + turn * step, along * cosine - across * sine, along * sine + across * cosine
        return angle

    found: list[ca.SX] = []

    def root_near(angle: ca.SX, newton: Callable[..., tuple[ca.SX, ca.SX]]) -> ca.SX:
        """`newton` gives the step and the bend. From the root itself, one bent step is right to second order."""
        if roots is None:
            for _ in range(2):
                step, bend = newton(*at(angle))
                angle += step
        else:
            angle, bend = roots[len(found)], roots[len(found) + 1]
            step = newton(*at(angle))[0]
            angle += step * (1 + bend * step / 2)
        found.extend([angle, bend])
        return angle

    def to_peak(_: ca.SX, slope: ca.SX, curvature: ca.SX, third: ca.SX) -> tuple[ca.SX, ca.SX]:
        sharpness = ca.fmax(-curvature, 0.02)
        return ca.fmin(ca.fmax(slope / sharpness, -0.02), 0.02), third / sharpness

    def to_edge(side: int, value: ca.SX, slope: ca.SX, curvature: ca.SX, _: ca.SX) -> tuple[ca.SX, ca.SX]:
        per_depth = side / ca.fmax(-side * slope, 1e-5)
        return (value - level) * per_depth, curvature * per_depth

    peak = root_near(bisected(ca.atan2(-sun[1], -sun[0]), math.pi / 2, 8, values[1], 1), to_peak)
    greatest, _, curvature, _ = at(peak)
    limb = _limb(f, g, earth_size, ca.cos(peak), ca.sin(peak))
    width = rounding * limb * (1 - limb)
    share = ca.fmin(ca.fmax((greatest / width + _LEAD) / (1 + _LEAD), 0), 1)
    root = ca.if_else(share < 1, ca.sqrt(width) * _rounded_root(share), ca.sqrt(ca.fmax(greatest, 1e-12)))
    level = ca.if_else(share < 1, greatest - root**2, 0)
    slight = root * ca.sqrt(2 / ca.fmax(-curvature, 0.02))
    edges = []
    for side in (-1, 1):
        edge = root_near(bisected(peak + side * 1.1, 1.1, _HALVINGS, values[0] - level, side), partial(to_edge, side))
        edges.append(ca.if_else(slight < _SLIGHT, peak + side * slight, edge))
    presence = share**3 * (10 - 15 * share + 6 * share**2)
    return Shadow((edges[0] + edges[1]) / 2, (edges[1] - edges[0]) / 2, presence, ca.vertcat(*found))


def rounding_for(least: Any, change: Any) -> Any:
    """The rounding that a step can resolve, if the depth changes by this share of its range over the step."""
    return ca.sqrt((least**2 + change**2) / (1 + change**2))


def _rounded_root(share: ca.SX) -> ca.SX:
    """The quintic that leaves zero, and meets the square root at one, with two continuous derivatives."""
    slope, curvature = (1 + _LEAD) / 2, -((1 + _LEAD) ** 2) / 4
    third, fourth = 10 - 4 * slope + curvature / 2, -15 + 7 * slope - curvature
    return share**3 * (third + share * (fourth + share * (1 - third - fourth)))
