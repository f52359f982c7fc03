"""Suites for impulsive transfers and flyby missions."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from formulations.missions.flyby.mission import Itinerary, mission_on
from formulations.missions.flyby.search import FlybySearch, Limits
from formulations.missions.impulsive.all_strategies import THREE, TWO, all_strategies
from formulations.missions.impulsive.lambert import lambert
from formulations.missions.impulsive.strategy import Ends, Strategy
from ocp.astro.orbits.bodies import DAYS_PER_YEAR, PLANETS, SUN_MU_KM3_S2, day_of
from ocp.astro.orbits.conic import Conic
from ocp.astro.orbits.earth import EARTH
from ocp.astro.orbits.elements import ELEMENT_NAMES, Orbit, elements_from_state
from validation.missions.impulsive.checks import FLIGHT, LAWDEN, flown_miss, primer_of
from validation.suites.cases import high_thrust as cases
from validation.suites.rows import Row, Rows, figure

_PALA, _COPPOLA = "Pala, Turcu and Vanelli 2023", "Coppola and others 2025"


def _printed_secant(ends: Ends) -> Strategy:
    """Table A.5 is a point of the report's grid, so it is rebuilt from its burns' places and its time between them."""
    start, end = ends.first.direction(1.3397), ends.last.direction(3.9183)
    points = ends.first.state(start)[:3], ends.last.state(end)[:3]
    velocity = lambert(*points, 12966.6887 - 7068.8603, mu_km3_s2=ends.first.mu)[0][0]
    return ends.strategy(
        "secant", [(start, Conic.through(ends.first.mu, np.append(points[0], velocity))), (end, ends.last)]
    )


def impulsive() -> Iterator[Rows]:
    yield _impulsive()


def _impulsive() -> Rows:
    ends = cases.pala_ends()
    found = {each.name: each for each in (*all_strategies(ends, 200), _printed_secant(ends))}
    for label, (name, delta_v, seconds, printed) in (
        cases.STRATEGIES | {"A.5": ("secant", 5.052895, 16902.3, None)}
    ).items():
        note = "the printed time does not follow from the printed orbits" if printed else ""
        yield Row(label, name, "delta_v_km_s", delta_v, figure(found.get(name), "delta_v_km_s"), 1e-4, _PALA)
        yield Row(label, name, "duration_s", seconds, figure(found.get(name), "duration_s"), 1.0, _PALA, printed, note)
    yield Row(
        "every strategy",
        "flown",
        "relative miss",
        0.0,
        max(flown_miss(ends, each) for each in found.values()),
        FLIGHT,
        "the end point",
    )
    for name, ceiling, helps in ((TWO, 5.0527, True), (THREE, 4.8098, False)):
        best = found.get(name)
        yield Row(
            "optimum", name, "delta_v_km_s", ceiling, figure(best, "delta_v_km_s"), 0.0, "recomputed", is_ceiling=True
        )
        verdict = primer_of(ends, best).another_impulse_helps if best else None
        yield Row(
            "optimum",
            name,
            "another impulse helps",
            float(helps),
            math.nan if verdict is None else float(verdict),
            0.0,
            "primer vector",
        )
    low, high, mu = 6678.0, 42164.0, EARTH.mu_km3_s2
    circles, axis = Ends(Orbit(low, 0, 0), Orbit(high, 0, 0), EARTH), (low + high) / 2
    hohmann = math.sqrt(mu / low) * (math.sqrt(high / axis) - 1) + math.sqrt(mu / high) * (1 - math.sqrt(low / axis))
    best = all_strategies(circles, 200)[0]
    yield Row("coplanar circles", best.name, "delta_v_km_s", hohmann, best.delta_v_km_s, 1e-7, "Hohmann")
    yield Row("coplanar circles", best.name, "primer's peak", 1.0, primer_of(circles, best).peak, LAWDEN, "Hohmann")


def flyby() -> Iterator[Rows]:
    yield _flyby()


def _flyby() -> Rows:
    itinerary = cases.coppola_itinerary()
    dates = "2034-06-13T03:49:42Z", "2035-10-28T22:41:30Z", "2043-09-12T20:31:33Z"
    days = np.array([day_of(datetime.fromisoformat(text)) for text in dates])
    mission = mission_on(itinerary, days, (0, 1), itinerary.planet.radius_km + 5000)
    for name, printed in (
        ("departure_km_s", 10.3077),
        ("flyby_km_s", 0.3656),
        ("arrival_km_s", 3.7394),
        ("delta_v_km_s", 14.4127),
    ):
        yield Row("table 1.7", "printed dates", name, printed, getattr(mission, name), 1e-4, _COPPOLA)
    names = (*ELEMENT_NAMES, "final true_anomaly_deg", "years")
    for table, leg, values in zip(
        ("1.4", "1.5"),
        mission.legs,
        (
            (7.3485e8, 0.7933, 1.7728, 82.2480, 179.3822, 0.6178, 143.0998, 1.3775),
            (1.0432e9, 0.5363, 28.7462, 222.7745, 272.5176, 269.7276, 158.1769, 7.8792),
        ),
        strict=True,
    ):
        computed = [
            *leg.elements,
            math.degrees(elements_from_state(SUN_MU_KM3_S2, leg.end)[5]),
            leg.duration_days / 365,
        ]
        for name, printed, own, tolerance in zip(names, values, computed, (1e5, 1e-4, *[2e-3] * 5, 1e-4), strict=True):
            yield Row(f"table {table}", "printed dates", name, printed, own, tolerance, _COPPOLA)
    hyperbola = mission.hyperbola
    incoming, outgoing = hyperbola.excess_velocities_km_s
    flyby_values: list[Any] = [
        ("a before, km", -9.3972e5, hyperbola.semi_major_axes_km[0], 100),
        ("a after, km", -1.2301e6, hyperbola.semi_major_axes_km[1], 100),
        ("e before", 1.1519, hyperbola.eccentricities[0], 1e-4),
        ("e after", 1.1160, hyperbola.eccentricities[1], 1e-4),
        *(
            (f"excess {k} before, km/s", *pair, 2e-4)
            for k, *pair in zip("xyz", (11.1523, 3.2310, -0.1667), incoming, strict=True)
        ),
        *(
            (f"excess {k} after, km/s", *pair, 2e-4)
            for k, *pair in zip("xyz", (-4.0395, -6.7275, -6.4371), outgoing, strict=True)
        ),
        ("pericentre_km", 1.4271e5, hyperbola.pericentre_km, 10),
        ("altitude_km", 7.2802e4, hyperbola.altitude_km, 10),
        ("turn_deg", 123.8875, hyperbola.turn_deg, 2e-3),
        ("change of velocity, km/s", 19.2166, np.linalg.norm(outgoing - incoming), 2e-4),
        ("days_within_influence", 90.806, hyperbola.days_within_influence, 0.01),
    ]
    for name, printed, own, tolerance in flyby_values:
        yield Row("table 1.6", "printed dates", name, printed, float(own), tolerance, _COPPOLA)
    note = "the printed total counts the flyby twice, in its legs and again on its own"
    years = mission.duration_days / 365
    yield Row("table 1.8", "printed dates", "years of 365 days", 9.2567, years, 1e-4, _COPPOLA, 9.5055, note)
    first, last = (day_of(datetime.fromisoformat(f"{year}-01-01T00:00Z")) for year in (2030, 2060))
    for name, bodies in (
        ("the report's planets", itinerary),
        ("ERFA's planets", Itinerary(PLANETS["earth"], PLANETS["jupiter"], itinerary.target)),
    ):
        search = FlybySearch(bodies, Limits(first, last, 25 * DAYS_PER_YEAR, 5000, 0, 50))
        for method, points in (("grid", search.basins(search.grid())), ("stochastic", search.stochastic())):
            best = next(iter(search.allowed(search.missions(points))), None)
            note = "the report's optimum is not a minimum; a distant flyby is far cheaper"
            yield Row(
                f"search, {name}",
                method,
                "delta_v_km_s",
                10.92,
                figure(best, "delta_v_km_s"),
                0.0,
                "recomputed",
                14.4127,
                note,
                True,
            )
