"""A transfer solved again from a near answer: one for another aim, or one that left earlier."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from formulations.methods import Method
from formulations.missions.gauss.solve import solve_gauss
from ocp.astro.gauss.equations import DELTA_V, INCLINED
from ocp.astro.gauss.setting import GaussSetting
from ocp.astro.gauss.solution import GaussSolution
from ocp.astro.transfers.transfer import Transfer
from ocp.errors import SolveError, TimeLimitError
from ocp.solution import Trajectory
from ocp.statement import Array

_NEAR = 0.85  # of the thrust; with less, another number of revolutions may well be cheaper
_GAP = 4  # of the inclined chart's states

log = logging.getLogger("twinshot.passes")


def solved_again(transfer: Transfer, near: GaussSolution, since_days: float = 0.0) -> GaussSolution:
    """By the indirect method, from what is left of `near` after so many days; or afresh, if that will not do."""
    solution, path = None, near.trajectory
    is_near = _NEAR < transfer.spacecraft.thrust_n / near.transfer.spacecraft.thrust_n < 1 / _NEAR
    if is_near and near.delta_v_km_s > np.interp(since_days, path.time, path.states[:, DELTA_V]) + 1e-12:
        try:
            solution = solve_gauss(transfer, Method.INDIRECT, _seed_for(transfer, near, since_days))
        except TimeLimitError:
            raise
        except SolveError as error:
            log.debug("The seed failed: %s", error)
    solution = solution or solve_gauss(transfer, Method.INDIRECT)
    assert isinstance(solution, GaussSolution)
    return solution


def _seed_for(transfer: Transfer, near: GaussSolution, since_days: float) -> GaussSolution:
    """The states count from the target's node and perigee, so they are turned to those of the new transfer."""
    old, new, path = near.setting, GaussSetting(transfer, near.chart), _from(near.trajectory, since_days)
    states, controls, costates = (np.array(each) for each in (path.states, path.controls, path.costates))
    node_turn, apse_turn = old.target_node(since_days) - new.target_node(0.0), old.numbers.perigee_rate * since_days
    turns = near.way_round(transfer)
    if near.chart == INCLINED:
        if transfer.has_free_node:
            states[:, _GAP] += new.start[_GAP] - states[0, _GAP]
        turns = round((states[0, _GAP] - new.start[_GAP]) / 360)
        node_turn = 0.0
    for rows, column, angle in ((states, 1, apse_turn), (costates, 1, apse_turn), (controls, 2, 0.0)):
        for first, turn in ((column, angle + old.sense * node_turn), (column + 2, old.sense * node_turn)):
            pair = (rows[:, first] + 1j * rows[:, first + 1]) * np.exp(1j * turn)
            rows[:, first], rows[:, first + 1] = pair.real, pair.imag
    path = replace(path, states=states, controls=controls, costates=costates)
    seed = replace(near, trajectory=path, method="earlier")
    is_alike = (old.free[0], old.variant.phase) == (new.free[0], new.variant.phase)
    return replace(seed, transfer=transfer, raan_turns=turns) if is_alike else seed


def _from(path: Trajectory, days: float) -> Trajectory:
    """The rest of a path, with its time and its ΔV counted from then."""
    if not days:
        return path
    times = np.append(days, path.time[path.time > days + 1e-9])

    def rest(rows: Array | None) -> Array:
        assert rows is not None
        first = [np.interp(days, path.time, column) for column in rows.T]
        return np.vstack([first, rows[len(rows) + 1 - len(times) :]])

    states = rest(path.states)
    states[:, DELTA_V] -= states[0, DELTA_V]
    return Trajectory(times - days, states, rest(path.controls), rest(path.costates), rest(path.multipliers))
