"""Histories of the analytic transfers: arc-impulse's answer, and the direct methods' first guess."""

from typing import NamedTuple

import numpy as np

from formulations.missions.edelbaum.analytics import Analytics, PlanRow, analyse_way
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.spiral import ANGLE_PER_DEGREE
from ocp.astro.edelbaum import DEGREE, node_drift_deg_day
from ocp.astro.transfers.transfer import ALTITUDE, GAP, INCLINATION, Transfer, target_orbit
from ocp.solution import Arc, Trajectory, resample
from ocp.statement import Array

_FRACTIONS = np.linspace(0, 1, 33)


class AnalyticPath(NamedTuple):
    trajectory: Trajectory
    arcs: tuple[Arc, ...]


class _Piece(NamedTuple):
    """An arc, sampled at `_FRACTIONS` of its length."""

    days: float
    throttle: float
    states: Array
    direction: Array


def _assemble(transfer: Transfer, pieces: list[_Piece]) -> AnalyticPath:
    total = sum(piece.days for piece in pieces)
    pieces = [piece for piece in pieces if piece.days > 1e-9 * total] or pieces[:1]
    edges = np.cumsum([0.0, *(piece.days for piece in pieces)])
    edges[-1] = transfer.duration_days or edges[-1]
    closed = {"area_m2": "lower"} if transfer.spacecraft.has_sail else {}
    times, controls, arcs = [], [], []
    for piece, start, end in zip(pieces, edges, edges[1:], strict=False):
        direction = np.broadcast_to(piece.direction, (len(_FRACTIONS), 3))
        direction = direction / (np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300)
        areas = np.full((len(_FRACTIONS), len(closed)), transfer.spacecraft.area_m2)
        times.append(np.linspace(start, end, len(_FRACTIONS)))
        controls.append(np.column_stack([np.full(len(_FRACTIONS), piece.throttle), direction, areas]))
        arcs.append(Arc(float(start), float(end), {"throttle": "upper" if piece.throttle else "lower"} | closed))
    states = np.vstack([piece.states for piece in pieces])
    return AnalyticPath(Trajectory(np.concatenate(times), states, np.vstack(controls)), tuple(arcs))


def _first_state(transfer: Transfer, turns: int) -> Array:
    orbit, gap = transfer.departure, transfer.raan_gap_deg + 360 * turns
    return np.array([orbit.altitude_km, orbit.inclination_deg, gap, transfer.spacecraft.mass_kg], dtype=float)


def arc_impulse_path(transfer: Transfer, analytics: Analytics, plan: PlanRow) -> AnalyticPath:
    """Each impulse spread evenly over its arc. The gap follows the method's own linear drift, so it closes."""
    earth, shape = transfer.earth, analytics.geometry
    a = earth.radius_km + (transfer.departure.altitude_km + target_orbit(transfer).altitude_km) / 2
    speed = np.sqrt(earth.mu_km3_s2 / a)
    per_node = 1 / shape.per_gap_degree if shape.per_gap_degree else 0.0
    per_impulse = np.array([2 * a / speed, 1 / (speed * ANGLE_PER_DEGREE), -per_node, 0])
    between = shape.gap_rate + per_node * (
        shape.climb_leverage * plan["first"][0] + shape.tilt_leverage * plan["first"][1]
    )
    coast, none = plan["arrival"] - plan["first_days"] - plan["last_days"], np.zeros(3)
    stages = (
        (plan["first_days"], plan["first"], shape.gap_rate, between),
        (coast, none, between, between),
        (plan["last_days"], plan["last"], between, 0.0),
        ((transfer.duration_days or plan["arrival"]) - plan["arrival"], none, 0.0, 0.0),
    )
    state, pieces = _first_state(transfer, int(plan["turns"])), []
    for days, impulse, first_rate, last_rate in stages:
        size = np.linalg.norm(impulse)
        change = per_impulse * [*impulse, 0]
        change[-1] = state[-1] * np.expm1(-size / transfer.exhaust_speed_km_s)
        states = state + np.outer(_FRACTIONS, change)
        states[:, GAP] += days * _FRACTIONS * (first_rate + (last_rate - first_rate) * _FRACTIONS / 2)
        pieces.append(_Piece(float(days), float(size > 0), states, impulse))
        state = states[-1]
    return _assemble(transfer, pieces)


def edelbaum_path(transfer: Transfer, analytics: Analytics, turns: int, may_pause: bool) -> AnalyticPath:
    """Wait, transfer, coast; or a pause on the way, where the drift is better there."""
    earth, orbits = transfer.earth, np.zeros((257, 2))
    way = analyse_way(legs_of(transfer)[0], turns, 0.0, 0.0, orbits)
    pause_at, pause_days = (way.pause_at, way.pause_days) if may_pause else (0.0, 0.0)
    speeds = np.sqrt(earth.mu_km3_s2 / (earth.radius_km + orbits[:, ALTITUDE]))
    angles = orbits[:, INCLINATION] * ANGLE_PER_DEGREE
    headings = np.column_stack([-np.gradient(speeds), speeds * np.gradient(angles), np.zeros(len(orbits))])
    drifts = node_drift_deg_day(earth.mu_km3_s2, earth.radius_km, earth.j2, orbits[:, 0], np.cos(orbits[:, 1] * DEGREE))
    fractions = np.linspace(0, 1, len(orbits))
    masses = np.exp(-fractions * analytics.least_delta_v / transfer.exhaust_speed_km_s)
    table = np.column_stack([orbits, drifts[-1] - drifts, masses * transfer.spacecraft.mass_kg, headings])
    burnt = np.append(0, np.cumsum(masses[1:] + masses[:-1]))
    before = np.interp(pause_at, fractions, burnt / burnt[-1]) * analytics.least_burn
    stay = max((transfer.duration_days or 0) - analytics.least_burn - pause_days, 0.0)
    stages = (
        (before, 0.0, pause_at),
        (pause_days, pause_at, pause_at),
        (analytics.least_burn - before, pause_at, 1.0),
        (stay, 1.0, 1.0),
    )
    gap, pieces = _first_state(transfer, turns)[GAP], []
    for days, begin, end in stages:
        rows = resample(begin + (end - begin) * _FRACTIONS, fractions, table)
        rows[:, GAP] = gap + np.append(0, np.cumsum(rows[1:, GAP] + rows[:-1, GAP])) * days * _FRACTIONS[1] / 2
        pieces.append(_Piece(float(days), float(end > begin), rows[:, :4], rows[:, 4:]))
        gap = rows[-1, GAP]
    return _assemble(transfer, pieces)
