"""A nonlinear programme made of repeated blocks, solved by IPOPT.

Derivatives are taken once for a block, not for the whole mesh, so building a programme takes milliseconds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ocp import budget
from ocp.statement import Array

_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt.sb": "yes",
    "ipopt.print_level": 0,
    "ipopt.option_file_name": "",  # or a stray ipopt.opt in the user's folder changes the answer
}

# What an iteration costs, in the budget's unit: fitted to timings of slow solves, of which most goes into MUMPS.
_WORK_PER_ITERATION, _WORK_PER_ROW, _WORK_PER_OPERATION = 2e-4, 3e-6, 7e-9
_COMPILED_GAIN = 8
_SET_UP_ITERATIONS = 5
_RUNAWAY = 2  # seconds for each unit of work, for factors that fill in: IPOPT's counts do not show that


class Block:
    """A cost and rows of conditions in a few variables, with their derivatives.

    Compiling those pays where the block serves many solves, and has thousands of copies or of operations.
    """

    def __init__(
        self, variables: ca.SX, parameters: ca.SX, cost: ca.SX, rows: ca.SX, is_compiled: bool = False
    ) -> None:
        self.is_compiled = is_compiled
        cost, rows = ca.cse([ca.densify(cost), ca.densify(rows)])
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
        inputs = [variables, parameters]
        hessian = ca.hessian(weight * cost + ca.dot(multipliers, rows), variables)[0]
        self.has_cost = not cost.is_zero()
        self.cost = ca.Function("cost", inputs, [cost])
        self.rows = ca.Function("rows", inputs, [rows])
        self.gradient = ca.Function("gradient", inputs, [ca.sparsify(ca.gradient(cost, variables).T)])
        self.jacobian = ca.Function("jacobian", inputs, [ca.jacobian(rows, variables)])
        self.hessian = ca.Function("hessian", [*inputs, weight, multipliers], [hessian], {"cse": is_compiled})


@dataclass(frozen=True, eq=False)
class Copies:
    """Copies of a block. Their variables, end to end, are `gather @ unknowns + offset`; all rows are at most zero."""

    block: Block
    gather: Any
    offset: Array
    row_scale: Array  # (copies, rows)
    is_equality: Array
    parameters: Array | None = None  # a row for each copy, in place of the shared ones

    def variables(self, unknowns: Array) -> Array:
        return (self.gather @ unknowns + self.offset).reshape(len(self.row_scale), -1)


class Sums(NamedTuple):
    """Rows in place of the copies' own: `of_rows @ (all of those) + of_unknowns @ unknowns + offset`."""

    of_rows: Any
    of_unknowns: Any
    offset: Array
    is_equality: Array


class Optimum(NamedTuple):
    status: str
    unknowns: Array
    cost: float
    rows: list[Array]  # scaled, for each group of copies; or the sums
    multipliers: list[Array]  # of the unscaled rows and cost
    iterations: int


def _matrix(matrix: Any) -> ca.DM:
    matrix = sparse.csc_matrix(matrix)
    matrix.sum_duplicates()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)


def _block_diagonal(mapped: ca.MX, single: ca.Sparsity, count: int) -> ca.MX:
    return ca.sparsity_cast(mapped, ca.diagcat(*[single] * count))


def minimise(
    groups: list[Copies],
    parameters: Array,
    cost_scale: float,
    first: Array,
    bounds: Array,
    options: dict[str, Any],
    work: float,
    sums: Sums | None = None,
) -> Optimum:
    """Run IPOPT from `first`, with the unknowns within `bounds`, an array of two columns, for at most `work`."""
    unknowns, nothing, weight = ca.MX.sym("w", len(first)), ca.MX.sym("p", 0), ca.MX.sym("weight")
    edges = np.cumsum([0, *(group.row_scale.size for group in groups)])
    multipliers = ca.MX.sym("multipliers", len(sums.offset) if sums else int(edges[-1]))
    by_copy = ca.mtimes(_matrix(sums.of_rows.T), multipliers) if sums else multipliers
    cost, gradient, hessian = ca.MX(0), ca.MX(1, len(first)), ca.MX(len(first), len(first))
    rows, jacobians, alive = [], [], []

    def mapped(block: Block, function: ca.Function, count: int) -> ca.Function:
        if not block.is_compiled:
            return function.map(count)
        from formulations.machine_code.mapping import CompiledMap

        alive.append(CompiledMap(function, count))
        return alive[-1]

    for group, own in zip(groups, ca.vertsplit(by_copy, edges.tolist()), strict=True):
        block, count, gather = group.block, len(group.row_scale), _matrix(group.gather)
        inverse_scale = ca.DM(1 / group.row_scale.ravel())
        inputs = (
            ca.reshape(ca.mtimes(gather, unknowns) + group.offset, -1, count),
            (parameters if group.parameters is None else group.parameters.T),
        )
        if block.has_cost:
            cost += ca.sum2(block.cost.map(count)(*inputs)) / cost_scale
            gradient += ca.mtimes(block.gradient.map(count)(*inputs), gather / cost_scale)
        rows.append(ca.vec(mapped(block, block.rows, count)(*inputs)) * inverse_scale)
        local = _block_diagonal(mapped(block, block.jacobian, count)(*inputs), block.jacobian.sparsity_out(0), count)
        jacobians.append(ca.mtimes(ca.diag(inverse_scale), ca.mtimes(local, gather)))
        bends = mapped(block, block.hessian, count)(
            *inputs, weight / cost_scale, ca.reshape(own * inverse_scale, -1, count)
        )
        hessian += ca.mtimes(gather.T, ca.mtimes(_block_diagonal(bends, block.hessian.sparsity_out(0), count), gather))
    all_rows, jacobian = ca.vertcat(*rows), ca.vertcat(*jacobians)
    is_equality = sums.is_equality if sums else np.concatenate([group.is_equality.ravel() for group in groups])
    if sums:
        all_rows = (
            ca.mtimes(_matrix(sums.of_rows), all_rows) + ca.mtimes(_matrix(sums.of_unknowns), unknowns) + sums.offset
        )
        jacobian = ca.mtimes(_matrix(sums.of_rows), jacobian) + _matrix(sums.of_unknowns)
    derivatives = {
        "grad_f": ca.Function("grad_f", [unknowns, nothing], [cost, ca.densify(gradient.T)]),
        "jac_g": ca.Function("jac_g", [unknowns, nothing], [all_rows, jacobian]),
        "hess_lag": ca.Function("hess_lag", [unknowns, nothing, weight, multipliers], [ca.triu(hessian)]),
    }
    spent = budget.current()
    operations = sum(
        group.block.hessian.n_instructions() * len(group.row_scale) / (_COMPILED_GAIN if group.block.is_compiled else 1)
        for group in groups
    )
    iteration_work = (
        _WORK_PER_ITERATION + _WORK_PER_ROW * (len(first) + len(is_equality)) + _WORK_PER_OPERATION * operations
    )
    options = options | {
        "max_iter": int(np.clip(work / iteration_work, 1, options["max_iter"])),
        "max_wall_time": float(np.clip(spent.seconds_left, 1e-6, _RUNAWAY * max(work, 1))),
    }
    settings = _QUIET | derivatives | {f"ipopt.{name}": value for name, value in options.items()}
    solver = ca.nlpsol("direct", "ipopt", {"x": unknowns, "p": nothing, "f": cost, "g": all_rows}, settings)
    found = solver(x0=first, lbx=bounds[:, 0], ubx=bounds[:, 1], lbg=np.where(is_equality, 0, -np.inf), ubg=0)
    if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
        raise KeyboardInterrupt
    refactorised = np.count_nonzero(solver.stats().get("iterations", {}).get("regularization_size", ()))
    spent.work_done += iteration_work * (solver.stats()["iter_count"] + refactorised + _SET_UP_ITERATIONS)

    def by_group(name: str) -> list[Array]:
        values = found[name].full().ravel()
        parts = np.split(sums.of_rows.T @ values if sums else values, edges[1:-1])
        return [part.reshape(group.row_scale.shape) for part, group in zip(parts, groups, strict=True)]

    return Optimum(
        status=solver.stats()["return_status"],
        unknowns=found["x"].full().ravel(),
        cost=float(found["f"]) * cost_scale,
        rows=[found["g"].full().ravel()] if sums else by_group("g"),
        multipliers=[
            part * cost_scale / group.row_scale for part, group in zip(by_group("lam_g"), groups, strict=True)
        ],
        iterations=solver.stats()["iter_count"],
    )
