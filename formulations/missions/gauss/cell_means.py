"""The means over the cells round the orbit, as one block of the direct methods' programme.

With a copy of a block for each cell, CasADi would spend longer on adding up their derivatives than IPOPT does on its
steps. Here one cell's functions are compiled, and NumPy adds them up.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from formulations.direct.blocks import Block
from formulations.machine_code.mapping import run_compiled
from ocp.astro.gauss.equations import control_matrix, dwell
from ocp.statement import Array

_BLUNTING = 2e-3  # of the primer, whose direction would otherwise jump where it passes through zero
_COMPILED_GAIN = 12  # over CasADi's interpreter, by whose operations the work is counted


def _mean_size(square: ca.SX, along: ca.SX, across: ca.SX) -> ca.SX:
    """The mean size of a vector from m - c to m + c, given m·m, m·c and c·c; the size of m if it turns little."""
    size = sum(ca.sqrt(square + across + side * along) for side in (-2, 2)) / 2
    ratio = ca.sqrt(across + _BLUNTING**2 / 2) / size
    excess = (ca.atanh(ratio) / ratio - 1) / ratio**2 - 1 / 3
    return (size + (square + (square * across - along**2) * excess / size**2) / size) / 2


def _hessian_through(outer: ca.SX, symbols: ca.SX, inner: ca.SX, variables: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The Hessian and gradient of `outer` with `inner` for its `symbols`. The chain rule halves the operations."""
    factors, slopes = ca.SX.sym("factor", inner.numel()), ca.jacobian(inner, variables)
    bends, rates = ca.substitute(list(ca.hessian(outer, symbols)), [symbols], [inner])
    hessian, gradient = ca.substitute(list(ca.hessian(ca.dot(factors, inner), variables)), [factors], [rates])
    return hessian + slopes.T @ (bends @ slopes), gradient


@cache
def cell_functions(never_idles: bool, count: int) -> tuple[ca.Function, ...]:
    """A cell's terms; those with their Jacobian; and the gradient and upper Hessian of their sum with multipliers.

    They take f, g, the weights and the longitude; the cell's width; and any multipliers. The terms are the local
    changes and the throttle at full thrust, each times the dwell. The changes are the gradient of the primer's size.

    An engine that never idles turns right round where the primer passes through zero, so the mean size over the cell is
    taken. With the direction's mean the changes within reach would form a polygon, on whose flat sides IPOPT wanders.
    """
    variables, width, multipliers = ca.SX.sym("cell", count + 3), ca.SX.sym("width"), ca.SX.sym("multiplier", count + 1)
    place, weights = (variables[0], variables[1], ca.cos(variables[-1]), ca.sin(variables[-1])), variables[2:-1]
    primer, time = control_matrix(*place, count).T @ weights, dwell(*place)
    change = ca.jacobian(primer, variables[-1]) * width / 2
    products = ca.vertcat(ca.sumsqr(primer) + _BLUNTING**2, ca.dot(primer, change), ca.sumsqr(change))
    products = products if never_idles else products[0]
    own, moves, rest = ca.SX.sym("product", products.numel()), ca.SX.sym("move", products.numel()), ca.SX.sym("rest")
    slopes = ca.gradient(_mean_size(*ca.vertsplit(own)) if never_idles else ca.sqrt(own), own)
    changes = -ca.jtimes(products, weights, ca.substitute(slopes, own, products), True)
    terms = ca.cse(time * ca.vertcat(changes, 1))
    inner = ca.vertcat(products, time * ca.jtimes(products, weights, multipliers[:-1]), time * multipliers[-1])
    hessian, gradient = _hessian_through(
        rest - ca.dot(slopes, moves), ca.vertcat(own, moves, rest), ca.cse(inner), variables
    )
    upper = [hessian[row, column] for row, column in np.transpose(np.triu_indices(count + 3)).tolist()]
    return tuple(
        ca.Function("cell", [ca.vertcat(variables, width, *more)], [ca.densify(ca.vertcat(*values))], {"cse": True})
        for values, more in (
            ([terms], []),
            ([terms, ca.vec(ca.jacobian(terms, variables))], []),
            ([gradient, *upper], [multipliers]),
        )
    )


class CellMeans(Block):
    """At every evaluation of the rates: (f, g, weights, the lit arc's start and length, any throttles) -> the means.

    `edges` has a row for each evaluation, in shares of its lit arc. `lengths` are those of the arcs, as guessed.
    """

    def __init__(self, edges: Array, lengths: Array, weight_count: int, has_throttles: bool) -> None:
        self.is_compiled = self.has_cost = False  # its functions are ready to call
        self._functions, self._has_throttles = cell_functions(not has_throttles, weight_count), has_throttles
        self._middles, self._widths = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
        self._arcs, self._terms = self._widths * lengths[:, None], weight_count + 1
        # A cell's longitude is start + middle × length, so a derivative by the length is that by it times the middle.
        self._shared = shared = weight_count + 4
        self._own, self._power = np.minimum(np.arange(shared), shared - 2), np.arange(shared) // (shared - 1)
        self._powers = self._middles[:, None] ** np.arange(3)[:, None]
        upper = np.zeros((shared - 1, shared - 1), int)
        upper[np.triu_indices(shared - 1)] = shared - 1 + np.arange(shared * (shared - 1) // 2)
        self._entries = np.maximum(upper, upper.T)[np.ix_(self._own, self._own)]

        size, each = shared + self._widths.shape[1] * has_throttles, ca.Sparsity.diag(len(edges))
        inputs, rows = [len(edges) * size, 0], len(edges) * self._terms
        arrow = np.minimum.outer(range(size), range(size)) < shared  # the means are linear in the throttles
        jacobian = ca.kron(each, ca.Sparsity.dense(self._terms, size))
        hessian = ca.kron(each, ca.sparsify(ca.DM(arrow.astype(float))).sparsity())
        operations = self._widths.size * self._functions[2].n_instructions() // _COMPILED_GAIN
        self.rows = _InNumpy(self._means, inputs, ca.Sparsity.dense(rows))
        self.jacobian = _InNumpy(self._jacobian, inputs, jacobian)
        self.hessian = _InNumpy(self._hessian, [*inputs, 1, rows], hessian, operations)

    def _by_cell(self, order: int, variables: Array, multipliers: Array | None = None) -> tuple[Array, Array]:
        """The cells' function of this order; and its sums, weighted by throttle, width and each power of the middle."""
        function, shared, shape = self._functions[order], self._shared, self._widths.shape
        variables, sources = variables.reshape(shape[0], -1), np.empty((*shape, function.nnz_in(0)))
        sources[..., :shared] = variables[:, None, :shared]
        sources[..., shared - 2] += self._middles * variables[:, shared - 1, None]
        sources[..., shared - 1] = self._arcs
        if multipliers is not None:
            sources[..., shared:] = multipliers.reshape(shape[0], 1, -1)
        values = run_compiled(function, sources.reshape(self._widths.size, -1)).reshape(*shape, -1)
        shares = self._widths * variables[:, shared:] if self._has_throttles else self._widths
        return values, (self._powers * shares[:, None]) @ values

    def _means(self, variables: Array) -> Array:
        return self._by_cell(0, variables)[1][:, 0]

    def _jacobian(self, variables: Array) -> Array:
        """Column by column, as is the Hessian."""
        values, sums = self._by_cell(1, variables)
        by_shared = sums.reshape(len(sums), 3, -1, self._terms)[:, self._power, 1 + self._own]
        if not self._has_throttles:
            return by_shared
        return np.hstack([by_shared, values[..., : self._terms] * self._widths[..., None]])

    def _hessian(self, variables: Array, _: Array, multipliers: Array) -> Array:
        values, sums = self._by_cell(2, variables, multipliers)
        by_shared = sums[:, np.add.outer(self._power, self._power), self._entries]
        if not self._has_throttles:
            return by_shared
        mixed = values[..., self._own] * self._widths[..., None]
        mixed[..., -1] *= self._middles
        return np.hstack(
            [each.reshape(len(sums), -1) for each in (np.dstack([by_shared, mixed.swapaxes(1, 2)]), mixed)]
        )


class _InNumpy(ca.Callback):
    """A function of column vectors of these sizes, for CasADi. `nonzeros` takes those that are not empty."""

    def __init__(
        self, nonzeros: Callable[..., Array], sizes: list[int], pattern: ca.Sparsity, operations: int = 0
    ) -> None:
        super().__init__()
        self._nonzeros, self._sizes, self._pattern, self._operations = nonzeros, sizes, pattern, operations
        nonzeros(*(np.zeros(size) for size in sizes if size))  # compiled here, and not inside CasADi's call
        self.construct("cell_means", {})

    def n_instructions(self) -> int:
        return self._operations

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        given = (np.frombuffer(each) for each, size in zip(arguments, self._sizes, strict=True) if size)
        with np.errstate(all="ignore"):  # IPOPT steps back from a point that gives no number
            np.frombuffer(results[0])[:] = self._nonzeros(*given).ravel()
        return 0
