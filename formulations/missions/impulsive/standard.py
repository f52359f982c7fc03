"""Strategies made of textbook manoeuvres (Pala, Turcu and Vanelli 2023).

A bitangent transfer is named for the apses that it joins: PA leaves a perigee and meets the final shape's apogee.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum

import numpy as np
from scipy.optimize import minimize_scalar

from formulations.missions.impulsive.strategy import Ends, Move, Strategy
from ocp.astro.orbits.conic import ROUND, Conic, angle_about
from ocp.statement import Array

FORMS = ("PA", "AP", "PP", "AA")


class Manoeuvre(StrEnum):
    BITANGENT = "bitangent"
    PLANE = "plane"
    APSE = "apse"


def _bitangent(conic: Conic, final: Conic, form: str) -> list[Move]:
    place, radius = (conic.apse, conic.perigee_km) if form[0] == "P" else (-conic.apse, conic.apogee_km)
    meets, other = (final.perigee_km, final.apogee_km) if form[1] == "P" else (final.apogee_km, final.perigee_km)
    arrived = replace(Conic.with_apses(conic, -place, meets, other), apse=-place if form[1] == "P" else place)
    return [(place, Conic.with_apses(conic, place, radius, meets)), (-place, arrived)]


def _plane_changes(ends: Ends, conic: Conic) -> list[list[Move]]:
    """The plane change at the farther common node, where it is cheaper; at either if they are equally far."""
    tilted = replace(conic, apse=ends.tilted(conic.apse), normal=ends.last.normal)
    lean = conic.e * ends.node @ conic.apse
    return [[(side * ends.node, tilted)] for side in (1, -1) if side * lean < ROUND]


def _apse_rotations(conic: Conic, apse: Array) -> list[list[Move]]:
    crossing = conic.direction(angle_about(conic.normal, conic.apse, apse) / 2)
    return [[(side * crossing, replace(conic, apse=apse))] for side in (1, -1)]


def _sequences(ends: Ends, conic: Conic, order: tuple[Manoeuvre, ...], form: str) -> Iterator[list[Move]]:
    if not order:
        yield []
        return
    manoeuvre, rest = order[0], order[1:]
    if manoeuvre is Manoeuvre.APSE:  # aimed so that the later manoeuvres bring the perigee onto the final one
        apse = ends.tilted(ends.last.apse, -1.0) if Manoeuvre.PLANE in rest else ends.last.apse
        apse = -apse if Manoeuvre.BITANGENT in rest and form[0] == form[1] else apse
        choices = _apse_rotations(conic, apse) if ends.last.e else [[]]
    else:
        choices = _plane_changes(ends, conic) if manoeuvre is Manoeuvre.PLANE else [_bitangent(conic, ends.last, form)]
    for moves in choices:
        for later in _sequences(ends, moves[-1][1] if moves else conic, rest, form):
            yield moves + later


def _first_orbit(ends: Ends, form: str) -> Conic:
    """The departure orbit. A circle's apses are put on the final orbit's line of apses, or else at the start."""
    if ends.first.e:
        return ends.first
    if not ends.last.e:
        return replace(ends.first, apse=ends.start if form[0] == "P" else -ends.start)
    return replace(ends.first, apse=ends.tilted(ends.last.apse, -1.0) * (-1 if form[0] == form[1] else 1))


def standard_strategies(ends: Ends) -> Iterator[Strategy]:
    """Every order of the three manoeuvres, with every form of the bitangent one."""
    for order, form in itertools.product(itertools.permutations(Manoeuvre), FORMS):
        name = ", ".join(order).replace("bitangent", f"bitangent {form}")
        variants = [ends.strategy(name, moves) for moves in _sequences(ends, _first_orbit(ends, form), order, form)]
        quickest, *others = sorted(variants, key=lambda each: each.duration_s)
        yield quickest
        if others and others[-1].duration_s > quickest.duration_s + 1e-3:
            yield replace(others[-1], name=f"{name}, slower crossing", _is_slower_crossing=True)


def parking_strategy(ends: Ends) -> Strategy:
    """The transfer by way of a circular orbit through the final apogee, where the plane change is cheap."""
    last = ends.last
    circle = Conic.with_apses(last, last.apse, last.apogee_km, last.apogee_km)
    moves = _bitangent(_first_orbit(ends, "PA"), circle, "PA")
    variants = (moves + turn + [(-last.apse, last)] for turn in _plane_changes(ends, moves[-1][1]))
    return min((ends.strategy("circular parking", each) for each in variants), key=lambda each: each.duration_s)


def tangent_strategies(ends: Ends, highest_km: float) -> Iterator[Strategy]:
    """A tangential burn that rotates the line of apses, then a plane change and a bitangent transfer."""
    first, apse = ends.first, ends.tilted(ends.last.apse, -1.0)
    offset = first.anomaly(apse)

    def strategy(anomaly: float, form: str) -> Strategy | None:
        climb = first.e * math.sin(anomaly) / (1 + first.e * math.cos(anomaly))  # the path angle's tangent
        cosine, place = math.cos(anomaly - offset), first.direction(anomaly)
        e = climb / (math.sin(anomaly - offset) - cosine * climb or math.inf)
        if not 0 < e < 1:
            return None
        lifted = replace(first, p=first.p * (1 + e * cosine) / (1 + first.e * math.cos(anomaly)), e=e, apse=apse)
        if lifted.apogee_km > highest_km:
            return None
        turn = _plane_changes(ends, lifted)[0]
        moves = [(place, lifted), *turn, *_bitangent(turn[0][1], ends.last, form)]
        return ends.strategy(f"tangent, plane, bitangent {form}", moves)

    def cost(anomaly: float, form: str) -> float:
        return found.delta_v_km_s if (found := strategy(anomaly, form)) else 1e3

    for form in FORMS[:2] if first.e and ends.last.e else ():
        grid = np.linspace(0, 2 * np.pi, 181)
        nearest = min(grid, key=lambda anomaly: cost(anomaly, form))
        best = minimize_scalar(
            cost, bounds=nearest + grid[1] * np.array([-1, 1]), args=(form,), options={"xatol": 1e-9}
        )
        if found := strategy(best.x, form):
            yield found
