"""Continuation past the duration from which the sail alone can close the node gap.

There the gap's costate reaches zero and the sail's switching function vanishes throughout, so its sign cannot show
where the next arc belongs. Any timing of the sail that arrives is then optimal, and one more switch is enough.
"""

import numpy as np

from formulations.indirect.arcs import carve, copy_iterate
from formulations.indirect.driver import follow
from formulations.indirect.layout import start_time
from formulations.indirect.records import DIVERGED, END_TIME, SOLVED, Workspace
from formulations.machine_code.jit import compiled
from formulations.missions.edelbaum.records import SAIL_CONTROL, THROTTLE_CONTROL, Trials
from ocp.astro.transfers.transfer import GAP
from ocp.solution import LOWER, UPPER


@compiled
def follow_with_idle_sail(workspace: Workspace, trials: Trials) -> int:
    """Resume a stalled continuation to `trials.goal`, trying a short new sail arc at each end of each coast."""
    stalled, iterate, goal = trials.stalled, trials.iterate, trials.goal
    copy_iterate(workspace.reached, stalled)
    days = stalled.value[END_TIME + stalled.arcs - 1]
    if not 0 < days < goal.duration or abs(stalled.value[GAP]) * goal.state_scale[GAP] > 1e-2 * goal.cost_scale:
        return DIVERGED
    more = min(1e-3 * days, goal.duration - days)
    for edge in range(2 * stalled.arcs - 1, -1, -1):
        arc = edge // 2
        begin, end = start_time(stalled, arc), stalled.value[END_TIME + arc]
        if stalled.level[arc, THROTTLE_CONTROL] != LOWER or stalled.constraint[arc] >= 0 or end - begin < 10 * more:
            continue
        copy_iterate(stalled, iterate)
        for later in range(arc, iterate.arcs):
            iterate.value[END_TIME + later] += more
        new = carve(iterate, arc, end, end + more) if edge % 2 else carve(iterate, arc, begin, begin + more)
        iterate.level[new, SAIL_CONTROL] = LOWER + UPPER - iterate.level[new, SAIL_CONTROL]
        trials.origin = goal
        trials.origin.duration = days + more
        workspace.effort_left = trials.effort // 2
        if new >= 0 and follow(workspace, trials.origin, goal, iterate, trials.tolerance, 0.01, np.inf) == SOLVED:
            return SOLVED
    return DIVERGED
