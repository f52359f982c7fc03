"""A quick solve by collocation on a coarse mesh, good enough to rank one first guess against another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formulations.direct import postprocessing, settings
from formulations.direct.angles import with_continuous_angles
from formulations.direct.blocks import Termination
from formulations.direct.error_estimate import interval_errors
from formulations.direct.mesh import Mesh, free_mesh
from formulations.direct.schemes import COLLOCATION, Formulation
from formulations.direct.transcription import MeshSolution, solve_on_meshes
from formulations.numerics.equidistribution import interval_counts, lay_nodes
from ocp import budget
from ocp.solution import Trajectory
from ocp.statement import Statement

TOLERANCE = 3e-2  # the sum of the intervals' errors: with more, a path may gain by stepping over a close approach
_PASSES = 4
_LEAST_SHARE = 0.3  # of a guessed duration, on the first pass


class CoarseSolution(NamedTuple):
    phases: list[MeshSolution]
    is_converged: bool


@np.errstate(all="ignore")
def solve_coarsely(
    statements: Sequence[Statement],
    meshes: Sequence[Mesh],
    guesses: Sequence[Trajectory],
    work: float,
    ceiling: float = np.inf,
) -> CoarseSolution | None:
    """Refine only where the error asks for it. None if IPOPT fails, or if a mesh that is too coarse costs `ceiling`.

    At a flat optimum IPOPT can wander until it is stopped. Its path is then given if it is nearly feasible.
    """
    spent, form = budget.current(), Formulation(COLLOCATION, least_share=_LEAST_SHARE)
    most_work = min(spent.work_done + work, spent.most_work)
    for _ in range(_PASSES):
        if (left := most_work - spent.work_done) <= 0:
            break
        found = solve_on_meshes(statements, form, meshes, guesses, settings.IPOPT | settings.SEARCH, left)
        is_converged = found[0].termination is Termination.CONVERGED
        if not (is_converged or sum(sum(each.violations.values()) for each in found) < TOLERANCE):
            break
        found = [with_continuous_angles(each) for each in found]
        errors = [interval_errors(each) for each in found]
        if not is_converged:
            return CoarseSolution(found, False) if sum(each.sum() for each in errors) < 10 * TOLERANCE else None
        is_exact = form.exact_directions or not any(map(postprocessing.relaxation_matters, found))
        is_held = any(
            each.mesh.nodes[-1] < 1.01 * form.least_share * guess.duration
            for each, guess in zip(found, guesses, strict=True)
        )
        if is_exact and not is_held and sum(each.sum() for each in errors) < TOLERANCE:
            return CoarseSolution(found, True)
        if sum(each.cost for each in found) > ceiling and not is_held:
            break
        form = form._replace(least_share=0.0, exact_directions=form.exact_directions or not is_exact)
        counts = (interval_counts(each, COLLOCATION.order, TOLERANCE / 30 / len(errors)) for each in errors)
        meshes = [
            free_mesh(lay_nodes(each.mesh.nodes, np.clip(own, 0.9, 4)), each.mesh.pins.shape[1])
            for each, own in zip(found, counts, strict=True)
        ]
        guesses = [postprocessing.trajectory_of(each) for each in found]
    return None
