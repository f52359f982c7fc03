"""The mean over one revolution, compiled: find the thrust arcs, and integrate each by Gauss-Legendre quadrature.

The primer's size rises and falls a few times round the orbit. Between its turning points it crosses each level once at
most, so no arc is missed however short it is. `hamiltonian.py` says what is being summed.
"""

import math
from typing import Annotated

import numpy as np

from formulations.machine_code.jit import LANES, call, call_entry_point, compiled, entry_point
from formulations.machine_code.record import Record
from formulations.missions.gauss.hamiltonian import (
    CAP,
    DRAG,
    DUTY_CYCLE,
    DUTY_GIVE,
    GRADIENT,
    HESSIAN,
    INPUTS,
    NUMBERS,
    PRESENCE,
    RAISED,
    SOFTNESS,
    VALUE,
    WEIGHTS,
    Equations,
    Integrand,
    Z,
)
from ocp.astro.gauss.equations import DRAG_ANGLES
from ocp.statement import Array


def _in_lanes(angles: Array) -> Array:
    """Rows of LANES cosines, sines and weights. A weight of zero fills up the last row."""
    table = np.zeros((3, len(angles) + -len(angles) % LANES))
    table[0], table[:, : len(angles)] = 1, (np.cos(angles), np.sin(angles), np.ones(len(angles)))
    return table.reshape(3, -1, LANES).transpose(1, 0, 2).reshape(-1, 3 * LANES)


_SAMPLES = 20  # round the orbit, to bracket the turning points, of which there are eight at most
_STEP = 2 * math.pi / _SAMPLES
_PLACES, _IN_AIR = _in_lanes(_STEP * (np.arange(_SAMPLES) + 0.37)), _in_lanes(np.array(DRAG_ANGLES))
# Rules of four points and of eight, end to end, and the longest arc in radians that each integrates to about 1e-8.
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(count) for count in (LANES, 2 * LANES)])
_SHORT, _LONG, _ROUGHLY_SHORT = 0.5, 1.8, 1.4
_DEEP, _CROWDING = 0.02, (0.04, 0.2)  # of the largest |primer|²; of the way from the least to it
_WIDE = 0.05  # radians: in a narrower shadow the edges may be those of a parabola
# In a table of burns a ramp is cut into cells, each of two halves at part throttle, unless it is as brief as a switch.
_RAMP_CELL, _BRIEF_RAMP = math.radians(12), math.radians(2)
MOST_BURNS = 5 * _SAMPLES + 80  # in one revolution


class Revolution(Record):
    """The equations' addresses, and the working memory for one revolution."""

    equations: Equations
    integrand: Integrand
    numbers: Annotated[Array, NUMBERS]
    is_rough: int  # whether an error of about 1e-4 will do
    threshold: int  # where these three are in z, after the weights
    exit: int
    entry: int
    turn_count: int
    turns: Annotated[Array, (_SAMPLES + 1, 2)]  # longitude and |primer|² at each turning point
    edge_count: int
    edges: Annotated[Array, (_SAMPLES + 3, 2)]  # likewise, of the lit pieces in which |primer| only rises or falls
    arc_count: int
    arcs: Annotated[Array, (4 * _SAMPLES + 8, 3)]  # start, end, and 0 at full throttle or ±1 on a ramp up or down
    place: Annotated[Array, 3 * LANES]
    values: Annotated[Array, 12]
    sums: Annotated[Array, (NUMBERS - VALUE) * LANES]


@compiled
def _primer_at(orbit: Revolution, longitude: float) -> float:
    orbit.place[0], orbit.place[1] = math.cos(longitude), math.sin(longitude)
    call(orbit.integrand.primer, orbit.place, orbit.numbers, orbit.values, 0)
    return orbit.values[0]


@compiled
def _clear_sums(orbit: Revolution, count: int) -> None:
    for index in range(count * LANES):
        orbit.sums[index] = 0.0


@compiled
def _add_up_lanes(orbit: Revolution, count: int) -> None:
    for index in range(count):
        total = 0.0
        for lane in range(LANES):
            total += orbit.sums[index * LANES + lane]
        orbit.sums[index] = total


@compiled
def _find_turns(orbit: Revolution) -> None:
    orbit.turn_count, before = 0, 0.0
    for sample in range(_SAMPLES + 1):
        lane = sample % LANES
        if lane == 0:
            _clear_sums(orbit, 2)
            call(orbit.integrand.sampled, _PLACES[sample % _SAMPLES // LANES], orbit.numbers, orbit.sums, 0)
        slope = orbit.sums[LANES + lane]
        if slope * before < 0 and abs(slope - before) > 1e-12 * orbit.sums[lane]:
            high = _STEP * (sample + 0.37)
            low, longitude = high - _STEP, high - _STEP * slope / (slope - before)
            squared = step = 0.0
            for _ in range(8):
                squared, step = _primer_at(orbit, longitude), -orbit.values[1] / orbit.values[2]
                if abs(step) < (0.03 if orbit.is_rough else 3e-4):  # the next would be its square
                    break
                low, high = (longitude, high) if orbit.values[1] * before > 0 else (low, longitude)
                longitude, step = longitude + step if low < longitude + step < high else (low + high) / 2, 0.0
            orbit.turns[orbit.turn_count, 0] = longitude + step
            orbit.turns[orbit.turn_count, 1] = max(squared + step * orbit.values[1] / 2, 0.0)
            orbit.turn_count += 1
        before = slope


@compiled
def _find_edges(orbit: Revolution, is_shaded: bool) -> None:
    """From the shadow's exit to its entry, or else once round from the first turning point."""
    count, turns, edges = orbit.turn_count, orbit.turns, orbit.edges
    first = orbit.numbers[Z + orbit.exit] if is_shaded else turns[0, 0] if count else 0.0
    last = orbit.numbers[Z + orbit.entry] if is_shaded else first + 2 * math.pi
    edges[0, 0], edges[0, 1] = first, _primer_at(orbit, first)
    orbit.edge_count = 1
    whole = 2 * math.pi * math.floor(first / (2 * math.pi) - 1)
    for lap in range(3):
        for turn in range(count):
            longitude = turns[turn, 0] + whole + 2 * math.pi * lap
            if first + 1e-9 < longitude < last - 1e-9:
                edges[orbit.edge_count, 0], edges[orbit.edge_count, 1] = longitude, turns[turn, 1]
                orbit.edge_count += 1
    edges[orbit.edge_count, 0], edges[orbit.edge_count, 1] = last, _primer_at(orbit, last) if is_shaded else edges[0, 1]
    orbit.edge_count += 1


@compiled
def _crossing(orbit: Revolution, weak: int, strong: int, size: float, guess: float) -> float:
    """Where |primer| passes `size`, between two edges; the nearer edge if it does not."""
    below, above, level = orbit.edges[weak, 0], orbit.edges[strong, 0], size * abs(size)
    if level <= orbit.edges[weak, 1] or level >= orbit.edges[strong, 1]:
        return below if level <= orbit.edges[weak, 1] else above
    longitude, sign = guess, math.copysign(1.0, above - below)
    if guess == below:  # as if |primer|² were half a wave
        share = (level - orbit.edges[weak, 1]) / (orbit.edges[strong, 1] - orbit.edges[weak, 1])
        longitude = below + (above - below) * math.acos(1 - 2 * share) / math.pi
    for _ in range(40):
        excess, slope = _primer_at(orbit, longitude) - level, orbit.values[1]
        below, above = (longitude, above) if excess < 0 else (below, longitude)
        step = -2 * excess / (slope + sign * math.sqrt(max(slope**2 - 2 * excess * orbit.values[2], 0.0)))
        if abs(step) < 1e-4:  # the next would be its cube
            return longitude + step
        longitude = (
            longitude + step if (longitude + step - below) * (above - longitude - step) > 0 else (below + above) / 2
        )
    return longitude


@compiled
def _add_arc(orbit: Revolution, one: float, other: float, ramp: int) -> None:
    if one != other:
        arc = orbit.arcs[orbit.arc_count]
        arc[0], arc[1], arc[2] = min(one, other), max(one, other), ramp
        orbit.arc_count += 1


@compiled
def _find_arcs(orbit: Revolution) -> None:
    threshold = orbit.numbers[RAISED]
    orbit.arc_count = 0
    for edge in range(orbit.edge_count - 1):
        rises = orbit.edges[edge + 1, 1] > orbit.edges[edge, 1]
        weak, strong = (edge, edge + 1) if rises else (edge + 1, edge)
        on = _crossing(orbit, weak, strong, threshold, orbit.edges[weak, 0])
        full = _crossing(orbit, weak, strong, threshold + orbit.numbers[SOFTNESS] * orbit.numbers[CAP], on)
        _add_arc(orbit, on, full, 1 if rises else -1)
        last = orbit.edges[strong, 0]
        if orbit.edges[weak, 1] < _DEEP * orbit.edges[strong, 1]:  # the thrust swings round there, so crowd the points
            for share in _CROWDING:
                cut = orbit.edges[weak, 0] + share * (last - orbit.edges[weak, 0])
                if (cut - full) * (last - cut) > 0:
                    _add_arc(orbit, full, cut, 0)
                    full = cut
        _add_arc(orbit, full, last, 0)


@compiled
def _add_panel(orbit: Revolution, term: int, start: float, length: float) -> None:
    first, stop = (0, LANES) if length < (_ROUGHLY_SHORT if orbit.is_rough else _SHORT) else (LANES, 3 * LANES)
    middle_cosine, middle_sine = math.cos(start + length / 2), math.sin(start + length / 2)
    for block in range(first, stop, LANES):
        for lane in range(LANES):
            x = _NODES[block + lane] * length / 2
            s = x * x  # Taylor's series, good to 1e-11 on the longest panel, is far quicker than the library's
            cosine = 1 - s / 2 * (1 - s / 12 * (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132)))))
            sine = x * (1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110 * (1 - s / 156))))))
            orbit.place[lane] = middle_cosine * cosine - middle_sine * sine
            orbit.place[LANES + lane] = middle_sine * cosine + middle_cosine * sine
            orbit.place[2 * LANES + lane] = _WEIGHTS[block + lane] * length / 2
        call(term, orbit.place, orbit.numbers, orbit.sums, 0)


@compiled
def _sum_over_arcs(orbit: Revolution, on_full: int, on_ramp: int, count: int) -> None:
    """Leaves `count` totals at the start of `orbit.sums`."""
    _clear_sums(orbit, count)
    for arc in range(orbit.arc_count):
        start, length = orbit.arcs[arc, 0], orbit.arcs[arc, 1] - orbit.arcs[arc, 0]
        panels = int(length / _LONG) + 1 if length < 7 else 0
        for panel in range(panels):
            _add_panel(
                orbit, on_ramp if orbit.arcs[arc, 2] else on_full, start + panel * length / panels, length / panels
            )
    _add_up_lanes(orbit, count)


@compiled
def _keep_duty_cycle(orbit: Revolution, guess: float) -> None:
    """Raise the threshold until the engine's share of the revolution is within the limit."""
    numbers = orbit.numbers
    limit, give, own = numbers[DUTY_CYCLE] * numbers[CAP], numbers[DUTY_GIVE], numbers[Z + orbit.threshold]
    low, high = own, own
    for edge in range(orbit.edge_count):
        high = max(high, math.sqrt(orbit.edges[edge, 1]))
    for attempt in range(60):
        _sum_over_arcs(orbit, orbit.integrand.full_share, orbit.integrand.ramp_share, 2)
        threshold, excess = numbers[RAISED], orbit.sums[0] - limit - give * (numbers[RAISED] - own)
        if excess < 1e-10 and (attempt == 0 or excess > -1e-10):
            return
        low, high = (threshold, high) if excess > 0 else (low, threshold)
        threshold = threshold + excess / (give - orbit.sums[1]) if attempt else guess
        numbers[RAISED] = threshold if low < threshold < high else (low + high) / 2
        _find_arcs(orbit)


@compiled
def _bend(row: int, column: int) -> int:
    """Where an entry of the Hessian's lower triangle is among the numbers."""
    return HESSIAN + row * (row + 1) // 2 + column


@compiled
def _add_to_series(orbit: Revolution, count: int) -> None:
    for index in range(count):
        orbit.numbers[VALUE + index] += orbit.sums[index]


@compiled
def _add_shadow_edges(orbit: Revolution) -> None:
    """Leibniz's rule: the shadow's edges are limits of the integral."""
    numbers = orbit.numbers
    for edge in range(orbit.exit, orbit.entry + 1):
        sign = -1.0 if edge == orbit.exit else 1.0
        orbit.place[0], orbit.place[1] = math.cos(numbers[Z + edge]), math.sin(numbers[Z + edge])
        call(orbit.integrand.at_edge, orbit.place, numbers, orbit.values, 0)
        numbers[GRADIENT + edge] = sign * orbit.values[0]
        for column in range(orbit.exit):
            numbers[_bend(edge, column)] = sign * orbit.values[1 + column]
        numbers[_bend(edge, edge)] = sign * orbit.values[1 + orbit.exit]


@compiled
def _eliminate_multiplier(orbit: Revolution) -> None:
    """Eliminate the duty cycle's multiplier, which depends on z, by a Schur complement of A's Hessian."""
    numbers, column = orbit.numbers, orbit.values
    multiplier, give = numbers[RAISED] - numbers[Z + orbit.threshold], numbers[DUTY_GIVE]
    numbers[VALUE] -= multiplier * (numbers[DUTY_CYCLE] * numbers[CAP] + give * multiplier / 2)
    for row in range(orbit.entry + 1):
        column[row] = numbers[_bend(max(row, orbit.threshold), min(row, orbit.threshold))]
    for row in range(orbit.entry + 1):
        for other in range(row + 1):
            numbers[_bend(row, other)] -= column[row] * column[other] / (column[orbit.threshold] - give)


@entry_point
def evaluate(orbit: Revolution, equation: int, point: Array, result: Array, blocks: int) -> int:
    """Average at `point`, and then run the flow's or the Hamiltonian's equation there."""
    numbers, equations = orbit.numbers, orbit.equations
    last_threshold = numbers[RAISED]
    call(equations.inputs, point, numbers, orbit.sums, 0)
    for row in range(RAISED - Z):
        if row < INPUTS and not abs(orbit.sums[row]) < 1e9:
            return 1
        numbers[Z + row] = orbit.sums[row]
    numbers[RAISED] = numbers[Z + orbit.threshold]
    shadow = 2 * math.pi - (numbers[Z + orbit.entry] - numbers[Z + orbit.exit])
    is_shaded = shadow > 1e-13
    _find_turns(orbit)
    _find_edges(orbit, is_shaded)
    _find_arcs(orbit)
    if numbers[DUTY_CYCLE] < 1:
        _keep_duty_cycle(orbit, last_threshold)
    bends = orbit.exit * (orbit.exit + 1) // 2 if blocks else 0
    on_full = orbit.integrand.on_full if blocks else orbit.integrand.full_slopes
    _sum_over_arcs(
        orbit, on_full, orbit.integrand.on_ramp if blocks else orbit.integrand.ramp_slopes, 1 + orbit.exit + bends
    )
    terms = equations.terms if blocks else 1 + INPUTS
    for index in range(terms):
        numbers[VALUE + index] = 0.0
    _add_to_series(orbit, 1 + orbit.exit)
    for index in range(bends):
        numbers[HESSIAN + index] = orbit.sums[1 + orbit.exit + index]
    if is_shaded:
        _add_shadow_edges(orbit)
    if numbers[RAISED] > numbers[Z + orbit.threshold]:
        _eliminate_multiplier(orbit)
    if is_shaded:
        chain = equations.rounded_series if blocks else equations.rounded_slopes
        if numbers[PRESENCE] >= 1 and shadow > _WIDE:
            chain = equations.sharp_series if blocks else equations.sharp_slopes
        call(chain, point, numbers, orbit.sums, 0)
        _add_to_series(orbit, min(terms, equations.shadow_terms))
    if equations.drag_series and numbers[DRAG]:
        _clear_sums(orbit, terms)
        for row in range(len(_IN_AIR)):
            call(equations.drag_series if blocks else equations.drag_slopes, _IN_AIR[row], numbers, orbit.sums, 0)
        _add_up_lanes(orbit, terms)
        _add_to_series(orbit, terms)
    call(equations.rates if equation == equations.flow and not blocks else equation, point, numbers, result, blocks)
    return 0


@compiled
def _add_burn(burns: Array, count: int, row: int, start: float, end: float, throttle: float) -> int:
    burns[count, 0], burns[count, 1], burns[count, 2], burns[count, 3] = row, start, end, throttle
    return count + 1


@compiled
def _throttle_at(orbit: Revolution, longitude: float) -> float:
    excess = math.sqrt(_primer_at(orbit, longitude)) - orbit.numbers[RAISED]
    return min(max(excess / orbit.numbers[SOFTNESS], 0.0), 1.0)


@entry_point
def describe(orbit: Revolution, evaluate: int, points: Array, about: Array, burns: Array) -> int:
    """For each point fill `about` with H, the mean throttle and the weights. Returns how many `burns` it wrote."""
    count, numbers = 0, orbit.numbers
    for row in range(len(points)):
        call_entry_point(evaluate, (orbit, orbit.equations.hamiltonian, points[row], about[row], 0))
        about[row, 1] = numbers[GRADIENT + orbit.threshold]
        for weight in range(WEIGHTS, orbit.threshold):
            about[row, weight] = numbers[Z + weight]
        for arc in range(orbit.arc_count):
            start, end, ramp = orbit.arcs[arc, 0], orbit.arcs[arc, 1], orbit.arcs[arc, 2]
            if not ramp:
                count = _add_burn(burns, count, row, start, end, 1.0)
                continue
            cells = int((end - start) / _RAMP_CELL) + 1
            width = (end - start) / cells
            for cell in range(cells):
                first, middle = start + cell * width, start + (cell + 0.5) * width
                early = _throttle_at(orbit, middle - width / math.sqrt(12))
                late = _throttle_at(orbit, middle + width / math.sqrt(12))
                throttle, rise = (early + late) / 2, (late - early) / math.sqrt(3)
                if width < _BRIEF_RAMP:  # moved so that the engine runs as long
                    first = end - throttle * width if ramp > 0 else start
                    count = _add_burn(burns, count, row, first, first + throttle * width, 1.0)
                else:  # the halves keep the ramp's mean and its centroid, which is what moves the eccentricity
                    count = _add_burn(burns, count, row, first, middle, min(max(throttle - rise, 0.0), 1.0))
                    count = _add_burn(burns, count, row, middle, first + width, min(max(throttle + rise, 0.0), 1.0))
    return count
