"""Expressions evaluated at many points: by CasADi at first, and as machine code once that pays."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import UnsupportedError
from ocp.statement import Array, evaluate
from ocp.symbolic.expressions import stack

_POINTS_TO_PAY = 30_000  # compiling an operation takes about as long as interpreting it this often


class Kernel:
    """A function of many points, whose results are stacks of matrices.

    The first argument has a row for each point; the others may have one row for all.
    """

    def __init__(self, name: str, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> None:
        self._shapes = [each.shape for each in outputs]
        self._places: list[Any] = [
            np.ravel_multi_index(each.sparsity().get_triplet(), each.shape) if each.nnz() else [] for each in outputs
        ]
        self._edges = np.cumsum([each.nnz() for each in outputs])[:-1]
        values = stack([ca.sparsity_cast(each, ca.Sparsity.dense(each.nnz())) for each in outputs if each.nnz()])
        self._function = ca.Function(name, list(inputs), [values], {"cse": True})
        self._points: float = 0

    def __call__(self, *arguments: Array) -> list[Array]:
        count = len(arguments[0])
        self._points += count
        values = self._compiled(arguments) if self._points > _POINTS_TO_PAY else None
        values = evaluate(self._function, count, *arguments)[0] if values is None else values
        results = []
        for shape, places, own in zip(self._shapes, self._places, np.split(values, self._edges, axis=1), strict=True):
            dense = np.zeros((count, shape[0] * shape[1]))
            dense[:, places] = own
            results.append(dense.reshape(count, *shape))
        return results

    def _compiled(self, arguments: Sequence[Array]) -> Array | None:
        from formulations.machine_code.mapping import run_compiled

        sources = np.hstack([np.broadcast_to(each, (len(arguments[0]), each.shape[-1])) for each in arguments])
        try:
            return run_compiled(self._function, np.ascontiguousarray(sources, float))
        except UnsupportedError:
            self._points = -np.inf
            return None
