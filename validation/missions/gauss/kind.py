"""A transfer in Gauss's averaged model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from formulations.methods import ALL_METHODS, EXACT_METHODS
from ocp.astro.gauss.equations import EQUINOCTIAL, INCLINED, STATE_NAMES
from ocp.astro.gauss.setting import GaussSetting, as_edelbaum, is_clear_of_the_equator
from ocp.astro.gauss.solution import CONTROL_NAMES, PHASE_FREE, GaussSolution
from ocp.astro.transfers.transfer import GAUSS, Disposal, Transfer, TransferSolution
from ocp.dates import iso, parse_epoch
from ocp.errors import InputError, SolveError
from ocp.solution import Solution
from ocp.statement import Statement
from validation.missions.edelbaum.kind import EdelbaumPresenter, EdelbaumSerializer, EdelbaumSolver, ends_in_brief
from validation.missions.spacecraft_kind import SpacecraftChecker, restored_transfer, saved_fields
from validation.protocols import MissionKind, Panel, Quantity, SolverPolicy
from validation.report import ReportTable

if TYPE_CHECKING:
    from numpy.random import Generator

    from formulations.indirect.stepwise import Shot
    from validation.checks import Check

_QUICK_WORK = 2.0
_STATES = {
    "p_km": "p (km)",
    "inclination_deg": "inclination (deg)",
    "raan_gap_deg": "node gap (deg)",
    "phase_deg": "phase (deg)",
    "longitude_lead_deg": "lead in longitude (deg)",
    "delta_v_km_s": "ΔV (km/s)",
}


class GaussSolver(EdelbaumSolver):
    policy = SolverPolicy(checks_indirect=False, seeds_itself=True, restart_work=np.inf, matching_work=15.0)

    def methods(self, problem: Transfer) -> Sequence[str]:
        """The estimates know no phase, ceiling or disposal, and only near-circular orbits."""
        is_plain = not (problem.matches_phase or problem.max_altitude_km or isinstance(problem.target, Disposal))
        return ALL_METHODS if is_plain and as_edelbaum(problem) is not None else EXACT_METHODS

    def load(self) -> Callable[..., Solution]:
        from formulations.missions.gauss.solve import solve_gauss

        return solve_gauss

    def refined(self, problem: Transfer, direct: GaussSolution, fineness: float) -> GaussSolution:
        from formulations.missions.gauss.direct import resume

        if fineness > 4 or not direct.delta_v_km_s:
            raise SolveError("The mesh is as fine as it gets.")
        return replace(resume(direct, direct.method, fineness), notes=direct.notes)

    def perturbed(self, problem: Transfer, like: GaussSolution, random: Generator, size: float = 0.1) -> GaussSolution:
        from formulations.missions.gauss.guesses import perturbed

        return perturbed(like, random, size)

    def takes_seed(self, seed: object) -> bool:
        return type(seed) in (TransferSolution, GaussSolution)

    def seed_from_table(self, problem: Transfer, table: Any) -> NoReturn:
        raise InputError("A table cannot seed the gauss model, whose controls are whole revolutions. Give a solution.")

    def second_start_work(self, first: float) -> float:
        """Shooting takes twice the work of collocation, so on a long solve it starts from that one's answer."""
        return 2 + 2 * first if first < _QUICK_WORK else 0.0

    def shot(self, seed: Solution) -> Shot:
        raise InputError("The indirect solve of the gauss model cannot be stepped through. Choose the edelbaum model.")

    def analytic_shot(self, like: TransferSolution) -> None:
        return None


class GaussChecker(SpacecraftChecker):
    agreement_tolerance, cost_tolerance = 1e-3, 5e-4

    def statements_for_table(self, problem: Transfer, table: Any) -> NoReturn:
        raise InputError("A table does not hold the burns of the gauss model. Give a saved solution to check_solution.")

    def checks(self, solution: GaussSolution) -> list[Check]:
        from validation.missions.gauss.checks.optimum import gauss_checks

        return gauss_checks(solution)

    def costate_check(self, direct: GaussSolution, indirect: GaussSolution) -> Check:
        from validation.missions.gauss.checks.optimum import check_costates

        return check_costates(direct, indirect)


class GaussPresenter(EdelbaumPresenter):
    caveat = ""

    def conditions(self, problem: Transfer) -> str:
        from formulations.missions.gauss.printing import describe_conditions

        is_inclined = is_clear_of_the_equator(np.array([end.inclination_deg for end in problem.ends]))
        turns = problem.raan_turns or 0, problem.phase_turns or 0
        return describe_conditions(GaussSetting(problem, INCLINED if is_inclined else EQUINOCTIAL, *turns))

    def remarks(self, solution: Any) -> Iterator[str | ReportTable]:
        if solution.transfer.matches_phase:
            yield _phase_line(solution)
        yield from super().remarks(solution)

    def quantities(self, solution: Any) -> Mapping[str, Sequence[Quantity]]:
        transfer = solution.transfer
        cost = "days" if transfer.duration_days is None else "km/s"
        node = (
            ("raan_deg", "Node (deg)") if transfer.has_free_node else ("raan_gap_deg", "Node gap to the target (deg)")
        )
        states = [
            Quantity("altitude_km", "Altitude of the semi-major axis (km)", 1e-3),
            Quantity("eccentricity", "Eccentricity", 1e-6),
            Quantity("perigee_km", "Perigee altitude (km)", 1e-3, floor=transfer.min_altitude_km),
            Quantity("apogee_km", "Apogee altitude (km)", 1e-3, ceiling=transfer.max_altitude_km),
            Quantity("inclination_deg", "Inclination (deg)", 1e-4),
            Quantity(*node, 1e-4),
            Quantity("argp_deg", "Argument of perigee (deg)", 1e-4),
            Quantity("mass_kg", "Mass (kg)", 1e-6),
        ]
        lead = Quantity("phase_deg", "Lead on the target (deg)", 1e-3)
        controls = [Quantity("throttle", "Share of a revolution with thrust")]
        controls += [Quantity("shadow_fraction", "Share of a revolution in shadow", 0.01)] * transfer.eclipse
        costates = [
            Quantity(f"costate_{name}", f"λ of {_STATES.get(name, name)}, in {cost}", 1e-7)
            for name in solution.setting.variant.state_names
        ]
        phase = [lead, states[0]] * transfer.matches_phase  # the altitude is what makes it drift
        return {"states": states, "phase": phase, "controls": controls, "costates": costates}

    def panels(self, solution: GaussSolution) -> Mapping[str, list[Panel]]:
        from validation.missions.gauss.plots import revolution_panels

        return revolution_panels(solution) if solution.delta_v_km_s else {}

    def title(self, solution: Any) -> str:
        transfer = solution.transfer
        shadow = f", with eclipses from {transfer.epoch:%Y-%m-%d}" if transfer.eclipse else ""
        cost = f"{solution.delta_v_km_s:.4f} km/s in {solution.duration:.2f} days ({solution.method}){shadow}"
        return " to ".join(ends_in_brief(transfer)) + f"\n{cost}"


def _phase_line(solution: GaussSolution) -> str:
    lead, turns = solution.setting.phase_deg, solution.phase_turns
    line = f"It {'gains' if lead < 0 else 'loses'} {abs(lead):.2f}° on the target (--phase-turns {turns})."
    delta_v, days = solution.phase_free_delta_v_km_s, solution.phase_free_days
    if delta_v is None or days is None:
        return line
    longer = f" and {solution.duration - days:z.3f} days" * (solution.transfer.duration_days is None)
    return f"{line} Matching the phase costs {1000 * (solution.delta_v_km_s - delta_v):z.3f} m/s{longer}."


class GaussSerializer(EdelbaumSerializer):
    def wrote(self, document: Mapping[str, Any]) -> bool:
        return document.get("model") == GAUSS

    def saved_problem(self, solution: GaussSolution) -> dict[str, Any]:
        saved, epoch = saved_fields(solution.transfer, "transfer", 2), solution.transfer.epoch
        saved["transfer"] |= {"model": GAUSS, "epoch": epoch and iso(parse_epoch(epoch))}
        rows, first, last, throttle = solution.burns.T
        burns = {
            "row": rows.astype(int),
            "start_deg": np.degrees(first),
            "end_deg": np.degrees(last),
            "throttle": throttle,
        }
        return saved | {"chart": solution.chart, "burns": burns}

    def saved_result(self, solution: Any) -> dict[str, Any]:
        names = ("phase_turns", *PHASE_FREE) if solution.transfer.matches_phase else ()
        return super().saved_result(solution) | {name: getattr(solution, name) for name in names}

    def column_names(self, statement: Statement, document: Mapping[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
        has_ceiling = document["transfer"].get("max_altitude_km") is not None
        return CONTROL_NAMES[: len(statement.start)], ("floor", "ceiling")[: 1 + has_ceiling]

    def restored(self, document: dict[str, Any]) -> tuple[Statement, Callable[..., Any]]:
        transfer = restored_transfer(document["transfer"])
        turns, chart = int(document["raan_turns"]), document["chart"]
        hamiltonian = np.array(document["table"]["hamiltonian"], dtype=float)
        burns = np.array(
            [document["burns"][name] for name in ("row", "start_deg", "end_deg", "throttle")], dtype=float
        ).T
        burns[:, 1:3] = np.radians(burns[:, 1:3])
        lengths = burns[:, 2] - burns[:, 1]
        is_sound = (
            (burns[:, 0] >= 0)
            & (burns[:, 0] < len(hamiltonian))
            & (lengths >= 0)
            & (lengths < 7)
            & np.isfinite(burns[:, 3])
        )
        if (
            chart not in STATE_NAMES
            or not is_sound.all()
            or hamiltonian.shape != (len(document["table"]["time_days"]),)
        ):
            raise ValueError("its chart or its burns do not fit its table")
        own = {"transfer": transfer, "raan_turns": turns, "chart": chart, "burns": burns, "hamiltonian": hamiltonian}
        own |= {"delta_v_km_s": float(document["delta_v_km_s"]), "sensitivities": dict(document["sensitivities"])}
        if transfer.matches_phase:
            own |= {name: None if document[name] is None else float(document[name]) for name in PHASE_FREE}
            own["phase_turns"] = int(document["phase_turns"])
        return GaussSetting(transfer, chart, turns, own.get("phase_turns", 0)).statement(), partial(
            GaussSolution, **own
        )


def _covers(subject: object) -> bool:
    return isinstance(subject, GaussSolution) or (isinstance(subject, Transfer) and subject.model == GAUSS)


GAUSS_KIND = MissionKind(_covers, GaussSolver(), GaussChecker(), GaussPresenter(), GaussSerializer(), GaussSolver())
