"""Solved transfers and lowerings as JSON and CSV, and back."""

from __future__ import annotations

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.methods import ARC_IMPULSE_METHODS
from ocp.astro.lowering import LoweringSolution
from ocp.astro.transfers.transfer import TransferSolution
from ocp.errors import InputError, SolveError
from ocp.solution import LEVELS, Arc, Trajectory
from twinshot.files.text import read_text
from twinshot.files.writing import write_columns, write_json
from validation.missions.edelbaum.kind import EDELBAUM_KIND
from validation.missions.registry import MISSIONS, mission_of
from validation.missions.spacecraft_kind import MISSION_FIGURES

if TYPE_CHECKING:
    from validation.cross_check import CrossCheck

Saveable = TransferSolution | LoweringSolution

SOLUTION_FORMATS = (1, 2, 3, 4, 5)
_FIGURES = (*MISSION_FIGURES, "seed", "seconds")
_COMMON = ("method", "status", *_FIGURES, "objective", "highest_altitude_km", "notes")


def result_of(outcome: Saveable | SolveError, method: str | None = None) -> dict[str, Any]:
    """One method's result, as `--json` prints it."""
    if isinstance(outcome, SolveError):
        failure = {"error": outcome.reason, "attempts": outcome.attempts}
        if hasattr(outcome, "least_days"):
            failure["minimum_days"] = outcome.least_days
        return {"method": method, "status": outcome.status} | dict.fromkeys(_FIGURES) | failure
    serializer = mission_of(outcome).serializer
    start, end = serializer.arc_keys
    arcs = [{start: a.start, end: a.end, "controls": a.controls, "constraint": a.constraint} for a in outcome.arcs]
    return {name: getattr(outcome, name) for name in _COMMON} | serializer.saved_result(outcome) | {"arcs": arcs}


def model_of(problem: object) -> dict[str, str]:
    """Only transfers have a choice of models."""
    return {"model": str(problem.model)} if hasattr(problem, "model") else {}


def starts_of(result: CrossCheck | Saveable) -> dict[str, Any]:
    return {"starts": result.starts, "optima": result.optima or [result.objective]}  # type: ignore[union-attr]


def comparison_of(check: CrossCheck) -> dict[str, Any]:
    outcomes = check.solutions | check.failures
    return {
        **model_of(check.problem),
        "agree": check.agree,
        "outcome": check.outcome,
        **starts_of(check),
        "checks": [asdict(each) | {"passed": each.passed, "status": each.status} for each in check.checks],
        "methods": {method: result_of(outcomes[method], method) for method in check.methods},
    }


def save_solution(solution: Saveable, path: str | os.PathLike[str]) -> None:
    """Write the solution of a transfer or a lowering to a file.

    Parameters
    ----------
    solution
        A solved `Transfer` or `Lowering`. For a `Problem`, use `solution.table.to_csv(path)` instead.
    path
        The file to write. If it ends in .csv, it gets the solution's table alone. Otherwise it gets JSON with the
        problem, the results and the table, which `load_solution` reads.

    Raises
    ------
    InputError
        If `solution` is of another kind, or if the file cannot be written.
    """
    if not isinstance(solution, Saveable):
        raise InputError(
            "save_solution takes a solved Transfer or Lowering. For a Problem, use solution.table.to_csv(path)."
        )
    serializer = mission_of(solution).serializer
    columns = {serializer.time_column if name == "time" else name: each for name, each in solution.columns().items()}
    if Path(path).suffix.lower() == ".csv":
        write_columns(path, columns)
        return
    problem = serializer.saved_problem(solution)
    write_json(
        path, result_of(solution) | problem | {"end_multipliers": solution.trajectory.end_multipliers, "table": columns}
    )


def load_transfer_solution(path: str | os.PathLike[str]) -> TransferSolution:
    if not isinstance(solution := load_solution(path), TransferSolution):
        raise InputError(f"{path} holds a lowering. Give a transfer that compare or solve saved.")
    return solution


def load_solution(path: str | os.PathLike[str]) -> Saveable:
    """Read a saved solution, for instance to check it, to replay it or to use it as a seed.

    Parameters
    ----------
    path
        A JSON file that `save_solution` or a command's `--out` wrote.

    Returns
    -------
    The solution, with the problem that it solves as its `transfer` or `lowering`.

    Raises
    ------
    InputError
        If the file is missing or damaged, holds no solution, or has a newer format than this version reads.
    """
    text = read_text(path, most_megabytes=100)
    if text.startswith(("time_days,", "time_s,")):
        raise InputError(f"{path} is a solution's table alone. Give the .json file that was saved beside it.")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a solution's JSON file, or is cut off ({error}).") from None
    if not isinstance(document, dict) or "table" not in document:
        raise InputError(f"{path} holds no solution. Use a file that --out wrote, such as direct-shooting.json.")
    if document.get("format") not in SOLUTION_FORMATS:
        raise InputError(
            f"{path} has format {document.get('format')!r}, which this version cannot read. Upgrade Twinshot."
        )
    try:
        return _solution_from(document)
    except KeyError as error:
        raise InputError(f"{path} is damaged: {error} is missing. Solve again to rewrite it.") from None
    except (TypeError, ValueError, AttributeError, OverflowError, IndexError) as error:
        raise InputError(f"{path} is damaged: {str(error).rstrip('.')}. Solve again to rewrite it.") from None


def _solution_from(document: dict[str, Any]) -> Saveable:
    # A file that no mission claims is read as a transfer's, so that the error names what it lacks.
    serializer = next((each for each in MISSIONS if each.serializer.wrote(document)), EDELBAUM_KIND).serializer
    statement, constructor = serializer.restored(document)
    table, model, time_column = document["table"], statement.model, serializer.time_column
    (start, end), (controls, constraints) = serializer.arc_keys, serializer.column_names(statement, document)

    def block(names: Any, prefix: str = "") -> Any:
        if not names:
            return np.zeros((len(table[time_column]), 0))
        values = np.array([table[prefix + name] for name in names], dtype=float).T
        if values.ndim != 2 or not len(values) == len(table[time_column]) >= 2 or not np.isfinite(values).all():
            raise ValueError("the table's columns must be finite numbers, of equal length")
        return values

    is_estimate = document["method"] in ARC_IMPULSE_METHODS
    path = Trajectory(
        time=block([time_column])[:, 0],
        states=block(model.state_names),
        controls=block(controls),
        costates=None if is_estimate else block(model.state_names, "costate_"),
        multipliers=None if is_estimate else block(constraints, "multiplier_"),
        end_multipliers=np.array(document["end_multipliers"], dtype=float).reshape(model.end_conditions.numel()),
    )
    arcs = tuple(Arc(float(a[start]), float(a[end]), dict(a["controls"]), a["constraint"]) for a in document["arcs"])
    is_known = all(
        arc.constraint in (None, *constraints) and all(arc.controls[c.name] in LEVELS for c in model.scalars)
        for arc in arcs
    )
    edges = np.array([0.0, *(arc.end for arc in arcs)])
    if not arcs or not is_known or not (np.diff(path.time) >= 0).all() or not (np.diff(edges) >= 0).all():
        raise ValueError("its arcs or times are not in order")
    return constructor(
        statement=statement,
        trajectory=path,
        arcs=arcs,
        notes=tuple(map(str, document["notes"])),
        **{name: float(document[name]) for name in ("objective", "seconds")},
        **{name: str(document[name]) for name in ("method", "seed", "status")},
    )
