"""A solved transfer in Gauss's averaged model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ocp.astro.gauss.burns import time_share, true_shadow
from ocp.astro.gauss.equations import DELTA_V
from ocp.astro.gauss.setting import Frame, GaussSetting
from ocp.astro.transfers.transfer import TransferSolution
from ocp.statement import Array

CONTROL_NAMES = ("throttle", *(f"weight_{name}" for name in ("p", "f", "g", "tilt_1", "tilt_2", "phase")))

PHASE_FREE = ("phase_free_delta_v_km_s", "phase_free_days")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GaussSolution(TransferSolution):
    """A `Transfer` solved in Gauss's averaged model.

    It has all that a `TransferSolution` has. At each time the controls are one revolution's thrust arcs, and five
    weights that give the thrust's direction on them; a rendezvous has six. In `table`, `throttle` is the share of the
    revolution for which the engine runs, and a rendezvous's `phase_deg` is the spacecraft's lead on the point to reach.

    Attributes
    ----------
    chart
        The states that the solver used: "inclined", with the inclination and the node gap, or "equinoctial".
    burns
        A row for each thrust arc: the row of `table` that it belongs to, its first and last longitude, and its
        throttle. Longitudes are in radians, along the orbit's own axes.
    hamiltonian
        The averaged Hamiltonian at each time.
    phase_turns
        Where the phase is matched, the whole revolutions gained on the target beyond the short phase gap.
    phase_free_delta_v_km_s
        Where the phase is matched, the ΔV of the same transfer with the phase free, in km/s; None if not known.
    phase_free_days
        Likewise, its duration in days.
    """

    chart: str
    burns: Array
    hamiltonian: Array
    phase_turns: int = 0
    phase_free_delta_v_km_s: float | None = None
    phase_free_days: float | None = None

    @cached_property
    def setting(self) -> GaussSetting:
        """The transfer's numbers in this solution's chart."""
        return GaussSetting(self.transfer, self.chart, self.raan_turns, self.phase_turns)

    @cached_property
    def frame(self) -> Frame:
        """The orbit's own axes, the Sun and the rates with the engine off, at each time."""
        return self.setting.frame(self.trajectory.states, self.trajectory.time)

    @cached_property
    def shadow(self) -> Array:
        """For each time, the longitudes of entry into the shadow and of exit, in radians; equal if there is none."""
        if not self.transfer.eclipse:
            return np.zeros((len(self.trajectory.time), 2))
        return true_shadow(
            self.frame.apse, self.frame.sun, self.transfer.earth.radius_km / self.trajectory.states[:, 0]
        )

    @cached_property
    def intervals(self) -> Array:
        """For each mesh interval, the rows of `table` at its start, middle and end."""
        firsts = [row for piece in self.trajectory.pieces() for row in range(piece.start, piece.stop - 2, 2)]
        return np.array(firsts, int)[:, None] + np.arange(3)

    def with_phase_free(self, other: TransferSolution) -> GaussSolution:
        """With the figures for a free phase that another answer to the same transfer has."""
        figures: dict[str, Any] = {name: getattr(other, name, None) for name in PHASE_FREE}
        return replace(self, **figures)

    def integrated(self, rates: Array) -> Array:
        """The integral of one rate from departure to each row, by Simpson's rule."""
        rows, time = self.intervals, self.trajectory.time
        steps = np.zeros(len(time))
        halves = np.array([[5, 8, -1], [-1, 8, 5]]) / 24
        steps[rows[:, 1:]] = rates[rows] @ halves.T * np.ptp(time[rows], axis=1, keepdims=True)
        return steps.cumsum()

    def _apsides_km(self) -> tuple[Array, Array]:
        states, radius = self.trajectory.states, self.transfer.earth.radius_km
        e = np.hypot(states[:, 1], states[:, 2])
        return states[:, 0] / (1 + e) - radius, states[:, 0] / (1 - e) - radius

    @property
    def lowest_altitude_km(self) -> float:
        """The lowest altitude of the mean perigee, in km."""
        return float(self._apsides_km()[0].min())

    @property
    def highest_altitude_km(self) -> float:
        """The highest altitude of the mean apogee, in km."""
        return float(self._apsides_km()[1].max())

    def columns(self) -> dict[str, Array]:
        """The mean elements and the controls; then the chart's own states and their costates."""
        path, transfer, (perigee, apogee) = self.trajectory, self.transfer, self._apsides_km()
        assert path.costates is not None and path.multipliers is not None
        _, apse, inclination, node, phase = self.setting.elements(path.states, path.time)
        columns = {
            "time": path.time,
            "semi_major_axis_km": transfer.earth.radius_km + (perigee + apogee) / 2,
            "eccentricity": np.abs(apse),
            "inclination_deg": np.degrees(inclination),
            "raan_deg": np.degrees(node) % 360,
            "argp_deg": np.degrees(np.angle(apse)) % 360,
            "altitude_km": (perigee + apogee) / 2,
            "perigee_km": perigee,
            "apogee_km": apogee,
            "raan_gap_deg": np.degrees(self.setting.target_node(path.time) - node),
            "mass_kg": transfer.spacecraft.mass_kg * np.exp(-path.states[:, DELTA_V] / transfer.exhaust_speed_km_s),
            "shadow_fraction": time_share(self.frame.apse, *self.shadow.T),
        }
        if phase is not None:
            columns["phase_deg"] = np.degrees(phase)
        names = self.setting.variant.state_names
        columns |= zip(CONTROL_NAMES, path.controls.T, strict=False)
        columns |= zip(names, path.states.T, strict=True)
        columns |= zip((f"costate_{name}" for name in names), path.costates.T, strict=True)
        columns["hamiltonian"] = self.hamiltonian
        columns |= zip((f"multiplier_{limit.name}" for limit in self.setting.limits), path.multipliers.T, strict=True)
        return columns
