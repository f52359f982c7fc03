"""Solved transfers as JSON and CSV, and back."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.astro.averaged import statement_of
from ocp.astro.earth import Earth
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfer import CircularOrbit, Transfer, TransferSolution
from ocp.errors import InputError, SolveError
from ocp.solution import LEVELS, Arc, Trajectory
from twinshot.files.text import read_text
from twinshot.files.writing import FORMAT, write_csv, write_json

if TYPE_CHECKING:
    from validation.cross_check import CrossCheck

_FIGURES = ("delta_v_km_s", "duration_days", "propellant_kg", "lowest_altitude_km", "seed", "seconds")
_DETAILS = (
    "objective",
    "highest_altitude_km",
    "raan_turns",
    "cheapest_delta_v_km_s",
    "cheapest_from_days",
    "sensitivities",
)


def result_of(outcome: TransferSolution | SolveError, method: str | None = None) -> dict[str, Any]:
    """One method's result, as `--json` prints it."""
    if isinstance(outcome, SolveError):
        failure = {"error": outcome.reason, "attempts": outcome.attempts}
        if hasattr(outcome, "least_days"):
            failure["minimum_days"] = outcome.least_days
        return {"method": method, "status": outcome.status} | dict.fromkeys(_FIGURES) | failure
    result = {name: getattr(outcome, name) for name in ("method", "status", *_FIGURES, *_DETAILS, "notes")}
    arcs = [
        {"start_day": a.start, "end_day": a.end, "controls": a.controls, "constraint": a.constraint}
        for a in outcome.arcs
    ]
    return result | {"arcs": arcs}


def comparison_of(check: CrossCheck) -> dict[str, Any]:
    outcomes = check.solutions | check.failures
    return {
        "agree": check.agree,
        "checks": [asdict(each) | {"passed": each.passed} for each in check.checks],
        "methods": {method: result_of(outcomes[method], method) for method in check.methods},
    }


def save_solution(solution: TransferSolution, path: str | os.PathLike[str]) -> None:
    """Write a solved transfer: its table alone if `path` ends in .csv, else JSON that `load_solution` reads."""
    if not isinstance(solution, TransferSolution):
        raise InputError("save_solution takes a solved Transfer. For a Problem, use solution.table.to_csv(path).")
    columns = {"time_days" if name == "time" else name: values for name, values in solution.columns().items()}
    if Path(path).suffix.lower() == ".csv":
        write_csv(path, list(columns), np.column_stack(list(columns.values())).tolist())
    else:
        write_json(path, result_of(solution) | {"transfer": asdict(solution.transfer), "table": columns})


def load_solution(path: str | os.PathLike[str]) -> TransferSolution:
    """Read a solution saved as JSON, for instance to use it as a seed."""
    text = read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a solution's JSON file, or is cut off ({error}).") from None
    if not isinstance(document, dict) or "table" not in document:
        raise InputError(f"{path} holds no solution. Use a file that --out wrote, such as direct-shooting.json.")
    if document.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {document.get('format')!r}; this version reads {FORMAT}. Upgrade Twinshot."
        )
    try:
        return _solution_from(document)
    except KeyError as error:
        raise InputError(f"{path} is damaged: {error} is missing. Solve again to rewrite it.") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {str(error).rstrip('.')}. Solve again to rewrite it.") from None


def _transfer_from(fields: dict[str, Any]) -> Transfer:
    craft = fields["spacecraft"]
    parts: dict[str, Any] = {
        "spacecraft": Spacecraft(**craft | {"isp_s": math.inf if craft["isp_s"] is None else craft["isp_s"]}),
        "departure": CircularOrbit(**fields["departure"]),
        "target": CircularOrbit(**fields["target"]),
        "earth": Earth(**fields["earth"]),
    }
    return Transfer(**fields | parts)


def _solution_from(document: dict[str, Any]) -> TransferSolution:
    transfer, table, turns = _transfer_from(document["transfer"]), document["table"], int(document["raan_turns"])
    statement = statement_of(transfer, turns)
    model = statement.model

    def block(names: Any, prefix: str = "") -> Any:
        values = np.array([table[prefix + name] for name in names], dtype=float).T
        if values.ndim != 2 or not len(values) == len(table["time_days"]) >= 2 or not np.isfinite(values).all():
            raise ValueError("the table's columns must be finite numbers, of equal length")
        return values

    is_estimate = str(document["method"]).startswith("arc-impulse")
    path = Trajectory(
        time=block(["time_days"])[:, 0],
        states=block(model.state_names),
        controls=block(model.control_columns),
        costates=None if is_estimate else block(model.state_names, "costate_"),
        multipliers=None if is_estimate else block(model.constraint_names, "multiplier_"),
    )
    arcs = tuple(
        Arc(float(a["start_day"]), float(a["end_day"]), dict(a["controls"]), a["constraint"]) for a in document["arcs"]
    )
    is_known = all(
        arc.constraint in (None, *model.constraint_names) and all(arc.controls[c.name] in LEVELS for c in model.scalars)
        for arc in arcs
    )
    edges = np.array([0.0, *(arc.end for arc in arcs)])
    if not arcs or not is_known or not (np.diff(path.time) >= 0).all() or not (np.diff(edges) >= 0).all():
        raise ValueError("its arcs or times are not in order")
    return TransferSolution(
        statement,
        path,
        arcs,
        float(document["objective"]),
        method=str(document["method"]),
        seed=str(document["seed"]),
        status=str(document["status"]),
        seconds=float(document["seconds"]),
        notes=tuple(document["notes"]),
        transfer=transfer,
        delta_v_km_s=float(document["delta_v_km_s"]),
        raan_turns=turns,
        sensitivities=dict(document["sensitivities"]),
        cheapest_delta_v_km_s=document["cheapest_delta_v_km_s"],
        cheapest_from_days=document["cheapest_from_days"],
    )
