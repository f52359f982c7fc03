"""A matrix's pairs in numbered batches, each of which any machine can work out and hand back as CSV.

They are saved in numbered chunks. A batch is one chunk, unless its pairs start from each other's answers.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from formulations.methods import Method
from formulations.missions.edelbaum.batch import EFFORT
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
_MOST_IN_A_BATCH = 128  # of one departure's pairs. The last digits of the answers depend on it.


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

    @property
    def effort(self) -> int:
        return EFFORT

    @property
    def batches(self) -> int:
        return -(-self.pairs // self.chunk_size)

    def pairs_in(self, batch: int) -> range:
        return range(batch * self.chunk_size, min((batch + 1) * self.chunk_size, self.pairs))

    def chunks_in(self, batch: int) -> range:
        pairs = self.pairs_in(batch)
        return range(pairs[0] // self.chunk_size, pairs[-1] // self.chunk_size + 1)

    def batches_left(self, finished: Container[int]) -> list[int]:
        """Each is worked out whole, even if some of its chunks are `finished`, so that its answers are the same."""
        return [batch for batch in range(self.batches) if any(each not in finished for each in self.chunks_in(batch))]

    def chunks_of(self, results: Iterable[tuple[int, list[bytes]]]) -> Iterator[tuple[int, bytes]]:
        """Yields each chunk's number and rows, as soon as the batches' `results` have all of them."""
        waiting: dict[int, dict[int, bytes]] = {}
        for batch, parts in results:
            for chunk, part in zip(self.chunks_in(batch), parts, strict=True):
                (own := waiting.setdefault(chunk, {}))[batch] = part
                first, last = self.pairs_in(min(own))[0], self.pairs_in(max(own))[-1]
                spans_it = first <= chunk * self.chunk_size and last + 1 >= min(
                    (chunk + 1) * self.chunk_size, self.pairs
                )
                if spans_it and len(own) == max(own) - min(own) + 1:
                    yield chunk, b"".join(part for _, part in sorted(waiting.pop(chunk).items()))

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

    def __call__(self, batch: int) -> list[bytes]:
        """One batch's rows as CSV, for each of the chunks that it has a part in."""
        pairs, size = self.pairs_in(batch), self.chunk_size
        lines = self.rows(np.arange(pairs.start, pairs.stop))
        firsts = (chunk * size - pairs.start for chunk in self.chunks_in(batch))
        return [csv_text(lines[max(first, 0) : first + size]).encode() for first in firsts]

    def rows(self, pairs: Array) -> list[list[Any]]:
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
        return lines

    def figures(self, departures: Array, targets: Array) -> tuple[Array, Array]:
        """Positions in STATUSES; and rows of ΔV, duration, lowest altitude and turns, which are NaN unless solved."""
        legs = self.cloud.legs(departures, targets, duration=self.duration_days)
        legs["most_days"] = self.max_days
        results = self.cloud.price(legs, self.method, effort=self.effort)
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

    @property
    def effort(self) -> int:
        """Edelbaum's least time with drag is found soon or never, and here it is only for comparison."""
        return EFFORT // 25 if self.cloud.template.spacecraft.has_drag and math.isnan(self.duration_days) else EFFORT

    @property
    def _batches_in_a_row(self) -> int:
        """For each departure; 0 where no pair starts from another."""
        most = _MOST_IN_A_BATCH // (2 if self.cloud.template.spacecraft.has_drag else 1)
        has_neighbours = math.isnan(self.duration_days) and not self.gauss.template.rendezvous
        return has_neighbours * -(-(len(self.ids) - 1) // most)

    @property
    def batches(self) -> int:
        return self._batches_in_a_row * len(self.ids) or super().batches

    def pairs_in(self, batch: int) -> range:
        if not (count := self._batches_in_a_row):
            return super().pairs_in(batch)
        return range(batch * (len(self.ids) - 1) // count, (batch + 1) * (len(self.ids) - 1) // count)

    def figures(self, departures: Array, targets: Array) -> tuple[Array, Array]:
        codes, figures = np.zeros(len(departures), int), np.full((4 + len(self.of_the_phase), len(departures)), np.nan)
        duration = None if math.isnan(self.duration_days) else self.duration_days
        neighbours: list[Any] = []
        gaps = self.cloud.gaps(departures, targets, 0.0)
        for row in np.lexsort((np.abs(gaps), gaps > 0)):  # outward each way round, so that the last is like the next
            try:
                found = self.gauss.price(int(departures[row]), int(targets[row]), duration, self.max_days, neighbours)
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
