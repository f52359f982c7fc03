"""The unknowns of a nonlinear programme."""

from typing import Any

import numpy as np
from scipy import sparse

from ocp.statement import Array


class Unknowns:
    """Allocates scaled unknowns. A physical quantity is scale * unknown + offset."""

    def __init__(self) -> None:
        self.first: list[Array] = []
        self.bounds: list[Array] = []
        self.count = 0

    def add(self, guess: Array, is_free: Array, scale: Any, offset: Any, lower: Any, upper: Any) -> Array:
        """Add an unknown for each free entry of `guess`; the other entries are fixed at their guess.

        Returns the quantities, each as (column, factor, constant) along a new last axis.
        """
        scale, offset, lower, upper = (np.broadcast_to(values, guess.shape) for values in (scale, offset, lower, upper))
        self.first.append(((guess - offset) / scale)[is_free])
        self.bounds.append(np.column_stack([((limit - offset) / scale)[is_free] for limit in (lower, upper)]))
        columns = np.zeros(guess.shape)
        columns[is_free] = self.count + np.arange(is_free.sum())
        self.count += int(is_free.sum())
        return np.stack([columns, scale * is_free, np.where(is_free, offset, guess)], axis=-1)

    @staticmethod
    def values(quantities: Array, found: Array) -> Array:
        return found[quantities[..., 0].astype(int)] * quantities[..., 1] + quantities[..., 2]

    def gather(self, quantities: Array) -> tuple[Any, Array]:
        """The sparse matrix and the offset that give `quantities` from the unknowns."""
        columns, factors, constants = quantities.reshape(-1, 3).T
        rows = np.flatnonzero(factors)
        matrix = sparse.csr_matrix((factors[rows], (rows, columns[rows].astype(int))), (len(factors), self.count))
        return matrix, constants
