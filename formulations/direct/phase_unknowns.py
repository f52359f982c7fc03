"""One phase's unknowns, with their bounds and first values: the states, the controls and the switch times.

The nodes between two switch times move in proportion.
"""

import numpy as np

from formulations.direct.mesh import Mesh
from formulations.direct.schemes import POINTS, Formulation, Shape
from formulations.direct.unknowns import Unknowns
from ocp.analysis.idle_limits import idle_limits
from ocp.analysis.scales import Scales
from ocp.solution import INTERIOR, LOWER, Trajectory, along_path, resample
from ocp.statement import Array, Statement
from ocp.symbolic.hamiltonian import hamiltonian_of

_NEAR_A_LIMIT = 2e-3
_SHUT = 1e-4  # of its scale: a throttle that is less open
_MOST_BULGE = 0.05  # of a state's scale: more comes from the rates of stiff equations, which any error upsets
EASED = 0.05  # of its scale: the room that a redundant end value is given
SHORTEST = 1e-7  # of the time scale: the least time between two switches


def _guessed_states(statement: Statement, guess: Trajectory, times: Array, scales: Scales) -> Array:
    """A solved path is interpolated by Hermite's cubics, since chords would leave IPOPT large defects to remove."""
    chords = resample(times, guess.time, guess.states)
    if guess.costates is None:
        return chords
    rows = np.clip(np.searchsorted(guess.time, times), 1, len(guess.time) - 1)
    step = (guess.time[rows] - guess.time[rows - 1])[:, None]
    share = np.clip((times - guess.time[rows - 1])[:, None] / (step + 1e-300), 0, 1)
    rates, rise = along_path(statement, guess)[0], guess.states[rows] - guess.states[rows - 1]
    bulge = share * (1 - share) * ((1 - share) * (step * rates[rows - 1] - rise) - share * (step * rates[rows] - rise))
    return chords + np.where(np.abs(bulge) < _MOST_BULGE * scales.states, bulge, 0)


def add_states(
    unknowns: Unknowns, statement: Statement, times: Array, guess: Trajectory, scales: Scales, is_eased: Array
) -> Array:
    values = _guessed_states(statement, guess, times, scales)
    is_free = np.ones(values.shape, bool)
    for row, given in ((0, statement.start), (-1, statement.end)):
        is_free[row] = np.isnan(given)
        values[row] = np.where(is_free[row], values[row], given)
    # Iterates are kept near a state's simple bounds, beyond which the equations are often undefined.
    low, high = (statement.model.state_limits + _NEAR_A_LIMIT * np.outer(scales.states, [-1, 1])).T
    low = np.tile(np.maximum(low, statement.domain[:, 0]), (len(times), 1))
    high = np.tile(np.minimum(high, statement.domain[:, 1]), (len(times), 1))
    # The other end values may fix a redundant one only up to its sign, so it is kept near its own.
    is_free[-1] |= is_eased
    low[-1, is_eased], high[-1, is_eased] = ((statement.end + way * EASED * scales.states)[is_eased] for way in (-1, 1))
    return unknowns.add(values, is_free, scales.states, values[0], low, high)


def _is_on_a_state_constraint(statement: Statement, mesh: Mesh, guess: Trajectory, scales: Scales) -> Array:
    """For each interval, whether the guess lies on one throughout."""
    is_limit = ~statement.model.holds_control & ~statement.model.is_equation & ~idle_limits(statement)
    gaps = (along_path(statement, guess)[2] / scales.constraints)[:, is_limit]
    widest = np.abs(resample(mesh.times_at((0, 0.5, 1)), guess.time, gaps)).max(axis=1)
    return widest.min(axis=1, initial=np.inf) < 1e-7


def _without_idle_directions(
    statement: Statement, scales: Scales, values: Array, is_free: Array
) -> tuple[Array, Array]:
    """With its throttle shut, a direction starts from zero, where the barrier wants it; and stays there if pinned."""
    values, is_free = values.copy(), is_free.copy()
    for direction, throttle in hamiltonian_of(statement.model).throttles.items():
        is_shut = (np.abs(values[..., throttle.offset]) <= _SHUT * scales.controls[throttle.offset]).all(axis=1)
        values[is_shut, :, direction.rows] = 0.0
        is_free[is_shut & ~is_free[..., throttle.offset].any(axis=1), :, direction.rows] = False
    return values, is_free


def add_controls(
    unknowns: Unknowns, statement: Statement, mesh: Mesh, guess: Trajectory, scales: Scales, form: Formulation
) -> tuple[Array, Array]:
    """The controls, each as the sum of two quantities. The second is zero unless the control is interpolated."""
    scheme, shape = form.scheme, form.shape
    # Sampled just inside each interval, so that a node on a jump takes the value from its own side.
    values = resample(mesh.times_at(np.clip(scheme.fractions, 1e-6, 1 - 1e-6)), guess.time, guess.controls)
    model, is_free = statement.model, np.ones(values.shape, bool)
    rows = [control.offset for control in hamiltonian_of(model).switched]
    others = [control.offset for control in model.scalars if control.offset not in rows]
    is_stepwise = np.zeros((len(values), values.shape[2]), bool)
    if not model.path_equations:  # a path equation at three points would overdetermine a constant control
        is_stepwise[:, rows], is_stepwise[:, others] = mesh.is_stepwise[:, None], shape is Shape.STEPS
    values = np.where(is_stepwise[:, None], (scheme.weights @ values)[:, None], values)
    is_free[:, 1:] = ~is_stepwise[:, None]
    # With its controls fixed, a coast along a constraint would leave the multipliers free to take any values.
    may_pin = ~_is_on_a_state_constraint(statement, mesh, guess, scales) | bool(model.directions)
    for pins, row in zip(mesh.pins.T, rows, strict=True):
        is_pinned = (pins != INTERIOR) & may_pin
        values[is_pinned, :, row] = np.where(pins == LOWER, statement.lower[row], statement.upper[row])[is_pinned, None]
        is_free[is_pinned, :, row] = False
    if not form.exact_directions:
        values, is_free = _without_idle_directions(statement, scales, values, is_free)
    # Shooting imposes a state constraint at two points of an interval, so on a boundary arc the control is linear.
    is_straight = (mesh.rides >= 0) & (scheme.fractions[0] == 0) & ~np.append(model.holds_control, True)[mesh.rides]
    straight, held = np.flatnonzero(is_straight)[:, None], np.array(rows, int)
    is_free[straight, 1, held] = False
    on_lines = others if shape is Shape.LINES and not model.path_equations else []
    is_fixed = statement.lower == statement.upper
    values[..., is_fixed], is_free[..., is_fixed], is_free[..., on_lines] = statement.lower[is_fixed], False, False
    lower, upper = (np.broadcast_to(bound, values.shape).copy() for bound in (statement.lower, statement.upper))
    for row in hamiltonian_of(model).free_angles(statement.lower, statement.upper):
        lower[..., row], upper[..., row] = values[..., row] - 4, values[..., row] + 4  # a little over a full turn
    controls = unknowns.add(values, is_free, scales.controls, 0.0, lower, upper)
    controls = np.where(is_stepwise[:, None, :, None], controls[:, :1], controls)
    extra = np.zeros(controls.shape)
    for part, point in ((extra, 0), (controls, 2)):
        part[straight, 1, held] = controls[straight, point, held] * [1, 0.5, 0.5]
    for row in on_lines:
        at_nodes = np.interp(mesh.nodes, guess.time, guess.controls[:, row])
        bounds = (np.append(bound[0, 0, row], bound[:, -1, row]) for bound in (lower, upper))
        nodes = unknowns.add(at_nodes, np.ones(len(at_nodes), bool), scales.controls[row], 0.0, *bounds)
        fractions = np.array(scheme.fractions)
        for part, ends, shares in ((controls, nodes[:-1], 1 - fractions), (extra, nodes[1:], fractions)):
            part[:, :, row] = ends[:, None] * np.column_stack([np.ones(POINTS), shares, shares])
    return controls, extra


def add_times(unknowns: Unknowns, statement: Statement, mesh: Mesh, scales: Scales, least_share: float) -> Array:
    """Add the times of the mesh's anchors: the switches and the two ends."""
    times = mesh.nodes[mesh.anchors]
    is_free = np.ones(len(times), bool)
    is_free[0], is_free[-1] = False, statement.duration is None
    shortest = np.minimum(np.diff(times, prepend=-np.inf), np.diff(times, append=np.inf))
    scale = np.maximum(shortest, 0.01 * scales.time)
    # A phase may shrink to zero length. A whole flight that does so is a spurious local minimum.
    least = max(SHORTEST if statement.phase else 1e-4, least_share) * scales.time * (len(times) == 2)
    return unknowns.add(times, is_free, scale, 0.0, least, statement.duration or np.inf)
