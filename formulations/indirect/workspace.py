"""The bridge between Python's objects and the compiled solver's records."""

import math
import threading
from functools import cache, lru_cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from formulations.indirect import records
from formulations.indirect.driver import run
from formulations.indirect.pontryagin import NONE, conditions_of
from formulations.indirect.records import Case, Iterate, System, Workspace
from formulations.machine_code.equations import Equation, compile_functions
from formulations.machine_code.jit import address_of, compile_in_background
from ocp import budget
from ocp.analysis.scales import Scales
from ocp.budget import preparation
from ocp.errors import UnsupportedError
from ocp.solution import LEVELS, Arc, Solution, Trajectory
from ocp.statement import Model, Statement

_per_thread = threading.local()


@lru_cache(maxsize=32)
@preparation()
def system_of(model: Model) -> System:
    """Derive and compile a model's equations."""
    conditions = conditions_of(model)
    sizes = {
        "states": (model.x.numel(), records.MAX_STATES),
        "scalars": (len(model.scalars), records.MAX_SCALARS),
        "constraints": (model.constraints.numel(), records.MAX_CONSTRAINTS),
        "end_conditions": (model.end_conditions.numel(), records.MAX_STATES),
        "controls": (model.u.numel(), records.MAX_NUMBERS // 4),
        "parameters": (model.p.numel(), records.MAX_NUMBERS // 2),
    }
    system = System.new()
    for name, (count, most) in sizes.items():
        if count > most:
            raise UnsupportedError(f"The indirect method takes up to {most} {name.replace('_', ' ')}; got {count}.")
        system[name] = count
    system["size"] = conditions.point.numel()
    for index, control in enumerate(conditions.scalars):
        system["is_linear"][index] = control in conditions.hamiltonian.switched
        system["control_row"][index] = control.offset
    system["law"][:] = NONE
    system["throttle"][: system["constraints"]] = [conditions.throttle_for(k) for k in range(system["constraints"])]
    equations = [Equation(conditions.junction, True), Equation(conditions.terminal, True)]
    for index, ((constraint, held), law) in enumerate(conditions.laws.items()):
        system["law"][constraint + 1, held + 1] = index
        equations += [Equation(law.flow, True), Equation(conditions.watched(law), False)]
    system["junction"], system["terminal"], *laws = compile_functions(conditions.point, conditions.numbers, equations)
    system["flow"][: len(conditions.laws)], system["watch"][: len(conditions.laws)] = laws[::2], laws[1::2]
    return system


@cache
@preparation()
def start_compiling() -> None:
    """The driver takes longest to compile, so call this before compiling anything else that a solve needs."""
    compile_in_background(run, *_arguments_of_run(Workspace.new()))


def _arguments_of_run(workspace: Workspace) -> tuple[object, ...]:
    return workspace, Case.new(), Case.new(), Iterate.new(), 0, 0.0, 0.0, 0.0


def workspace_for(model: Model) -> Workspace:
    """This thread's working memory, set up for `model`."""
    system = system_of(model)
    if not hasattr(_per_thread, "workspace"):
        workspace = Workspace.new()
        workspace["driver"] = address_of(run, *_arguments_of_run(workspace))
        _per_thread.workspace = workspace
    _per_thread.workspace["system"] = system
    budget.current().stops(_per_thread.workspace["is_stopped"])
    return _per_thread.workspace


def case_of(statement: Statement, scales: Scales) -> Case:
    case = Case.new()
    arrays = {
        "numbers": np.concatenate([statement.parameters, statement.lower, statement.upper]),
        "start": statement.start,
        "end": statement.end,
        "domain": statement.domain,
        "state_scale": np.maximum(scales.states, 1e-4 * np.abs(np.nan_to_num(statement.start))),  # above round-off
        "control_scale": scales.controls[[control.offset for control in statement.model.scalars]],
        "constraint_scale": scales.constraints,
        "end_scale": scales.end_conditions,
    }
    for name, values in arrays.items():
        case[name][: len(values)] = values
    case["duration"] = statement.duration or math.nan
    case["sharpness"] = 1e-3
    case["time_scale"], case["cost_scale"] = scales.time, scales.cost
    return case


def iterate_of(seed: Solution) -> Iterate:
    """Initial costates, arc structure and switch times, as any solution with costates has them."""
    model, path = seed.statement.model, seed.trajectory
    assert path.costates is not None
    if len(seed.arcs) > records.MAX_ARCS:
        raise UnsupportedError(
            f"The indirect method takes up to {records.MAX_ARCS} arcs; the seed has {len(seed.arcs)}."
        )
    iterate = Iterate.new()
    value = iterate["value"]
    value[: model.x.numel()] = np.where(np.isnan(seed.statement.start), path.states[0], path.costates[0])
    value[records.END_MULTIPLIER :][: len(path.end_multipliers)] = path.end_multipliers
    iterate["arcs"] = len(seed.arcs)
    for index, arc in enumerate(seed.arcs):
        value[records.END_TIME + index] = arc.end
        iterate["level"][index, : len(model.scalars)] = [LEVELS.index(arc.controls[c.name]) for c in model.scalars]
        constraint = NONE if arc.constraint is None else model.constraint_names.index(arc.constraint)
        iterate["constraint"][index] = constraint
        inside = (path.time >= arc.start) & (path.time <= arc.end)
        if constraint != NONE and path.multipliers is not None and inside.any():
            value[records.REST_MULTIPLIER + index] = np.median(path.multipliers[inside, constraint])
    return iterate


def add_nodes(iterate: Iterate, path: Trajectory) -> None:
    """Cut the arcs into pieces that each start from their own point of `path`. Needs room for a node on each arc."""
    assert path.costates is not None
    points = np.hstack([path.states, path.costates])
    value, count = iterate["value"], iterate["arcs"]
    room = min((records.MAX_UNKNOWNS - records.NODE) // points.shape[1] + 1, records.MAX_ARCS - 4)
    if count > room:
        return
    ends = value[records.END_TIME :][:count].copy()
    lengths = np.diff(ends, prepend=0)
    pieces = 1 + (np.maximum(lengths, 0) / np.abs(lengths).sum() * (room - count)).astype(int)
    parents = np.repeat(np.arange(count), pieces)
    times = np.concatenate(
        [np.linspace(end - length, end, n + 1)[1:] for end, length, n in zip(ends, lengths, pieces, strict=True)]
    )
    iterate["arcs"], iterate["has_nodes"] = len(parents), True
    for array in (iterate["level"], iterate["constraint"], value[records.REST_MULTIPLIER :]):
        array[: len(parents)] = array[parents]
    value[records.END_TIME :][: len(times)] = times
    distinct = np.diff(path.time, prepend=-1) > 0
    nodes = CubicHermiteSpline(
        path.time[distinct], points[distinct], np.gradient(points[distinct], path.time[distinct], axis=0)
    )
    value[records.NODE :][: points.shape[1] * (len(times) - 1)] = nodes(np.clip(times[:-1], 0, path.duration)).ravel()


def sampled_path(model: Model, workspace: Workspace, iterate: Iterate) -> tuple[Trajectory, tuple[Arc, ...]]:
    """The path and arcs of the last sampled shot."""
    system = workspace["system"]
    states, size = system["states"], system["size"]
    multiplier = size + system["scalars"] + system["constraints"]
    width = multiplier + 2 + system["controls"]
    rows = workspace["samples"][: workspace["sample_count"] * width].reshape(-1, width).copy()
    multipliers = np.zeros((len(rows), system["constraints"]))
    times = [0.0, *map(float, iterate["value"][records.END_TIME :][: iterate["arcs"]])]
    arcs: list[Arc] = []
    for index in range(iterate["arcs"]):
        first, stop = workspace["first_sample"][index : index + 2]
        if first > 0:
            rows[first, 2 * states] = rows[first - 1, 2 * states]
        if abs(rows[stop - 1, 2 * states] - times[index + 1]) < 1e-9 * abs(times[-1]):  # all but round-off
            rows[stop - 1, 2 * states] = times[index + 1]
        constraint = iterate["constraint"][index]
        if constraint != NONE:
            multipliers[first:stop, constraint] = rows[first:stop, multiplier]
        levels = {control.name: LEVELS[iterate["level"][index, k]] for k, control in enumerate(model.scalars)}
        name = None if constraint == NONE else model.constraint_names[constraint]
        continues = bool(arcs) and (arcs[-1].controls, arcs[-1].constraint) == (levels, name)
        arcs.append(Arc(arcs.pop().start if continues else times[index], times[index + 1], levels, name))
    trajectory = Trajectory(
        time=rows[:, 2 * states],
        states=rows[:, :states],
        controls=rows[:, multiplier + 2 :],
        costates=rows[:, states : 2 * states],
        multipliers=multipliers,
        end_multipliers=iterate["value"][records.END_MULTIPLIER :][: system["end_conditions"]].copy(),
    )
    return trajectory, tuple(arcs)
