"""A matrix's pairs in numbered chunks, each of which any machine can work out and hand back as CSV."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from formulations.methods import Method
from formulations.missions.edelbaum.cloud import STATUSES, Cloud, statuses
from formulations.missions.gauss.cloud import GaussCloud
from ocp.astro.gauss.solution import PHASE_FREE
from ocp.errors import InfeasibleError, SolveError, TimeLimitError
from ocp.statement import Array
from twinshot.files.writing import csv_text
from twinshot.studies.fingerprints import Fingerprints, fingerprint_of
from twinshot.studies.former_fingerprints import former_fingerprint

COLUMNS = (
    "departure",
    "target",
    "status",
    "delta_v_km_s",
    "duration_days",
    "propellant_kg",
    "lowest_altitude_km",
    "raan_turns",
)
TURNS = ("raan_turns", "phase_turns")  # the columns of whole numbers


def pair_positions(count: int, pairs: Array) -> tuple[Array, Array]:
    """The departure's and the target's position for each pair's number."""
    departures, others = np.divmod(pairs, count - 1)
    return departures, others + (others >= departures)


@dataclass(frozen=True, eq=False)
class Job:
    """A matrix in Edelbaum's model. `duration_days` is NaN for least time."""

    columns: ClassVar[tuple[str, ...]] = COLUMNS
    is_compiled: ClassVar[bool] = True

    cloud: Cloud
    ids: tuple[Any, ...]
    duration_days: float
    max_days: float
    method: str

    @property
    def pairs(self) -> int:
        return len(self.ids) * (len(self.ids) - 1)

    @property
    def chunk_size(self) -> int:
        """The pairs in a chunk: about a second's work at most. Saved chunks rely on it, so it must not change."""
        return 20 if self.cloud.template.spacecraft.has_drag and self.method == Method.INDIRECT else 250

    def fingerprints(self) -> Fingerprints:
        cloud, gauss = self.cloud, self.gauss if isinstance(self, GaussJob) else None
        template = (gauss or cloud).template
        current = fingerprint_of(
            transfer=replace(template, atmosphere=template.air),
            ids=[str(each) for each in self.ids],
            altitudes_km=cloud.altitudes,
            inclinations_deg=cloud.inclinations,
            nodes_deg=cloud.nodes,
            eccentricities=gauss and gauss.eccentricities,
            perigees_deg=gauss and gauss.perigees,
            duration_days=self.duration_days,
            max_days=self.max_days,
            method=self.method,
            **({"mean_anomalies_deg": gauss.anomalies} if gauss and template.rendezvous else {}),
        )
        settings = self.ids, self.duration_days, self.max_days, str(self.method)
        return Fingerprints(
            current,
            former=former_fingerprint(cloud, gauss, settings, is_geodetic=True),
            spherical=former_fingerprint(cloud, gauss, settings, is_geodetic=False),
        )

    def __call__(self, chunk: int) -> bytes:
        """One chunk's rows, as CSV."""
        return self.rows(np.arange(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.pairs)))

    def rows(self, pairs: Array) -> bytes:
        departures, targets = pair_positions(len(self.ids), pairs)
        codes, (delta_v, duration, *others) = self.figures(departures, targets)
        template = self.cloud.template
        template.refuse_if_beyond_the_air(np.nan_to_num(duration).max())
        propellant = -template.spacecraft.mass_kg * np.expm1(-delta_v / template.exhaust_speed_km_s)
        figures = np.column_stack([delta_v, duration, propellant, *others]).round(9)
        rows = zip(departures.tolist(), targets.tolist(), codes.tolist(), figures.tolist(), strict=True)
        lines: list[list[Any]] = [[self.ids[i], self.ids[j], STATUSES[code], *numbers] for i, j, code, numbers in rows]
        for place in (self.columns.index(name) for name in TURNS if name in self.columns):
            for line in lines:
                line[place] = None if math.isnan(line[place]) else int(line[place])
        return csv_text(lines).encode()

    def figures(self, departures: Array, targets: Array) -> tuple[Array, Array]:
        """Positions in STATUSES; and rows of ΔV, duration, lowest altitude and turns, which are NaN unless solved."""
        legs = self.cloud.legs(departures, targets, duration=self.duration_days)
        legs["most_days"] = self.max_days
        results = self.cloud.price(legs, self.method)
        figures = np.array([results[name] for name in ("delta_v", "duration", "lowest_altitude", "turns")], float)
        return statuses(results), np.where(statuses(results) == 0, figures, np.nan)


@dataclass(frozen=True, eq=False)
class GaussJob(Job):
    """A matrix in Gauss's model. `cloud` holds the same objects in Edelbaum's, whose answer goes beside each."""

    columns: ClassVar[tuple[str, ...]] = (*COLUMNS, "edelbaum_delta_v_km_s", "edelbaum_duration_days")
    is_compiled: ClassVar[bool] = False
    of_the_phase: ClassVar[tuple[str, ...]] = ()  # the solution's attributes that fill the last columns

    gauss: GaussCloud

    @property
    def chunk_size(self) -> int:
        return 4 if self.cloud.template.spacecraft.has_drag else 16

    def figures(self, departures: Array, targets: Array) -> tuple[Array, Array]:
        codes, figures = np.zeros(len(departures), int), np.full((4 + len(self.of_the_phase), len(departures)), np.nan)
        duration = None if math.isnan(self.duration_days) else self.duration_days
        for row, pair in enumerate(zip(departures.tolist(), targets.tolist(), strict=True)):
            try:
                found = self.gauss.price(*pair, duration, self.max_days)
            except TimeLimitError:  # which is no fault of this pair's, and must not be saved as one
                raise
            except SolveError as error:
                codes[row] = STATUSES.index("infeasible" if isinstance(error, InfeasibleError) else "failed")
                continue
            # The floor holds at the coarse mesh's nodes, and the dips between them are its error.
            lowest = max(found.lowest_altitude_km, self.gauss.template.min_altitude_km or -math.inf)
            figures[:4, row] = found.delta_v_km_s, found.duration, lowest, found.raan_turns
            figures[4:, row] = [getattr(found, name) for name in self.of_the_phase]
        return codes, np.vstack([figures[:4], super().figures(departures, targets)[1][:2], figures[4:]])


class RendezvousJob(GaussJob):
    """A matrix in Gauss's model in which each transfer arrives at the object itself."""

    of_the_phase = ("phase_turns", *PHASE_FREE)
    columns = (*GaussJob.columns, *of_the_phase)

    @property
    def chunk_size(self) -> int:
        return 1 if self.cloud.template.spacecraft.has_drag else 4
