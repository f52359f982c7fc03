"""A sparse nonlinear programme made of repeated blocks, solved by IPOPT (Wächter and Biegler 2006).

Derivatives are taken once for a block, not for the whole mesh, so building a programme takes milliseconds.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ocp import budget
from ocp.statement import Array

QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "inputs_check": False,  # or CasADi prints what IPOPT's status says anyway
    "no_nlp_grad": True,
    "ipopt.sb": "yes",
    "ipopt.print_level": 0,
    "ipopt.option_file_name": "",  # or a stray ipopt.opt in the user's folder changes the answer
}

# The cost of an iteration in the budget's unit, fitted to timings of slow solves. Most of it is spent in MUMPS.
_WORK_PER_ITERATION, _WORK_PER_ROW, _WORK_PER_OPERATION = 2e-4, 3e-6, 7e-9
_COMPILED_GAIN = 8
_SET_UP_ITERATIONS = 5
_CONSTANT_ROW_SLACK = 1e-6
_SECONDS_PER_WORK = 2  # a backstop on the clock, since fill-in of the factors does not show in the iteration count


class Block:
    """A cost and constraint rows in a few variables, with their first and second derivatives.

    `is_compiled` turns them into machine code. That pays if the block serves many solves, and has thousands of copies
    or of operations.

    `dense` gives the first rows and columns in which the Jacobian is declared dense. MUMPS then factorises one front
    for each copy, and not dozens of tiny ones, whose overhead would be most of its time.
    """

    def __init__(
        self,
        variables: ca.SX,
        parameters: ca.SX,
        cost: ca.SX,
        rows: ca.SX,
        is_compiled: bool = False,
        dense: tuple[int, int] = (0, 0),
    ) -> None:
        self.is_compiled = is_compiled
        cost, rows = ca.cse([ca.densify(cost), ca.densify(rows)])
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
        inputs = [variables, parameters]
        hessian = ca.hessian(weight * cost + ca.dot(multipliers, rows), variables)[0]
        jacobian = ca.jacobian(rows, variables)
        jacobian[: dense[0], : dense[1]] = ca.densify(jacobian[: dense[0], : dense[1]])
        self.has_cost = not cost.is_zero()
        self.cost = ca.Function("cost", inputs, [cost])
        self.rows = ca.Function("rows", inputs, [rows])
        self.gradient = ca.Function("gradient", inputs, [ca.sparsify(ca.gradient(cost, variables).T)])
        self.jacobian = ca.Function("jacobian", inputs, [jacobian])
        self.hessian = ca.Function("hessian", [*inputs, weight, multipliers], [hessian], {"cse": is_compiled})


@dataclass(frozen=True, eq=False)
class Copies:
    """Copies of a block, whose concatenated variables are `gather @ unknowns + offset`.

    Each row must be at most zero, or exactly zero where `is_equality`.
    """

    block: Block
    gather: Any
    offset: Array
    row_scale: Array  # (copies, rows)
    is_equality: Array
    parameters: Array | None = None  # a row for each copy, in place of the shared ones
    is_ignored: Array | None = None  # for each row of a copy

    @property
    def ignored(self) -> Array:
        return np.broadcast_to(False if self.is_ignored is None else self.is_ignored, self.row_scale.shape)

    def variables(self, unknowns: Array) -> Array:
        return (self.gather @ unknowns + self.offset).reshape(len(self.row_scale), -1)


class Sums(NamedTuple):
    """Linear combinations that replace the copies' rows: `of_rows @ rows + of_unknowns @ unknowns + offset`."""

    of_rows: Any
    of_unknowns: Any
    offset: Array
    is_equality: Array


class Termination(Enum):
    """How a run of IPOPT ended."""

    CONVERGED = auto()
    INFEASIBLE = auto()
    INTERRUPTED = auto()
    STOPPED = auto()  # by a limit of ours
    FAILED = auto()


_TERMINATIONS = {
    "Solve_Succeeded": Termination.CONVERGED,
    "Solved_To_Acceptable_Level": Termination.CONVERGED,
    "Infeasible_Problem_Detected": Termination.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Termination.STOPPED,
    "Maximum_WallTime_Exceeded": Termination.STOPPED,
    "NonIpopt_Exception_Thrown": Termination.INTERRUPTED,  # how CasADi reports Ctrl-C
}


class Optimum(NamedTuple):
    """IPOPT's last iterate, whether it converged or not."""

    termination: Termination
    status: str  # in IPOPT's own words, for messages
    unknowns: Array
    cost: float
    rows: list[Array]  # scaled, for each group of copies; or the sums
    multipliers: list[Array]  # of the unscaled rows and cost
    iterations: int


def casadi_matrix(matrix: Any) -> ca.DM:
    matrix = sparse.csc_matrix(matrix)
    matrix.sum_duplicates()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)


def _merged(groups: list[Copies], parameters: Array) -> Copies:
    """Join groups of the same block into one, so that a programme of many phases maps each block once."""
    if len(groups) == 1:
        return groups[0]
    each_copy = [
        np.tile(parameters, (len(group.row_scale), 1)) if group.parameters is None else group.parameters
        for group in groups
    ]
    stacked = (np.concatenate([getattr(g, name) for g in groups]) for name in ("offset", "row_scale", "is_equality"))
    offset, row_scale, is_equality = stacked
    gather = sparse.vstack([group.gather for group in groups])
    ignored = np.vstack([group.ignored for group in groups])
    return Copies(groups[0].block, gather, offset, row_scale, is_equality, np.vstack(each_copy), ignored)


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
    """Run IPOPT from the point `first`, and stop once it has spent `work`, in the budget's unit.

    `bounds` has a row for each unknown, with its lower and its upper bound.
    """
    batches: dict[Block | Copies, list[Copies]] = {}
    for group in groups:
        batches.setdefault(group if sums else group.block, []).append(group)  # sums rely on the order of the rows
    given, groups = groups, [_merged(batch, parameters) for batch in batches.values()]
    unknowns, nothing, weight = ca.MX.sym("w", len(first)), ca.MX.sym("p", 0), ca.MX.sym("weight")
    edges = np.cumsum([0, *(group.row_scale.size for group in groups)])
    multipliers = ca.MX.sym("multipliers", len(sums.offset) if sums else int(edges[-1]))
    inverse_scale = ca.DM(1 / np.concatenate([group.row_scale.ravel() for group in groups]))
    by_copy = (ca.mtimes(casadi_matrix(sums.of_rows.T), multipliers) if sums else multipliers) * inverse_scale
    gather = casadi_matrix(sparse.vstack([group.gather for group in groups]))
    variables = ca.mtimes(gather, unknowns) + np.concatenate([group.offset for group in groups])
    cost, gradients, rows, jacobians, hessians, kept_alive = ca.MX(0), [], [], [], [], []

    def mapped(block: Block, function: ca.Function, count: int) -> ca.Function:
        if not block.is_compiled:
            return function.map(count)
        from formulations.machine_code.mapping import CompiledMap

        kept_alive.append(CompiledMap(function, count))
        return kept_alive[-1]

    def diagonal(block: Block, function: ca.Function, count: int, *inputs: Any) -> ca.MX:
        pattern = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
        return ca.sparsity_cast(mapped(block, function, count)(*inputs), pattern) if pattern.nnz() else ca.MX(pattern)

    own_variables = ca.vertsplit(variables, np.cumsum([0, *(len(group.offset) for group in groups)]).tolist())
    for group, local, own in zip(groups, own_variables, ca.vertsplit(by_copy, edges.tolist()), strict=True):
        block, count = group.block, len(group.row_scale)
        inputs = ca.reshape(local, -1, count), (parameters if group.parameters is None else group.parameters.T)
        if block.has_cost:
            cost += ca.sum2(block.cost.map(count)(*inputs)) / cost_scale
        gradients.append(block.gradient.map(count)(*inputs) if block.has_cost else ca.MX(1, local.numel()))
        rows.append(ca.vec(mapped(block, block.rows, count)(*inputs)))
        jacobians.append(diagonal(block, block.jacobian, count, *inputs))
        hessians.append(diagonal(block, block.hessian, count, *inputs, weight / cost_scale, ca.reshape(own, -1, count)))
    gradient = ca.mtimes(ca.horzcat(*gradients), gather / cost_scale)
    hessian = ca.mtimes(gather.T, ca.mtimes(ca.diagcat(*hessians), gather))
    all_rows = ca.vertcat(*rows) * inverse_scale
    jacobian = ca.mtimes(ca.diag(inverse_scale), ca.mtimes(ca.diagcat(*jacobians), gather))
    is_equality = sums.is_equality if sums else np.concatenate([group.is_equality.ravel() for group in groups])
    if sums:
        of_rows, of_unknowns = casadi_matrix(sums.of_rows), casadi_matrix(sums.of_unknowns)
        all_rows = ca.mtimes(of_rows, all_rows) + ca.mtimes(of_unknowns, unknowns) + sums.offset
        jacobian = ca.mtimes(of_rows, jacobian) + of_unknowns
    # A constant row, such as a constraint on a fixed end, is left out if it holds: its multiplier would be arbitrary.
    evaluate_rows = ca.Function("rows", [unknowns], [all_rows])
    values = evaluate_rows(first).full().ravel()
    is_constant = np.bincount(jacobian.sparsity().row(), minlength=len(is_equality)) == 0
    is_left_out = is_constant & (np.where(is_equality, np.abs(values), values) <= _CONSTANT_ROW_SLACK)
    if not sums:
        is_left_out |= np.concatenate([group.ignored.ravel() for group in groups])
    kept = np.flatnonzero(~is_left_out)
    if is_left_out.any():
        choice, own = casadi_matrix(sparse.eye(len(is_equality), format="csr")[kept]), ca.MX.sym("own", len(kept))
        hessian = ca.Function("hessian", [unknowns, weight, multipliers], [hessian])(unknowns, weight, choice.T @ own)
        all_rows, jacobian, multipliers = ca.mtimes(choice, all_rows), ca.mtimes(choice, jacobian), own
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
    iteration_work = _WORK_PER_ITERATION + _WORK_PER_ROW * (len(first) + len(kept)) + _WORK_PER_OPERATION * operations
    options = options | {
        "max_iter": int(np.clip(work / iteration_work, 1, options["max_iter"])),
        "max_wall_time": float(np.clip(spent.seconds_left, 1e-6, _SECONDS_PER_WORK * max(work, 1))),
    }
    settings = QUIET | derivatives | {f"ipopt.{name}": value for name, value in options.items()}
    solver = ca.nlpsol("direct", "ipopt", {"x": unknowns, "p": nothing, "f": cost, "g": all_rows}, settings)
    found = solver(x0=first, lbx=bounds[:, 0], ubx=bounds[:, 1], lbg=np.where(is_equality[kept], 0, -np.inf), ubg=0)
    found_rows, found_multipliers = evaluate_rows(found["x"]).full().ravel(), np.zeros(len(is_equality))
    found_multipliers[kept] = found["lam_g"].full().ravel()
    stats = solver.stats()
    if (termination := _TERMINATIONS.get(stats["return_status"], Termination.FAILED)) is Termination.INTERRUPTED:
        raise KeyboardInterrupt
    refactorised = np.count_nonzero(stats.get("iterations", {}).get("regularization_size", ()))
    spent.corrections += int(refactorised)
    counted = iteration_work * (stats["iter_count"] + refactorised + _SET_UP_ITERATIONS)
    spent.work_done += max(counted, work) if stats["return_status"] == "Maximum_WallTime_Exceeded" else counted

    def by_group(values: Array) -> list[Array]:
        order = [group for batch in batches.values() for group in batch]
        stops = np.cumsum([group.row_scale.size for group in order])
        parts = dict(zip(order, np.split(sums.of_rows.T @ values if sums else values, stops[:-1]), strict=True))
        return [parts[group].reshape(group.row_scale.shape) for group in given]

    return Optimum(
        termination=termination,
        status=stats["return_status"],
        unknowns=found["x"].full().ravel(),
        cost=float(found["f"]) * cost_scale,
        rows=[found_rows] if sums else by_group(found_rows),
        multipliers=[
            part * cost_scale / group.row_scale for part, group in zip(by_group(found_multipliers), given, strict=True)
        ],
        iterations=stats["iter_count"],
    )
