"""Integration over one arc, with sensitivities or with samples."""

import math

from formulations.indirect.layout import padded, sample_width
from formulations.indirect.records import Case, Workspace
from formulations.machine_code import stepper
from formulations.machine_code.jit import LANES, call, compiled
from ocp.statement import Array

_EDGE = 0.004  # of a step: a sample this near a junction shows a wrong sign that starts there


@compiled
def integrate(workspace: Workspace, case: Case, law: int, length: float, blocks: int, tolerance: float) -> bool:
    """Integrate `workspace.point` over `length`, which may be negative. Leaves the final rates in `stages[0]`."""
    system = workspace.system
    flow, values = system.flow[law], padded(system.size)
    width = values + blocks * system.size * LANES
    call(flow, workspace.point, workspace.numbers, workspace.stages[0], blocks)
    sampling = workspace.samples_per_step > 0
    if sampling and not _record(workspace, law, workspace.point):
        return False
    left = length
    step = math.copysign(2 * case.time_scale * tolerance**0.125, length)
    while left != 0:
        workspace.steps_left -= 1
        workspace.effort_left -= 1
        if workspace.steps_left < 0 or workspace.effort_left < 0 or workspace.is_stopped[0]:
            return False
        step = stepper.fitted(step, left)
        stepper.try_step(workspace, flow, step, width, blocks)
        error = stepper.step_error(workspace, step, values, 2 * system.states + 2, system.states) / tolerance
        if error <= 1:
            for state in range(system.states):
                if not case.domain[state, 0] <= workspace.stage_point[state] <= case.domain[state, 1]:
                    return False
            if sampling and not _sample_step(workspace, law, step, left == length, step == left):
                return False
            stepper.accept(workspace, width)
            left -= step
        elif abs(step) < 1e-11 * abs(length):
            return False
        step *= stepper.growth(error)
    return True


@compiled
def _sample_step(workspace: Workspace, law: int, step: float, is_first: bool, is_last: bool) -> bool:
    """Record points inside the step just taken, from the method's own interpolant, and its end."""
    size = workspace.system.size
    stepper.prepare_interpolant(workspace, workspace.system.flow[law], step, padded(size))
    count = workspace.samples_per_step
    for index in range(0 if is_first else 1, count + 1 if is_last else count):
        stepper.interpolate(workspace, min(max(index / count, _EDGE), 1 - _EDGE), size)
        if not _record(workspace, law, workspace.output):
            return False
    return _record(workspace, law, workspace.stage_point)


@compiled
def _record(workspace: Workspace, law: int, point: Array) -> bool:
    system = workspace.system
    first = workspace.sample_count * sample_width(system)
    if first + sample_width(system) > len(workspace.samples):
        return False
    for row in range(system.size):
        workspace.samples[first + row] = point[row]
    call(system.watch[law], point, workspace.numbers, workspace.samples[first + system.size :], 0)
    workspace.sample_count += 1
    return True
