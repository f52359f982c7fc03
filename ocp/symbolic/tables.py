"""`casadi.interpolant`s as polynomials on cells.

Only the look-up of a cell stays a call, and it has no derivative. All derivatives are then plain arithmetic, which can
be compiled, and a path that strays off the grid meets no cliff.
"""

import hashlib
import itertools
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from ocp.statement import Array, Lookup, evaluate
from ocp.symbolic.expressions import LOOKUP, contains, rewritten, stack

FILLET = 2e-3  # of a cell: Newton's method cannot settle on a sharp corner
_MOST_COEFFICIENTS = 2_000_000


@dataclass(frozen=True, eq=False)
class PiecewisePolynomial:
    """An interpolant as a tensor-product polynomial on each cell of its grid."""

    key: str
    knots: list[Array]  # for each axis
    degrees: list[int]
    cells: Array  # a row for each: its low corner, its inverse widths, then each output's coefficients
    is_linear: bool

    @cached_property
    def cell(self) -> ca.Function:
        """A point -> the row of its cell, or of the nearest."""
        point, index = ca.MX.sym("point", len(self.knots)), ca.MX(0)
        for axis, knots in enumerate(self.knots):
            index = index * (len(knots) - 1) + ca.low(ca.DM(knots), point[axis], {"lookup_mode": "binary"})
        width = self.cells.shape[1]
        row = ca.MX(ca.DM(self.cells.ravel())).nz[width * index + np.arange(width)]
        return ca.Function(
            self.key, [point], [row], {"is_diff_in": [False], "is_diff_out": [False], "never_inline": True}
        )

    def value(self, point: list[ca.SX], output: int) -> ca.SX:
        axes, count = len(point), int(np.prod(np.add(self.degrees, 1)))
        # CasADi 3.7 takes the look-up's derivative for NaN. That of floor is zero, and at this size it rounds nothing.
        size = ca.DM(2.0 ** (62 - np.frexp(np.abs(self.cells).max(axis=0) + 1e-200)[1]))
        row = ca.floor(self.cell(stack(point)) * size) / size
        terms = [row[2 * axes + output * count + k] for k in range(count)]
        for axis in reversed(range(axes)):
            across, order = (point[axis] - row[axis]) * row[axes + axis], self.degrees[axis] + 1
            terms = [ca.polyval(stack(terms[k : k + order]), across) for k in range(0, len(terms), order)]
        return terms[0]


KNOWN: dict[
    str, PiecewisePolynomial
] = {}  # by key, so that equal tables are one function, and their problems one model


def _grid_of(function: ca.Function) -> tuple[list[Array], list[int]] | None:
    """Its knots and degrees. CasADi shows them nowhere but in the C code that it writes."""
    generator = ca.CodeGenerator("table")
    generator.add(function)
    code = generator.dump()

    def constants(name: str) -> Array:
        found = re.search(rf"{name}\[\d+\] =\s*\{{([^}}]*)\}}", code)
        return np.array(found[1].split(","), float) if found else np.zeros(0)

    if spline := re.search(r"nd_boor_eval\)\([^,]*,\d+,(casadi_c\d+),(casadi_s\d+),(casadi_s\d+)", code):
        knots, edges, degrees = map(constants, spline.groups())
    elif linear := re.search(r"interpn\(res\[0\], \d+, (casadi_c\d+), (casadi_s\d+)", code):
        knots, edges = map(constants, linear.groups())
        degrees = np.ones(len(edges) - 1)
    else:
        return None
    return [np.unique(each) for each in np.split(knots, edges[1:-1].astype(int))], [int(each) for each in degrees]


def _size(knots: list[Array], degrees: list[int]) -> int:
    return int(np.prod([(len(each) - 1) * (degree + 1) for each, degree in zip(knots, degrees, strict=True)]))


def _fillet_widths(knots: Array, share: float) -> Array:
    return share * np.minimum(np.diff(knots)[1:], np.diff(knots)[:-1])


def _with_fillets(knots: Array, share: float) -> Array:
    return np.sort([*knots, *knots[1:-1] - _fillet_widths(knots, share), *knots[1:-1] + _fillet_widths(knots, share)])


def _rounded_hats(knots: Array, points: Array, share: float) -> Array:
    """The weight of each knot's value at each point: linear, but for a cubic that takes the corner off each knot."""
    widths, each = _fillet_widths(knots, share), np.eye(len(knots))
    fillets = np.maximum(widths - np.abs(points[:, None] - knots[1:-1]), 0) ** 3 / (6 * widths**2)
    bends = np.diff(np.diff(each, axis=0) / np.diff(knots)[:, None], axis=0)
    return np.column_stack([np.interp(points, knots, hat) for hat in each]) + fillets @ bends


@lru_cache(maxsize=64)
def _table_of(function: ca.Function, fillet: float) -> PiecewisePolynomial | None:
    if "Interpolant" not in function.class_name() or function.n_in() > 1 or (grid := _grid_of(function)) is None:
        return None
    given, degrees = grid
    is_linear, knots = min(degrees) == 1, given
    if (
        is_linear
        and _size(rounded := [_with_fillets(each, fillet) for each in given], [3] * len(given)) <= _MOST_COEFFICIENTS
        and max(degrees) == 1
    ):
        knots, degrees = rounded, [3] * len(given)
    if _size(knots, degrees) > _MOST_COEFFICIENTS:
        return None
    corners = np.array(list(itertools.product(*(each[:-1] for each in knots))))
    widths = np.array(list(itertools.product(*map(np.diff, knots))))
    fractions = [(np.polynomial.chebyshev.chebpts1(degree + 1) + 1) / 2 for degree in degrees]
    samples = [
        (each[:-1, None] + np.outer(np.diff(each), own)).ravel() for each, own in zip(knots, fractions, strict=True)
    ]
    points = np.array(list(itertools.product(*(samples if knots is given else given))))
    values = evaluate(function, len(points), points)[0].reshape(*map(len, samples if knots is given else given), -1)
    for axis in range(0 if knots is given else len(given)):
        values = np.moveaxis(
            np.tensordot(_rounded_hats(given[axis], samples[axis], fillet), values, (1, axis)), 0, axis
        )
    # From the samples along each axis, to those of each cell
    axes = len(knots)
    values = values.reshape(
        *(size for each, own in zip(knots, fractions, strict=True) for size in (len(each) - 1, len(own))), -1
    )
    values = values.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2), -1).reshape(
        len(corners), -1, values.shape[-1]
    )
    fit = np.ones((1, 1))
    for each in fractions:
        fit = np.kron(fit, np.linalg.inv(np.vander(each)))
    coefficients = (fit @ values).transpose(0, 2, 1).reshape(len(corners), -1)
    cells = np.hstack([corners, 1 / widths, coefficients])
    key = LOOKUP + hashlib.sha256(cells.tobytes()).hexdigest()[:16]
    return KNOWN.setdefault(key, PiecewisePolynomial(key, knots, degrees, cells, is_linear))


def as_polynomials(expression: ca.SX, fillet: float = FILLET) -> tuple[ca.SX, list[tuple[Lookup, ca.SX]]]:
    """The expression with its interpolants replaced, and each argument that it gives them.

    A linear table's corners are rounded over the share `fillet` of a cell.
    """
    lookups: list[tuple[Lookup, ca.SX]] = []

    def replacement(node: ca.SX, point: list[ca.SX]) -> ca.SX | None:
        if not node.is_output() or (table := _table_of(function := node.dep(0).which_function(), fillet)) is None:
            return None
        for knots, argument in zip(table.knots, point, strict=True):
            lookups.append((Lookup(function.name(), float(knots[0]), float(knots[-1]), table.is_linear), argument))
        return table.value(point, node.which_output())

    return (rewritten(expression, replacement) if contains(expression, [ca.OP_CALL]) else expression), lookups
