"""Nelder and Mead's search on the three dates, compiled.

It needs no derivative, which the cost lacks just where the best missions lie: at a flyby with no burn.
"""

from formulations.machine_code.jit import compiled, entry_point
from formulations.missions.flyby.cost import Model, cost_at
from formulations.missions.impulsive.lambert import Vector, mix
from ocp.statement import Array


@compiled
def _corner(simplex: Array, row: int) -> Vector:
    return simplex[row, 0], simplex[row, 1], simplex[row, 2]


@compiled
def _place(simplex: Array, row: int, days: Vector, cost: float) -> None:
    """Put a corner in `row`, and move it up to its rank."""
    while row > 0 and cost < simplex[row - 1, 3]:
        for column in range(4):
            simplex[row, column] = simplex[row - 1, column]
        row -= 1
    simplex[row, 0], simplex[row, 1], simplex[row, 2] = days
    simplex[row, 3] = cost


@compiled
def _descend(model: Model, simplex: Array, charge: float, tolerance: float) -> None:
    for _ in range(1500):
        if not simplex[3, 3] - simplex[0, 3] > tolerance:
            return
        worst = _corner(simplex, 3)
        centre = mix(1 / 3, mix(1.0, _corner(simplex, 0), 1.0, _corner(simplex, 1)), 1 / 3, _corner(simplex, 2))
        days = mix(2.0, centre, -1.0, worst)
        cost = cost_at(model, days, charge)[0]
        if not simplex[0, 3] <= cost < simplex[2, 3]:
            reach = 2.0 if cost < simplex[0, 3] else 0.5 if cost < simplex[3, 3] else -0.5
            other = mix(1 + reach, centre, -reach, worst)
            other_cost = cost_at(model, other, charge)[0]
            if other_cost < min(cost, simplex[3, 3]):
                days, cost = other, other_cost
            elif reach < 1:
                best = _corner(simplex, 0)
                for row in range(1, 4):
                    days = mix(0.5, best, 0.5, _corner(simplex, row))
                    _place(simplex, row, days, cost_at(model, days, charge)[0])
                continue
        _place(simplex, 3, days, cost)


@entry_point
def refine(model: Model, points: Array, steps: Vector, charge: float, tolerance: float, simplex: Array) -> None:
    """Move each row of `points`, three days and a cost, to its local minimum. Restarts free a simplex that is stuck."""
    for point in range(len(points)):
        before, reach = 1e300, 1.0
        for _ in range(12):
            for row in range(4):
                along = (steps[0] * (row == 1), steps[1] * (row == 2), steps[2] * (row == 3))
                days = mix(1.0, _corner(points, point), reach, along)
                _place(simplex, row, days, cost_at(model, days, charge)[0])
            _descend(model, simplex, charge, tolerance)
            for column in range(4):
                points[point, column] = simplex[0, column]
            if not simplex[0, 3] < before - 10 * tolerance:
                break
            before, reach = simplex[0, 3], -0.6 * reach
