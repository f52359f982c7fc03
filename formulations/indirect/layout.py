"""Compiled helpers that find things in the records."""

from formulations.indirect.records import END_TIME, Case, Iterate, System, Workspace
from formulations.machine_code import equations
from formulations.machine_code.jit import LANES, compiled
from ocp.solution import INTERIOR

padded = compiled(equations.padded)


@compiled
def sensitivity(count: int, row: int, column: int) -> int:
    """Where the derivative of value `row` by unknown `column` sits, in a vector of `count` values."""
    return padded(count) + (column // LANES * count + row) * LANES + column % LANES


@compiled
def start_time(iterate: Iterate, arc: int) -> float:
    return iterate.value[END_TIME + arc - 1] if arc > 0 else 0.0


@compiled
def bound(system: System, case: Case, control: int, level: int) -> float:
    """A scalar control's lower or upper bound."""
    return case.numbers[system.parameters + level * system.controls + system.control_row[control]]


@compiled
def held_control(system: System, iterate: Iterate, arc: int) -> int:
    """The linear control that is between its bounds on this arc, or -1."""
    for control in range(system.scalars):
        if system.is_linear[control] and iterate.level[arc, control] == INTERIOR:
            return control
    return -1


@compiled
def select_arc(workspace: Workspace, iterate: Iterate, arc: int) -> int:
    """Make the equations those of `arc`. Returns its law, or -1 if there is none."""
    system = workspace.system
    for control in range(system.scalars):
        workspace.numbers[control] = iterate.level[arc, control]
    workspace.numbers[system.scalars] = iterate.constraint[arc]
    return system.law[iterate.constraint[arc] + 1, held_control(system, iterate, arc) + 1]


@compiled
def multiplier_row(system: System) -> int:
    """The multiplier's place among the sampled values. `ControlLaw.authority` and then the controls follow it."""
    return system.scalars + system.constraints


@compiled
def sample_width(system: System) -> int:
    return system.size + multiplier_row(system) + 2 + system.controls
