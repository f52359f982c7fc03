"""Meshes by equidistribution (de Boor 1973): every interval gets the same share of a density's integral."""

import itertools

import numpy as np

from ocp.statement import Array


def interval_counts(errors: Array, order: int, tolerance: float) -> Array:
    """Into how many parts to cut each interval, so that the parts' errors are equal and add up to `tolerance`.

    An interval's error is taken to vary as its length to the power `order` + 1.
    """
    needs = errors ** (1 / (order + 1))
    return needs * (needs.sum() / tolerance) ** (1 / order)


def equidistribute(edges: Array, cumulative: Array, intervals: int, span: Array | None = None) -> Array:
    """The nodes that cut `cumulative`, a density's integral at `edges`, into equal parts: all of it, or its `span`."""
    low, high = cumulative[[0, -1]] if span is None else span
    return np.interp(np.linspace(low, high, intervals + 1), cumulative, edges)


def lay_nodes(edges: Array, counts: Array, breaks: Array | tuple[()] = (), least: int = 1) -> Array:
    """Nodes with about `counts` intervals between successive `edges`.

    There is a node on each of the `breaks`, and there are at least `least` intervals between two of them.
    """
    cumulative = np.concatenate([[0], np.cumsum(counts)])
    stops = np.unique([edges[0], *breaks, edges[-1]])
    nodes = [stops[:1]]
    for begin, end in itertools.pairwise(stops):
        span = np.interp([begin, end], edges, cumulative)
        intervals = max(least, int(np.ceil(span[1] - span[0] - 0.1)))
        nodes += [equidistribute(edges, cumulative, intervals, span)[1:-1], np.array([end])]
    return np.concatenate(nodes)
