"""Candidate arc structures for a direct seed, whose mesh blurs them. `repair.py` restores an arc dropped wrongly."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.solution import INTERIOR, LEVELS, LOWER, UPPER, Arc, Solution, resample
from ocp.symbolic.hamiltonian import hamiltonian_of

_SLIVER = 0.012  # of the duration


def likely_structures(seed: Solution) -> Iterator[tuple[Arc, ...]]:
    """The seed's own arcs, then simpler ones."""
    yield seed.arcs
    if (trimmed := _without_slivers(seed.arcs)) != seed.arcs:
        yield trimmed
    if (rounded := _without_slivers(tuple(_on_bounds(seed, arc) for arc in seed.arcs))) != trimmed:
        yield rounded


def _without_slivers(arcs: tuple[Arc, ...]) -> tuple[Arc, ...]:
    """Merge very short arcs into the one before. Most are only a junction that falls between two nodes."""
    kept = [arcs[0]]
    for arc in arcs[1:]:
        goes_on = (arc.controls, arc.constraint) == (kept[-1].controls, kept[-1].constraint)
        if goes_on or arc.end - arc.start < _SLIVER * arcs[-1].end:
            kept[-1] = replace(kept[-1], end=arc.end)
        else:
            kept.append(arc)
    return tuple(kept)


def _on_bounds(seed: Solution, arc: Arc) -> Arc:
    """Put linear controls on their nearer bounds. IPOPT leaves one with little effect between them, as if singular."""
    statement, path = seed.statement, seed.trajectory
    means = resample(np.linspace(arc.start, arc.end, 11)[1:-1], path.time, path.controls).mean(axis=0)
    levels = dict(arc.controls)
    for control in hamiltonian_of(statement.model).switched:
        if arc.constraint is None and levels[control.name] == LEVELS[INTERIOR]:
            row = control.offset
            is_high = statement.upper[row] - means[row] < means[row] - statement.lower[row]
            levels[control.name] = LEVELS[UPPER if is_high else LOWER]
    return replace(arc, controls=levels)
