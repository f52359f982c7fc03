"""Suites for the unaveraged dynamics."""

import math
from collections.abc import Iterator

import numpy as np

from formulations.methods import EXACT_METHODS
from formulations.missions.flight.air_drag import decay_rate
from formulations.missions.flight.propagator import FORMS, Propagator
from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import EARTH
from ocp.astro.orbits.elements import ELEMENT_NAMES, Orbit, elements_from_state, in_degrees, period_s, repeat_track_km
from ocp.astro.transfers.transfer import Transfer
from validation.missions.api import cross_check, solve
from validation.missions.flight import history as real
from validation.missions.operations.gauss_replay import allowed_miss
from validation.missions.operations.misses import Miss
from validation.missions.operations.replay import replay
from validation.suites.cases import full_dynamics as cases
from validation.suites.cases.transfers import feduzi_cases
from validation.suites.rows import Row, Rows, agreement, attempt, figure, solution_by

_THESIS, _REPORT = "De Angelis 2025", "Coppola and others 2025"
_ELEMENTS = *Miss._fields, "eccentricity"


def lowering() -> Iterator[Rows]:
    for case in cases.lowering_cases():
        yield _lowering(case)


def _lowering(case: cases.LoweringCase) -> Rows:
    check, mass = attempt(cross_check, case.lowering), case.lowering.spacecraft.mass_kg
    propellant, printed = (mass * (1 - ratio) for ratio in (case.mass_ratio, case.printed_mass_ratio))
    is_erratum, source = abs(printed - propellant) > 1e-3 * propellant, f"{_THESIS}, recomputed"
    erratum = (printed, "the printed mass is that of a final time near 5.373") if is_erratum else ()
    for method in EXACT_METHODS:
        solution = solution_by(check, method)
        used = figure(solution, "propellant_kg")
        yield Row(case.name, method, "propellant_kg", propellant, used, 1e-4 * propellant, source, *erratum)
        ends = [arc.end / cases.TIME_UNIT_S for arc in solution.arcs[:-1]] if solution else []
        ends = ends if len(ends) == len(case.switches) else [math.nan] * len(case.switches)
        for number, (reference, computed) in enumerate(zip(case.switches, ends, strict=True), 1):
            yield Row(case.name, method, f"switch {number}, time units", reference, computed, 1e-3, source)
    yield agreement(case.name, check)


def decay() -> Iterator[Rows]:
    yield _decay()


def _decay() -> Rows:
    earth, table = cases.DE_ANGELIS_EARTH, cases.DECAY_TABLE_KM
    start, period = Orbit(earth.radius_km + 200, 0, 0).state(earth), period_s(earth.mu_km3_s2, earth.radius_km + 200)
    for form in FORMS:
        propagator = Propagator(earth, cases.de_angelis_air(), form, reentry_km=0.0)
        flown = propagator.coast(start, period * np.array([*table, 100]), 2.2 / 500)
        for (turns, printed), state in zip(table.items(), flown.states, strict=False):
            altitude = float(np.linalg.norm(state[:3])) - earth.radius_km
            yield Row(f"{turns} revolutions", form, "altitude_km", printed, altitude, 0.01, f"{_THESIS}, table 2.1")
        yield Row("fall", form, "initial periods", 91.303, flown.time_s[-1] / period, 1e-3, f"{_THESIS}, recomputed")


def propagation() -> Iterator[Rows]:
    yield _propagation()


def _propagation() -> Rows:
    earth, orbit = cases.COPPOLA_EARTH, Orbit(12860, 0.4893, 52.47, 15, 15, 15)
    mu, start = earth.mu_km3_s2, orbit.state(earth)
    times = np.linspace(0, 300 * period_s(mu, orbit.semi_major_axis_km), 1000)
    references = (12609.118, 0.05), (0.479288, 2e-6), (52.45259, 1e-3), (328.61439, 1e-3), (47.55325, 1e-3)
    for form in FORMS:
        final = Propagator(earth, Atmosphere.exponential(), form).coast(start, times, 2.1 * 0.0157).states[-1]
        elements = in_degrees(elements_from_state(mu, final))
        for name, computed, (reference, tolerance) in zip(ELEMENT_NAMES, elements, references, strict=False):
            yield Row("300 periods", form, name, reference, computed, tolerance, f"{_REPORT}, recomputed")
        position, velocity = np.hsplit(Propagator(earth, None, form).coast(start, times).states, 2)
        radius = np.linalg.norm(position, axis=1)
        bulge = earth.j2 * (earth.radius_km / radius) ** 2 * (1.5 * (position[:, 2] / radius) ** 2 - 0.5)
        energy = (velocity**2).sum(axis=1) / 2 - mu / radius * (1 - bulge)
        for name, values in (("energy", energy), ("polar angular momentum", np.cross(position, velocity)[:, 2])):
            yield Row(
                "J2 alone",
                form,
                f"relative change of {name}",
                0.0,
                np.abs(values / values[0] - 1).max(),
                1e-9,
                "conserved",
            )
    repeating = repeat_track_km(14, 3, orbit.eccentricity, orbit.inclination_deg, earth)[0]
    note = "the report turns the Earth by 15.04° an hour"
    yield Row(
        "14:3 repeat track", "closed form", "semi_major_axis_km", 15098.682, repeating, 1e-3, _REPORT, 15099.4, note
    )


def history() -> Iterator[Rows]:
    yield _history()


def _history() -> Rows:
    """The tolerances bound what the model leaves out; they are no measure of the integration."""
    for source, states in cases.real_objects().items():
        instant, seconds = states.instants[0], states.instants[-1] - states.instants[0]
        start = frames.rotated(frames.rotation_to(frames.OF_DATE, instant), states.states[0])
        by_decay = states.decay_km_day[0] / decay_rate(start, EARTH, STANDARD, np.zeros(1))[0]
        drag = float(np.fmax(states.drag_m2_kg[0], by_decay))
        errors = real.against_history(Propagator(atmosphere=STANDARD), instant, start, drag, seconds, states)
        case, note = (
            f"{states.name}, {states.duration_days:.1f} days",
            real.LEFT_OUT.removesuffix(".").replace("The", "the", 1),
        )
        for name, tolerance in zip(real.QUANTITIES, (2.0, 0.02, 0.1), strict=True):
            yield Row(
                case, "gauss", f"error in mean {name}", 0.0, errors[f"error_{name}"][-1], tolerance, source, note=note
            )


def replays() -> Iterator[Rows]:
    for transfer, row in feduzi_cases():
        yield _replay(f"Feduzi's table {row['table']}", transfer)


def _replay(case: str, transfer: Transfer) -> Rows:
    solution = attempt(solve, transfer)
    if solution is not None and solution.lowest_altitude_km < 200:
        return
    for is_corrected in (False, True):
        flight = solution and attempt(replay, solution, correct=is_corrected)
        method, share = ("corrected", 0.1) if is_corrected else ("open loop", 1.0)
        for name, limit in zip(Miss._fields, (1.0, 0.01, 0.05), strict=True):
            miss = figure(flight and flight.miss, name)
            yield Row(case, method, f"miss in {name}", 0.0, miss, share * limit, "the target")


def gauss_replays() -> Iterator[Rows]:
    """The open-loop limits are loose: they allow for the effect of one revolution of thrust."""
    for name, transfer, open_limits in cases.gauss_replay_cases():
        yield _gauss_replay(name, transfer, Miss(*open_limits))


def _gauss_replay(name: str, transfer: Transfer, open_limits: Miss) -> Rows:
    solution = attempt(solve, transfer)
    for method, limits in (("open loop", open_limits), ("corrected", allowed_miss(transfer))):
        flight = solution and attempt(replay, solution, correct=method == "corrected")
        for quantity, limit in limits._asdict().items():
            if quantity in _ELEMENTS and (quantity != "raan_deg" or not transfer.has_free_node):
                miss = figure(flight and flight.miss, quantity)
                yield Row(name, method, f"miss in {quantity}", 0.0, miss, limit, "the target")
    more = 100 * (figure(flight, "propellant_kg") / figure(solution, "propellant_kg") - 1)
    yield Row(name, "corrected", "more propellant, %", 0.0, more, 0.5, "the plan", is_ceiling=True)
