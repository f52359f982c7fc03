"""Modified equinoctial elements, and Gauss's variational equations for them."""

from typing import Any

import casadi as ca
import numpy as np

from ocp.statement import Array


def equinoctial_geometry(elements: ca.SX, mu: Any) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Position, velocity, and the radial, along-track and normal axes as columns, from modified equinoctial elements.

    These are p, f, g, h, k and the true longitude (Walker, Ireland and Owens 1985). They are singular only at i = 180°.
    """
    p, f, g, h, k, longitude = ca.vertsplit(elements)
    cosine, sine, size = ca.cos(longitude), ca.sin(longitude), 1 / (1 + h**2 + k**2)
    first = size * ca.vertcat(1 + h**2 - k**2, 2 * h * k, -2 * k)
    second = size * ca.vertcat(2 * h * k, 1 - h**2 + k**2, 2 * h)
    radial, ahead = cosine * first + sine * second, cosine * second - sine * first
    reach = 1 + f * cosine + g * sine
    velocity = ca.sqrt(mu / p) * ((f * sine - g * cosine) * radial + reach * ahead)
    return p / reach * radial, velocity, ca.horzcat(radial, ahead, size * ca.vertcat(2 * k, -2 * h, 1 - h**2 - k**2))


def gauss_rates(elements: ca.SX, acceleration: ca.SX, mu: Any, place: tuple[Any, Any] | None = None) -> ca.SX:
    """The equinoctial elements' rates under a radial, along-track and normal acceleration.

    `place` is the longitude's cosine and sine, where those are at hand.
    """
    p, f, g, h, k, longitude = ca.vertsplit(elements)
    radial, ahead, normal = ca.vertsplit(acceleration * ca.sqrt(p / mu))
    cosine, sine = place or (ca.cos(longitude), ca.sin(longitude))
    reach = 1 + f * cosine + g * sine
    swing, tip = (h * sine - k * cosine) * normal / reach, (1 + h**2 + k**2) * normal / (2 * reach)
    return ca.vertcat(
        2 * p * ahead / reach,
        radial * sine + ((reach + 1) * cosine + f) * ahead / reach - g * swing,
        -radial * cosine + ((reach + 1) * sine + g) * ahead / reach + f * swing,
        tip * cosine,
        tip * sine,
        ca.sqrt(mu * p) * (reach / p) ** 2 + swing,
    )


def equinoctial_from(elements: Array) -> Array:
    """From a, e, i, Ω, ω, ν in radians."""
    a, e, inclination, node, argp, anomaly = elements
    apse, tilt = node + argp, np.tan(inclination / 2)
    return np.array(
        [a * (1 - e**2), e * np.cos(apse), e * np.sin(apse), tilt * np.cos(node), tilt * np.sin(node), apse + anomaly]
    )
