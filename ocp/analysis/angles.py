"""Controls that are angles. Bounds a whole turn apart limit nothing, but would trap a solver or break a spline."""

from dataclasses import replace

import numpy as np

from ocp.solution import Solution
from ocp.statement import Statement
from ocp.symbolic.hamiltonian import hamiltonian_of


def without_angle_bounds(statement: Statement) -> Statement:
    rows = hamiltonian_of(statement.model).free_angles(statement.lower, statement.upper)
    lower, upper = statement.lower.copy(), statement.upper.copy()
    lower[rows], upper[rows] = -np.inf, np.inf
    return replace(statement, lower=lower, upper=upper)


def unwrapped(solution: Solution) -> Solution:
    """With such angles continuous, and free of their bounds."""
    statement, controls = without_angle_bounds(solution.statement), solution.trajectory.controls.copy()
    rows = hamiltonian_of(statement.model).free_angles(statement.lower, statement.upper)
    controls[:, rows] = np.unwrap(controls[:, rows], axis=0)
    return replace(solution, statement=statement, trajectory=replace(solution.trajectory, controls=controls))


def wrapped(solution: Solution, statement: Statement) -> Solution:
    """Back within the bounds of `statement`, and continuous where those allow."""
    controls = unwrapped(solution).trajectory.controls
    for row in hamiltonian_of(statement.model).free_angles(statement.lower, statement.upper):
        low, high, angles = statement.lower[row], statement.upper[row], controls[:, row]
        if angles.min() < low or angles.max() > high:
            first = low if np.isfinite(low) else high - 2 * np.pi
            controls[:, row] = np.minimum(first + (angles - first) % (2 * np.pi), high)
    return replace(solution, statement=statement, trajectory=replace(solution.trajectory, controls=controls))
