"""All the impulsive strategies between two orbits, ranked by ΔV."""

from __future__ import annotations

from dataclasses import replace

from formulations.missions.impulsive.optimal import cheapest
from formulations.missions.impulsive.standard import parking_strategy, standard_strategies, tangent_strategies
from formulations.missions.impulsive.strategy import Ends, Strategy

SECANT, TWO, THREE = "secant, leaving at once", "best two impulses", "best three impulses"
_SPHERE_OF_INFLUENCE_KM = 925_000.0
_WORTH_A_BURN_KM_S = 1e-6


def allowed_radii_km(ends: Ends, min_altitude_km: float) -> tuple[float, float]:
    """The least and the greatest radius. With no ceiling, three impulses may tend to a bi-parabolic transfer."""
    highest = max(_SPHERE_OF_INFLUENCE_KM, 2 * ends.first.apogee_km, 2 * ends.last.apogee_km)
    return ends.earth.radius_km + min_altitude_km - 1e-6, highest


def touches_a_limit(ends: Ends, strategy: Strategy, min_altitude_km: float) -> bool:
    """Whether a coast between burns reaches a limit on the radius. An end orbit's own perigee does not count."""
    low, high = allowed_radii_km(ends, min_altitude_km)
    is_own = min(ends.first.perigee_km, ends.last.perigee_km) < low + 1e-3
    return any(
        conic.apogee_km > 0.999 * high or (conic.lowest_km(start, end) < low + 1e-3 and not is_own)
        for conic, start, end in strategy.coasts[1:-1]
    )


def all_strategies(ends: Ends, min_altitude_km: float) -> list[Strategy]:
    """The strategies that stay above the altitude, cheapest first. Three impulses are listed only if they beat two."""
    radii = allowed_radii_km(ends, min_altitude_km)
    simple = [*standard_strategies(ends), parking_strategy(ends), *tangent_strategies(ends, radii[1])]
    distinct: dict[tuple[float, float], Strategy] = {}
    for each in simple:
        if each.lowest_altitude_km > min_altitude_km - 1e-6:
            # Where a manoeuvre is not needed, as between circles, many orders give the same transfer.
            figures = round(each.delta_v_km_s, 7), round(each.duration_s, 3) if each.impulses < 4 else len(distinct)
            distinct.setdefault(figures, each)
    found = list(distinct.values())
    if any(each.impulses == 0 for each in found):
        return [replace(min(found, key=lambda each: each.impulses), name="coast", _is_slower_crossing=False)]
    for name, impulses, at_once in ((SECANT, 2, True), (TWO, 2, False), (THREE, 3, False)):
        best = cheapest(ends, name, impulses, radii, found, at_once)
        fewer = [each for each in found if each.impulses <= 2 and (not at_once or each.burns[0].time_s == 0)]
        rival = min(fewer, key=lambda each: (round(each.delta_v_km_s, 7), each.impulses, each.duration_s), default=None)
        if best and (rival is None or best.delta_v_km_s < rival.delta_v_km_s - _WORTH_A_BURN_KM_S):
            found.append(best)
        elif best and rival and impulses == 2:  # the optimiser confirms a closed form, which is the more exact
            found.append(replace(rival, name=name, _is_slower_crossing=False))
    return sorted(found, key=lambda each: (round(each.delta_v_km_s, 7), each.name != TWO, each.duration_s))
