"""The Earth's gravity field, EGM2008, by Cunningham's recursion (Montenbruck and Gill 2000, section 3.2)."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ocp.statement import Array

MU_KM3_S2, RADIUS_KM = 398600.4415, 6378.1363  # the model's own
MOST_DEGREE = 70


@cache
def _coefficients() -> Array:
    """C - iS by degree and order, not normalised. The point mass is left out."""
    table = np.zeros((MOST_DEGREE + 1, MOST_DEGREE + 1), complex)
    for degree, order, cosine, sine in np.loadtxt(Path(__file__).with_name("egm2008.csv"), delimiter=","):
        n, m = int(degree), int(order)
        table[n, m] = complex(cosine, -sine) * math.sqrt((1 + (m > 0)) * (2 * n + 1) / math.perm(n + m, 2 * m))
    return table


def _weights(degree: int) -> Array:
    """Each axis's acceleration is the real part of a sum of solid harmonics of one degree more, with these weights."""
    weights = np.zeros((degree + 2, degree + 2, 3), complex)
    for n in range(2, degree + 1):
        for m, coefficient in enumerate(_coefficients()[n, : n + 1]):
            weights[n + 1, m + 1] += coefficient / (1 + (m > 0)) * np.array([-1, 1j, 0])
            weights[n + 1, m, 2] -= coefficient * (n - m + 1)
            if m:
                weights[n + 1, m - 1] += coefficient * (n - m + 2) * (n - m + 1) / 2 * np.array([1, 1j, 0])
    return weights


def harmonics_acceleration(position: Any, degree: int) -> Any:
    """In km/s², from degree 2 up to `degree`. Both vectors are along Earth-fixed axes. The poles are not singular.

    Legendre's functions are kept monic and the orders are summed by Horner's rule, which saves half the operations.
    """
    weights, inverse = _weights(degree), RADIUS_KM / ca.sumsqr(position)
    (x, y, z), squared = ca.vertsplit(position * inverse), RADIUS_KM * inverse
    real = imaginary = ca.DM.zeros(3)
    for m in range(degree + 1, -1, -1):
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
        earlier, legendre, scale = 0.0, 1.0, float(math.prod(range(1, 2 * m, 2)))
        for n in range(m, degree + 2):
            real, imaginary = (
                total + ca.DM(scale * part) * legendre
                for total, part in ((real, weights[n, m].real), (imaginary, weights[n, m].imag))
            )
            earlier, legendre = legendre, z * legendre - (n * n - m * m) / (4 * n * n - 1) * squared * earlier
            scale *= (2 * n + 1) / (n + 1 - m)
    return MU_KM3_S2 / RADIUS_KM**2 * ca.sqrt(squared) * real
