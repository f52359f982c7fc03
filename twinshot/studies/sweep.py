"""One transfer solved again and again as one of its numbers changes."""

from __future__ import annotations

import logging
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

from formulations.methods import EXACT_METHODS, Method
from ocp.astro.air.atmosphere import Atmosphere
from ocp.astro.flight_length import refuse_a_long_flight, refuse_too_many_days
from ocp.astro.orbits.elements import Orbit
from ocp.astro.transfers.omissions import omissions
from ocp.astro.transfers.transfer import Disposal, Transfer, TransferSolution, UnsolvedWayNote, departure_longitude_deg
from ocp.budget import budget, current
from ocp.dates import iso, parse_epoch, parse_flight_epoch
from ocp.errors import InfeasibleError, InputError, SolveError, checked_number, unknown_name
from validation.missions.api import check_solution, solve
from validation.missions.registry import kind_of

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("twinshot")

# What can vary, and the column that holds its value.
COLUMNS = {
    "days": "days",
    "altitude": "altitude_km",
    "inclination": "inclination_deg",
    "raan": "raan_deg",
    "epoch": "epoch",
    "f107": "f107_sfu",
    "true-anomaly": "true_anomaly_deg",
    "standoff": "standoff_km",
    "longitude": "longitude_deg",
    "local-time": "local_time_h",
    "max-altitude": "max_altitude_km",
    "to-perigee": "perigee_km",
}
_DEMANDS = ("standoff", "longitude", "local-time", "max-altitude", "to-perigee")  # the transfer may lack these
MODERATE_AP = 15.0
_FIGURES = ("delta_v_km_s", "duration_days", "propellant_kg", "lowest_altitude_km", "raan_turns", "seconds")
_PHASE = ("phase_turns", "phase_free_delta_v_km_s", "phase_free_days")
_SPARE_TIME = ("cheapest_delta_v_km_s", "cheapest_from_days")


def sweep(
    transfer: Transfer,
    vary: str,
    values: Iterable[Any],
    *,
    method: str = "auto",
    progress: Callable[[int, int], None] | None = None,
    time_limit_s: float | None = None,
) -> pd.DataFrame:
    """Solve a transfer for each of several values of one quantity.

    Where the indirect method is used, each solve starts from the answer before it. A value with no solution gets a row
    that says why, and the sweep goes on.

    Parameters
    ----------
    transfer
        The transfer to vary.
    vary
        "days" for the duration; "altitude" (km), "inclination" (deg) or "raan" (deg) for the target's; "epoch" for
        the departure date; or "f107" for the solar flux (sfu). A flux sets NRLMSIS, with the transfer's own Ap or
        else 15. Also "true-anomaly" (deg) for the target of a rendezvous, "standoff" (km), "longitude" (deg),
        "local-time" (hours), "max-altitude" (km), and "to-perigee" (km) for a `Disposal`.
    values
        The values, in the order in which to solve them. An epoch is a date, or a number of days after the
        transfer's own; the elements at departure stay as they are, and a geostationary departure keeps its longitude.
    method
        As for `solve`.
    progress
        Called after each value with (values done, all values).
    time_limit_s
        A limit for the whole sweep, in seconds. Values that it leaves unsolved are "failed".

    Returns
    -------
    A row for each value: the value, `status` ("solved", "infeasible" or "failed"), `delta_v_km_s`,
    `duration_days`, `propellant_kg`, other figures of the solution, each approximate method's estimate with its
    error, and in `error` the reason for a failure. A sweep of "f107" with a sail also gives what the sail
    saves, and one that matches the phase gives `phase_turns` and the figures with the phase free.

    Raises
    ------
    InputError
        If `vary` or `method` is unknown, a value is not a number or a date, the quantity has no effect on this
        transfer, or the flight is too long to solve.
    """
    if not isinstance(transfer, Transfer):
        raise InputError(f"Expected a Transfer to sweep; got {transfer!r}.")
    if (vary := str(vary).replace("_", "-")) not in COLUMNS:
        raise unknown_name("quantity to vary", vary, COLUMNS)
    _refuse_an_idle_sweep(transfer, vary)
    points = [
        _epoch(transfer, value) if vary == "epoch" else checked_number(f"Each value of {vary}", value)
        for value in values
    ]
    for value in points if vary == "f107" else ():  # a flux that NRLMSIS cannot take is bad input
        _varied(transfer, vary, value)
    if vary == "days":
        refuse_too_many_days(max(points, default=0.0))  # type: ignore[arg-type]
    transfer_at = partial(_varied, transfer, vary)
    like = first_sound(transfer_at, points) if vary in _DEMANDS and points else transfer
    return sweep_of(transfer_at, like, vary, points, method, progress, time_limit_s)


def _refuse_an_idle_sweep(transfer: Transfer, vary: str) -> None:
    has_longitude, has_local_time = transfer.longitude_deg is not None, transfer.local_time_h is not None
    if vary == "epoch" and not (transfer.eclipse or transfer.air.weather or has_longitude or has_local_time):
        raise InputError(
            "The date matters only to eclipses, space weather, a longitude, a local time and a catalogue's orbits. "
            "Give one of them."
        )
    if vary == "f107" and not (transfer.spacecraft.has_drag and transfer.atmosphere.name in ("standard", "msis")):
        raise InputError("The solar flux sets the air for drag. Give an area, and no other atmosphere than msis.")
    if vary in ("true-anomaly", "standoff") and not transfer.rendezvous:
        raise InputError(f"The {vary.replace('-', ' ')} matters only in a rendezvous. Ask for one.")
    if vary in ("altitude", "inclination", "raan") and isinstance(transfer.target, Disposal):
        raise InputError(f"A disposal has no {vary} to vary. Vary to-perigee instead.")
    if vary in ("altitude", "inclination", "raan") and has_longitude:
        raise InputError(f"A longitude fixes the target's {vary}. Vary longitude instead.")
    if vary == "raan" and has_local_time:
        raise InputError("A local time fixes the target's node. Vary local-time instead.")
    if vary == "to-perigee" and not isinstance(transfer.target, Disposal):
        raise InputError("Only a disposal has a perigee to vary. Make the target a Disposal.")


def first_sound(transfer_at: Callable[[Any], Transfer], points: Sequence[Any]) -> Transfer:
    """The transfer at the first, the last or the middle point. If all three are refused, the input is bad."""
    for value in (points[0], points[-1], points[len(points) // 2]):
        with suppress(InputError):
            return transfer_at(value)
    return transfer_at(points[0])


def _epoch(transfer: Transfer, value: Any) -> str:
    if isinstance(value, numbers.Real):
        days = checked_number("Each value of epoch", value, within=(-1e5, 1e5))
        value = parse_epoch(transfer.epoch or "") + timedelta(days=days)
    return iso(parse_flight_epoch(value))


def _varied(base: Transfer, vary: str, value: Any) -> Transfer:
    if vary == "days":
        return replace(base, duration_days=value)
    if vary == "epoch":
        longitude = departure_longitude_deg(base)
        departure = base.departure if longitude is None else Orbit.at_longitude(longitude, value, base.earth)
        return replace(base, epoch=value, departure=departure)
    if vary in _DEMANDS and vary != "to-perigee":
        return replace(base, **{COLUMNS[vary]: value})
    if vary == "f107":
        return replace(base, atmosphere=Atmosphere.msis(value, (base.atmosphere.indices or (0, MODERATE_AP))[1]))
    if vary == "altitude" and isinstance(base.target, Orbit):
        return replace(base, target=replace(base.target, semi_major_axis_km=base.earth.radius_km + value))
    return replace(base, target=replace(base.target, **{COLUMNS[vary]: value}))


def sweep_of(
    transfer_at: Callable[[Any], Transfer],
    like: Transfer,
    vary: str,
    points: Sequence[Any],
    method: str,
    progress: Callable[[int, int], None] | None,
    time_limit_s: float | None,
) -> pd.DataFrame:
    """`sweep` for any function from a value to a transfer. `like` is a typical one, which decides the methods."""
    import pandas as pd

    methods = kind_of(like).solver.methods(like)
    if method not in ("auto", *methods):
        raise unknown_name("method", method, ("auto", *methods))
    if vary in ("days", "epoch", "f107"):  # with another target each point is judged by itself
        refuse_a_long_flight(like)
    estimators = [each for each in methods if each not in EXACT_METHODS]
    rows: list[dict[str, Any]] = []
    neighbour = None
    with budget(time_limit_s, is_quiet=progress is not None):
        for value in points:
            row, solution = _point(partial(transfer_at, value), method, estimators, neighbour)
            if like.matches_phase:
                row |= {name: getattr(solution, name, math.nan) for name in _PHASE}
            if vary == "f107" and like.spacecraft.has_sail:
                row |= _without_the_sail(transfer_at(value), method, row)
            for doubt in (each for each in getattr(solution, "notes", ()) if isinstance(each, UnsolvedWayNote)):
                log.warning("At %s: %s", value, doubt)
            rows.append({COLUMNS[vary]: value} | row)
            neighbour = solution or neighbour
            if progress:
                progress(len(rows), len(points))
    if len(table := pd.DataFrame(rows)):
        for note in omissions(like.spacecraft, table["lowest_altitude_km"].min(), table["highest_altitude_km"].max()):
            log.warning("%s", note)
    return table


def _point(
    stated: Callable[[], Transfer], method: str, estimators: list[str], neighbour: TransferSolution | None
) -> tuple[dict[str, Any], TransferSolution | None]:
    transfer = solution = None
    status, reason = "solved", ""
    try:
        current().check()
        transfer = stated()
        solution = _warm_started(transfer, method, neighbour) or solve(transfer, method)
    except InputError as error:
        status, reason = InfeasibleError.status, str(error)
    except SolveError as error:
        status, reason = error.status, error.reason
    figures = {name: getattr(solution, name, math.nan) for name in (*_FIGURES, *_SPARE_TIME)}
    names = {name: getattr(solution, name, "") for name in ("method", "seed")}
    estimates = {key: value for each in estimators for key, value in _estimate(transfer, each, solution).items()}
    last = {"error": reason, "highest_altitude_km": getattr(solution, "highest_altitude_km", math.nan)}
    return {"status": status} | figures | names | estimates | last, solution


def _without_the_sail(transfer: Transfer, method: str, sailing: dict[str, Any]) -> dict[str, float]:
    bare = replace(transfer, spacecraft=replace(transfer.spacecraft, sail_area_m2=None))
    row = _point(lambda: bare, method, [], None)[0]
    figures = {f"no_sail_{name}": row[name] for name in _FIGURES[:3]}
    return figures | {f"sail_saves_{name.rpartition('_')[2]}": row[name] - sailing[name] for name in _FIGURES[1:3]}


def _warm_started(transfer: Transfer, method: str, neighbour: TransferSolution | None) -> TransferSolution | None:
    """The indirect answer reached from the neighbour's, if it passes the checks."""
    if neighbour is None or method not in ("auto", "indirect"):
        return None
    try:
        solution = kind_of(transfer).solver.solve(transfer, "indirect", None, neighbour=neighbour)
    except SolveError as error:
        if method == Method.INDIRECT or isinstance(error, InfeasibleError):
            raise
        return None
    return None if any(check.failed for check in check_solution(solution)) else solution


def _estimate(transfer: Transfer | None, method: str, exact: TransferSolution | None) -> dict[str, float]:
    try:
        estimate = solve(transfer, method) if transfer else None
    except (SolveError, InputError):
        estimate = None
    delta_v, days = (getattr(estimate, name, math.nan) for name in ("delta_v_km_s", "duration_days"))
    error = 100 * (delta_v / exact.delta_v_km_s - 1) if exact and exact.delta_v_km_s else math.nan
    prefix = method.replace("-", "_")
    return {f"{prefix}_delta_v_km_s": delta_v, f"{prefix}_duration_days": days, f"{prefix}_error_percent": error}
