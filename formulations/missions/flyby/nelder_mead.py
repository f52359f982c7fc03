"""The simplex method of Nelder and Mead (1965) on the three dates, compiled.

It needs no derivative. The cost has none at a flyby with no burn, which is where the best missions lie.
"""

from formulations.machine_code.jit import compiled, entry_point
from formulations.missions.flyby.cost import CostModel, cost_at
from formulations.missions.impulsive.lambert import Vector, mix
from ocp.statement import Array


@compiled
def _vertex(simplex: Array, row: int) -> Vector:
    return simplex[row, 0], simplex[row, 1], simplex[row, 2]


@compiled
def _insert(simplex: Array, row: int, days: Vector, cost: float) -> None:
    """Put a vertex in `row`, and move it up to its rank by cost."""
    while row > 0 and cost < simplex[row - 1, 3]:
        for column in range(4):
            simplex[row, column] = simplex[row - 1, column]
        row -= 1
    simplex[row, 0], simplex[row, 1], simplex[row, 2] = days
    simplex[row, 3] = cost


@compiled
def _descend(model: CostModel, simplex: Array, penalty: float, tolerance: float) -> None:
    for _ in range(1500):
        if not simplex[3, 3] - simplex[0, 3] > tolerance:
            return
        worst = _vertex(simplex, 3)
        centre = mix(1 / 3, mix(1.0, _vertex(simplex, 0), 1.0, _vertex(simplex, 1)), 1 / 3, _vertex(simplex, 2))
        days = mix(2.0, centre, -1.0, worst)
        cost = cost_at(model, days, penalty)[0]
        if not simplex[0, 3] <= cost < simplex[2, 3]:
            reach = 2.0 if cost < simplex[0, 3] else 0.5 if cost < simplex[3, 3] else -0.5
            other = mix(1 + reach, centre, -reach, worst)
            other_cost = cost_at(model, other, penalty)[0]
            if other_cost < min(cost, simplex[3, 3]):
                days, cost = other, other_cost
            elif reach < 1:
                best = _vertex(simplex, 0)
                for row in range(1, 4):
                    days = mix(0.5, best, 0.5, _vertex(simplex, row))
                    _insert(simplex, row, days, cost_at(model, days, penalty)[0])
                continue
        _insert(simplex, 3, days, cost)


@entry_point
def nelder_mead(
    model: CostModel, points: Array, steps: Vector, penalty: float, tolerance: float, simplex: Array
) -> None:
    """Move each row of `points`, three days and a cost, to a local minimum. Restarts renew a collapsed simplex."""
    for point in range(len(points)):
        before, reach = 1e300, 1.0
        for _ in range(12):
            for row in range(4):
                along = (steps[0] * (row == 1), steps[1] * (row == 2), steps[2] * (row == 3))
                days = mix(1.0, _vertex(points, point), reach, along)
                _insert(simplex, row, days, cost_at(model, days, penalty)[0])
            _descend(model, simplex, penalty, tolerance)
            for column in range(4):
                points[point, column] = simplex[0, column]
            if not simplex[0, 3] < before - 10 * tolerance:
                break
            before, reach = simplex[0, 3], -0.6 * reach
