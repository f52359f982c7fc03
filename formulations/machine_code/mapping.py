"""A CasADi function compiled, and mapped over many columns as `Function.map` would do it in the interpreter."""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from formulations.machine_code.equations import Equation, compile_functions
from formulations.machine_code.jit import call, entry_point
from ocp.statement import Array

_LONGEST_OPTIMISED = 6000  # operations: more than usual, since a map runs so often


@entry_point
def _run(address: int, sources: Array, results: Array) -> None:
    for row in range(len(sources)):
        call(address, sources[row], sources[row], results[row], 0)


@lru_cache(maxsize=256)
def _address(function: ca.Function) -> int:
    inputs = function.sx_in()
    values = ca.vertcat(ca.SX(0, 1), *function(*inputs).nonzeros())
    return compile_functions(ca.vertcat(*inputs), ca.SX.sym("unused"), [Equation(values, False)], _LONGEST_OPTIMISED)[0]


def run_compiled(function: ca.Function, sources: Array) -> Array:
    """Evaluate `function` at each row of `sources`, which holds all its inputs end to end."""
    results = np.zeros((len(sources), function.nnz_out(0)))
    _run(_address(function), sources, results)
    return results


class CompiledMap(ca.Callback):
    """A compiled map of a function of column vectors with one output. Keep a reference to it while CasADi uses it."""

    def __init__(self, function: ca.Function, count: int) -> None:
        super().__init__()
        self._function, self._count, self._address = function, count, _address(function)
        self._edges = np.cumsum([0, *(function.nnz_in(k) for k in range(function.n_in()))])
        self._sources, self._results = np.zeros((count, self._edges[-1])), np.zeros((count, function.nnz_out(0)))
        _run(self._address, self._sources[:0], self._results[:0])  # compiled here, and not inside CasADi's call
        self.construct("compiled_map", {})

    def get_n_in(self) -> int:
        return self._function.n_in()

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._function.nnz_in(index), self._count)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.repmat(self._function.sparsity_out(0), 1, self._count)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        for first, stop, argument in zip(self._edges, self._edges[1:], arguments, strict=False):
            if stop > first:
                self._sources[:, first:stop] = np.frombuffer(argument).reshape(self._count, -1)
        _run(self._address, self._sources, self._results)
        np.frombuffer(results[0])[:] = self._results.ravel()
        return 0
