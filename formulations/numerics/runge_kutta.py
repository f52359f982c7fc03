"""The Butcher tableaux of the fixed-step Runge-Kutta methods (Hairer, Nørsett and Wanner 1993, chapter II).

The adaptive integrator takes its coefficients from SciPy, in `machine_code/tableau.py`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocp.statement import Array


class Tableau(NamedTuple):
    """Butcher's c, A and b, and the weights of the method's own interpolant at the middle of a step."""

    nodes: Array
    matrix: Array
    weights: Array
    midpoint: Array

    @property
    def is_explicit(self) -> bool:
        return not np.triu(self.matrix).any()

    @property
    def half_steps(self) -> list[int]:
        """For a method whose stages lie at a step's start, middle and end: 0, 1 or 2 for each stage."""
        return [round(2 * node) for node in self.nodes]


def lagrange_values(nodes: Array, fractions: Array) -> Array:
    """The Lagrange polynomials on `nodes`, with a row for each of the `fractions`."""
    return np.vander(fractions, len(nodes), increasing=True) @ np.linalg.inv(np.vander(nodes, increasing=True))


def lagrange_integrals(nodes: Array, fractions: Array) -> Array:
    """The integrals of those polynomials, from zero to each of the `fractions`."""
    powers = np.vander(fractions, len(nodes) + 1, increasing=True)[:, 1:] / np.arange(1, len(nodes) + 1)
    return powers @ np.linalg.inv(np.vander(nodes, increasing=True))


def _collocation(nodes: Array, weights: Array) -> Tableau:
    return Tableau(nodes, lagrange_integrals(nodes, nodes), weights, lagrange_integrals(nodes, np.array([0.5]))[0])


_ROOT_6 = math.sqrt(6)
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)

RK4 = Tableau(
    nodes=np.array([0, 1 / 2, 1 / 2, 1]),
    matrix=np.diag([1 / 2, 1 / 2, 1], -1),
    weights=np.array([1, 2, 2, 1]) / 6,
    midpoint=np.array([5, 4, 4, -1]) / 24,
)
HERMITE_SIMPSON = Tableau(  # Lobatto IIIA, of order 4
    nodes=np.array([0, 1 / 2, 1]),
    matrix=np.array([[0, 0, 0], [5, 8, -1], [4, 16, 4]]) / 24,
    weights=np.array([1, 4, 1]) / 6,
    midpoint=np.array([5, 8, -1]) / 24,
)
LOBATTO_IIIC = Tableau(  # of order 4; it damps stiff motion, and is not a collocation method
    nodes=np.array([0, 1 / 2, 1]),
    matrix=np.array([[2, -4, 2], [2, 5, -1], [2, 8, 2]]) / 12,
    weights=np.array([1, 4, 1]) / 6,
    midpoint=np.array([5, 8, -1]) / 24,
)
RADAU = _collocation(  # Radau IIA, of order 5
    np.array([4 - _ROOT_6, 4 + _ROOT_6, 10]) / 10, np.array([16 - _ROOT_6, 16 + _ROOT_6, 4]) / 36
)
GAUSS_LEGENDRE = _collocation((_ROOTS + 1) / 2, _WEIGHTS / 2)  # of order 10


def rk4_change(step: Any, slopes: Sequence[Any]) -> Any:
    """`step` times the sum of `slopes` with RK4's weights, factored so that a symbolic step has fewer operations."""
    return step / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
