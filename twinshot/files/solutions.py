"""Solved transfers and lowerings as JSON and CSV, and back."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocp.astro.atmosphere import Atmosphere
from ocp.astro.averaged import statement_of
from ocp.astro.earth import Earth
from ocp.astro.lowering import Lowering, LoweringSolution
from ocp.astro.lowering import statement_of as lowering_statement
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfer import CircularOrbit, Transfer, TransferSolution
from ocp.errors import InputError, SolveError, checked_number
from ocp.solution import LEVELS, Arc, Trajectory
from ocp.statement import Statement
from twinshot.files.text import read_text
from twinshot.files.writing import FORMAT, write_columns, write_json

if TYPE_CHECKING:
    from validation.cross_check import CrossCheck

Saveable = TransferSolution | LoweringSolution

_FIGURES = ("delta_v_km_s", "duration_days", "propellant_kg", "lowest_altitude_km", "seed", "seconds")
_COMMON = ("method", "status", *_FIGURES, "objective", "highest_altitude_km", "notes")


class _Kind(NamedTuple):
    problem: str
    time_column: str
    arc_unit: str
    details: tuple[str, ...]


_TRANSFER = _Kind(
    "transfer", "time_days", "day", ("raan_turns", "cheapest_delta_v_km_s", "cheapest_from_days", "sensitivities")
)
_LOWERING = _Kind("lowering", "time_s", "s", ("duration_s",))


def _kind_of(solution: Saveable) -> _Kind:
    return _TRANSFER if isinstance(solution, TransferSolution) else _LOWERING


def result_of(outcome: Saveable | SolveError, method: str | None = None) -> dict[str, Any]:
    """One method's result, as `--json` prints it."""
    if isinstance(outcome, SolveError):
        failure = {"error": outcome.reason, "attempts": outcome.attempts}
        if hasattr(outcome, "least_days"):
            failure["minimum_days"] = outcome.least_days
        return {"method": method, "status": outcome.status} | dict.fromkeys(_FIGURES) | failure
    kind = _kind_of(outcome)
    arcs = [
        {
            f"start_{kind.arc_unit}": a.start,
            f"end_{kind.arc_unit}": a.end,
            "controls": a.controls,
            "constraint": a.constraint,
        }
        for a in outcome.arcs
    ]
    return {name: getattr(outcome, name) for name in (*_COMMON, *kind.details)} | {"arcs": arcs}


def comparison_of(check: CrossCheck) -> dict[str, Any]:
    outcomes = check.solutions | check.failures
    return {
        "agree": check.agree,
        "checks": [asdict(each) | {"passed": each.passed} for each in check.checks],
        "methods": {method: result_of(outcomes[method], method) for method in check.methods},
    }


def save_solution(solution: Saveable, path: str | os.PathLike[str]) -> None:
    """Write a solved transfer or lowering: its table if `path` ends in .csv, else JSON that `load_solution` reads."""
    if not isinstance(solution, Saveable):
        raise InputError(
            "save_solution takes a solved Transfer or Lowering. For a Problem, use solution.table.to_csv(path)."
        )
    kind = _kind_of(solution)
    columns = {kind.time_column if name == "time" else name: values for name, values in solution.columns().items()}
    if Path(path).suffix.lower() == ".csv":
        write_columns(path, columns)
        return
    problem = {kind.problem: asdict(getattr(solution, kind.problem))}
    write_json(
        path, result_of(solution) | problem | {"end_multipliers": solution.trajectory.end_multipliers, "table": columns}
    )


def load_transfer_solution(path: str | os.PathLike[str]) -> TransferSolution:
    if not isinstance(solution := load_solution(path), TransferSolution):
        raise InputError(f"{path} holds a lowering. Give a transfer that compare or solve saved.")
    return solution


def load_solution(path: str | os.PathLike[str]) -> Saveable:
    """Read a solution saved as JSON, for instance to use it as a seed."""
    text = read_text(path)
    if text.startswith(("time_days,", "time_s,")):
        raise InputError(f"{path} is a solution's table alone. Give the .json file that was saved beside it.")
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


def _common_parts(fields: dict[str, Any]) -> dict[str, Any]:
    craft = fields["spacecraft"]
    spacecraft = Spacecraft(**craft | {"isp_s": math.inf if craft["isp_s"] is None else craft["isp_s"]})
    return fields | {"spacecraft": spacecraft, "earth": Earth(**fields["earth"])}


def _solution_from(document: dict[str, Any]) -> Saveable:
    if "lowering" in document:
        fields = _common_parts(document["lowering"])
        air = fields["atmosphere"]
        bands = tuple((float(base), float(density), float(slope)) for base, density, slope in air["bands"])
        fields["atmosphere"] = Atmosphere(str(air["name"]), bands, bool(air["is_linear"]))
        lowering = Lowering(**fields)
        statement = lowering_statement(lowering, checked_number("The duration", document["duration_s"], above=0))
        return LoweringSolution(**_solved_parts(document, statement, _LOWERING), lowering=lowering)
    fields, turns = _common_parts(document["transfer"]), int(document["raan_turns"])
    fields |= {name: CircularOrbit(**fields[name]) for name in ("departure", "target")}
    transfer = Transfer(**fields)
    return TransferSolution(
        **_solved_parts(document, statement_of(transfer, turns), _TRANSFER),
        transfer=transfer,
        delta_v_km_s=float(document["delta_v_km_s"]),
        raan_turns=turns,
        sensitivities=dict(document["sensitivities"]),
        cheapest_delta_v_km_s=document["cheapest_delta_v_km_s"],
        cheapest_from_days=document["cheapest_from_days"],
    )


def _solved_parts(document: dict[str, Any], statement: Statement, kind: _Kind) -> dict[str, Any]:
    table = document["table"]
    model = statement.model

    def block(names: Any, prefix: str = "") -> Any:
        if not names:
            return np.zeros((len(table[kind.time_column]), 0))
        values = np.array([table[prefix + name] for name in names], dtype=float).T
        if values.ndim != 2 or not len(values) == len(table[kind.time_column]) >= 2 or not np.isfinite(values).all():
            raise ValueError("the table's columns must be finite numbers, of equal length")
        return values

    is_estimate = str(document["method"]).startswith("arc-impulse")
    path = Trajectory(
        time=block([kind.time_column])[:, 0],
        states=block(model.state_names),
        controls=block(model.control_columns),
        costates=None if is_estimate else block(model.state_names, "costate_"),
        multipliers=None if is_estimate else block(model.constraint_names, "multiplier_"),
        end_multipliers=np.array(document["end_multipliers"], dtype=float).reshape(model.end_conditions.numel()),
    )
    arcs = tuple(
        Arc(float(a[f"start_{kind.arc_unit}"]), float(a[f"end_{kind.arc_unit}"]), dict(a["controls"]), a["constraint"])
        for a in document["arcs"]
    )
    is_known = all(
        arc.constraint in (None, *model.constraint_names) and all(arc.controls[c.name] in LEVELS for c in model.scalars)
        for arc in arcs
    )
    edges = np.array([0.0, *(arc.end for arc in arcs)])
    if not arcs or not is_known or not (np.diff(path.time) >= 0).all() or not (np.diff(edges) >= 0).all():
        raise ValueError("its arcs or times are not in order")
    return {
        "statement": statement,
        "trajectory": path,
        "arcs": arcs,
        "notes": tuple(map(str, document["notes"])),
        **{name: float(document[name]) for name in ("objective", "seconds")},
        **{name: str(document[name]) for name in ("method", "seed", "status")},
    }
