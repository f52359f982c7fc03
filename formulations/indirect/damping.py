"""The damped Newton step, which all the indirect solvers take.

A fraction of Newton's step is accepted if it shrinks the residuals, or else if it shrinks the simplified Newton
correction, which is the step that the same Jacobian gives at the new point. The second is the natural monotonicity test
(Deuflhard 2004, chapter 3), and does not depend on how the residuals are scaled.
"""

import math
from collections.abc import Callable
from typing import TypeVar

Point = TypeVar("Point")


def has_shrunk(new: float, old: float, damping: float) -> bool:
    """Whether a norm has fallen enough for this fraction of a step. Compiled code calls it too."""
    return new < (1 - damping / 4) * old


def damped_step(
    move: Callable[[float], Point | None],
    residual_norm: Callable[[Point], float],
    correction_norm: Callable[[Point], float],
    norms: tuple[float, float],
    damping: float,
    shrink: float,
    least: float,
) -> tuple[Point | None, float]:
    """Backtrack from `damping` by the factor `shrink`. Returns the first point that is accepted, and its damping.

    `move` gives the point after a fraction of Newton's step, or None if that is not admissible. `norms` are those of
    the residuals and of the full step, before moving. The point returned is None if the damping falls to `least`.
    """
    while damping > least:
        if (point := move(damping)) is not None:
            residual = residual_norm(point)
            if has_shrunk(residual, norms[0], damping) or (
                residual < math.inf and has_shrunk(correction_norm(point), norms[1], damping)
            ):
                return point, damping
        damping *= shrink
    return None, damping
