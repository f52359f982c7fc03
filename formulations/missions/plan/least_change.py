"""The least change that meets a few dense equations and many sparse inequalities: a quadratic programme."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from formulations.direct.blocks import QUIET, casadi_matrix
from formulations.missions.plan.timeline import TimeLimits
from ocp import budget
from ocp.statement import Array

_MOST_PENALTY = 1e7  # on an equation's error, beside the change that would remove it
_PENALTY = 1e5  # on an error of one in the equations as given
_IPOPT = {"tol": 1e-9, "max_iter": 80, "mu_strategy": "adaptive", "bound_relax_factor": 0.0}
_IPOPT |= dict.fromkeys(("hessian_constant", "jac_c_constant", "jac_d_constant"), "yes")


class Inequalities(NamedTuple):
    """lower <= matrix @ x <= upper."""

    matrix: sparse.csr_array
    lower: Array
    upper: Array


def rules_on_times(times: Array, limits: TimeLimits, ends_with_a_burn: bool) -> Inequalities:
    """For `times` that are each burn's start and stop, and then the flight's end, and for others near them."""
    count = len(times) // 2
    spells = sparse.csr_array(sparse.eye_array(2 * count, len(times), k=1) - sparse.eye_array(2 * count, len(times)))
    lower, upper = np.tile([limits.shortest, limits.gap], count), np.tile([limits.longest, np.inf], count)
    lower[-1], upper[-1] = (0, 0) if ends_with_a_burn else (limits.guard, np.inf)
    if limits.duty_cycle < 1:
        excess = sparse.csr_array([np.append(np.tile([-1, 1], count), -limits.duty_cycle)])
        spells, lower, upper = (
            sparse.vstack([spells, excess]),
            np.append(lower, -np.inf),
            np.append(upper, -limits.guard),
        )
    if not limits.window:
        return Inequalities(spells, lower, upper)
    # The duty cycle holds if from each burn on, some run of burns is short enough, and the gaps after them long enough.
    most, own = limits.window - limits.rest, np.arange(count)
    burnt = np.append(0, np.cumsum(np.diff(times)[::2]))
    rested = np.concatenate([[0], np.cumsum(np.diff(times)[1:-1:2]), [np.inf]])
    choices = (np.searchsorted(burnt, burnt[:-1] + most) - np.array([[1], [0]])).clip(own + 1, count)
    room = np.minimum(most - burnt[choices] + burnt[:-1], rested[choices] - rested[:-1] - limits.rest)
    past = choices[room.argmax(axis=0), own]
    members = np.concatenate([np.arange(*run) for run in zip(own, past, strict=True)])
    runs = sparse.csr_array((np.ones(len(members)), members, np.append(0, np.cumsum(past - own))), (count, count))
    matrix = sparse.vstack([spells, runs @ spells[::2], (runs @ spells[1::2])[past < count]], "csr")
    lower = np.concatenate([lower, np.full(count, -np.inf), np.full(sum(past < count), limits.rest)])
    return Inequalities(
        matrix, lower, np.concatenate([upper, np.full(count, most), np.full(sum(past < count), np.inf)])
    )


def least_change(slopes: Array, wanted: Array, bounds: Array, rules: Inequalities) -> Array | None:
    """The least x within its bounds and the rules that brings `slopes @ x` to `wanted`, or as near as it can.

    None if the rules cannot be met.
    """
    left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
    weights = np.sqrt(np.minimum(_PENALTY * sizes**2, _MOST_PENALTY))
    rows, goals = weights[:, None] * right, weights * (left.T @ wanted) / (sizes + 1e-300)
    free = rows.T @ (goals / (1 + weights**2))
    if all(((low <= x) & (x <= high)).all() for x, low, high in ((free, *bounds), (rules[0] @ free, *rules[1:]))):
        return free
    budget.current().check()
    count, errors = len(free), len(goals)
    blocks = [[sparse.csr_array(right), sparse.diags_array(-1 / (weights + 1e-9))], [rules.matrix, None]]
    matrix, x = casadi_matrix(sparse.block_array(blocks)), ca.MX.sym("x", count + errors)
    goals, nothing = goals / (weights + 1e-9), ca.MX.sym("p", 0)
    settings = QUIET | {f"ipopt.{name}": value for name, value in _IPOPT.items()}
    settings["jac_g"] = ca.Function("jac_g", [x, nothing], [matrix @ x, ca.MX(matrix)])
    solver = ca.nlpsol("correction", "ipopt", {"x": x, "p": nothing, "f": ca.sumsqr(x) / 2, "g": matrix @ x}, settings)
    lower, upper = np.append(bounds, np.outer([-np.inf, np.inf], np.ones(errors)), axis=1)
    found = solver(x0=0, lbx=lower, ubx=upper, lbg=np.append(goals, rules.lower), ubg=np.append(goals, rules.upper))
    if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
        raise KeyboardInterrupt
    change = found["x"].full().ravel()[:count]
    values = rules.matrix @ change
    return change if ((values > rules.lower - 1e-3) & (values < rules.upper + 1e-3)).all() else None
