"""The cost of every ordered pair in a catalogue."""

from __future__ import annotations

import hashlib
import io
import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.machine_code.jit import cores
from formulations.missions.edelbaum.cloud import STATUSES, Cloud, statuses
from formulations.seeding.methods import ARC_IMPULSE_METHODS
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfer import DEFAULT_FLOOR_KM
from ocp.budget import budget
from ocp.errors import InputError, SolveError, checked_number, unknown_name
from ocp.files import write_atomically
from ocp.statement import Array
from twinshot.files.catalog.catalog import Catalog, objects_of
from twinshot.files.writing import FORMAT, csv_text
from twinshot.studies.chunks import ChunkStore, run_chunks

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("twinshot")

MOST_OBJECTS = 5000  # 25 million rows, which take several GB
MATRIX_METHODS = ("indirect", *ARC_IMPULSE_METHODS)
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


def pair_positions(count: int, pairs: Array) -> tuple[Array, Array]:
    """The departure's and the target's position for each pair's number."""
    departures, others = np.divmod(pairs, count - 1)
    return departures, others + (others >= departures)


@dataclass(frozen=True, eq=False)
class _Job:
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
        """About a second's work at most, and the same on every machine."""
        return 20 if self.cloud.template.spacecraft.has_drag and self.method == "indirect" else 250

    def fingerprint(self) -> str:
        settings = repr((FORMAT, self.cloud.template, self.ids, self.duration_days, self.max_days, self.method))
        # The first format had none of these fields, and its unfinished runs must still be recognised.
        settings = settings.replace(", duty_cycle=1.0", "").replace(", model='edelbaum', eclipse=False, epoch=None", "")
        orbits = np.array([self.cloud.altitudes, self.cloud.inclinations, self.cloud.nodes])
        return hashlib.sha256(settings.encode() + orbits.tobytes()).hexdigest()

    def __call__(self, chunk: int) -> bytes:
        """One chunk's rows, as CSV."""
        pairs = np.arange(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.pairs))
        departures, targets = pair_positions(len(self.ids), pairs)
        legs = self.cloud.legs(departures, targets, duration=self.duration_days)
        legs["most_days"] = self.max_days
        results = self.cloud.price(legs, self.method)
        codes = statuses(results)
        delta_v, template = np.where(codes == 0, results["delta_v"], np.nan), self.cloud.template
        propellant = -template.spacecraft.mass_kg * np.expm1(-delta_v / template.exhaust_speed_km_s)
        figures = np.column_stack(
            [delta_v, results["duration"], propellant, results["lowest_altitude"], results["turns"]]
        )
        figures[codes != 0] = np.nan
        rows = zip(departures.tolist(), targets.tolist(), codes.tolist(), figures.round(9).tolist(), strict=True)
        return csv_text(
            (self.ids[i], self.ids[j], STATUSES[code], *numbers[:-1], None if code else int(numbers[-1]))
            for i, j, code, numbers in rows
        ).encode()


def matrix(
    catalog: Catalog,
    spacecraft: Spacecraft,
    *,
    duration_days: float | None = None,
    max_days: float | None = None,
    min_altitude_km: float | None = DEFAULT_FLOOR_KM,
    method: str = "indirect",
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    time_limit_s: float | None = None,
) -> pd.DataFrame:
    """A row for each ordered pair, leaving at the catalogue's epoch: least time, or least ΔV in `duration_days`.

    A pair that needs longer than `duration_days` or `max_days`, or has an orbit under the floor, is "infeasible".
    With `out`, a CSV file, finished chunks are kept beside it, and the same call resumes after an interruption.
    `scheduler` is the address of a Dask cluster. `progress` is called with (pairs done, all pairs).
    """
    import pandas as pd

    if method not in MATRIX_METHODS:
        raise unknown_name("method for a matrix", method, MATRIX_METHODS)
    if duration_days is not None and max_days is not None:
        raise InputError("A longest duration limits least-time transfers only. Give it or a fixed duration, not both.")
    days = math.nan if duration_days is None else checked_number("The duration (days)", duration_days, above=0)
    most = math.inf if max_days is None else checked_number("The longest duration (days)", max_days, above=0)
    threads = cores() if threads is None else int(checked_number("The number of threads", threads, within=(1, 4096)))
    cloud = Cloud.of(objects_of(catalog), spacecraft, min_altitude_km)
    job = _Job(cloud, tuple(each.id for each in catalog.objects), days, most, method)
    if len(catalog) > MOST_OBJECTS:
        raise InputError(
            f"A matrix takes up to {MOST_OBJECTS:,} objects; got {len(catalog):,}. Filter them by altitude, "
            "inclination or name."
        )
    catalog.warn_of_eccentricity()
    if sunk := int((~cloud.is_above_floor).sum()):
        log.warning("%d object(s) are under the floor, so their pairs are infeasible.", sunk)

    store = ChunkStore(Path(f"{os.fspath(out)}.parts"), job.fingerprint()) if out is not None else None
    chunks = store.finished() if store else {}
    count = -(-job.pairs // job.chunk_size)
    report = progress or (lambda done, total: None)
    report(min(len(chunks) * job.chunk_size, job.pairs), job.pairs)
    with budget(time_limit_s) as spent:
        if scheduler is None:  # compiles here, where Ctrl-C is heard, and not in a thread
            cloud.price(cloud.legs(*pair_positions(len(catalog), np.arange(1)), duration=days), method)
        for index, content in run_chunks(job, [k for k in range(count) if k not in chunks], threads, scheduler):
            if store:
                store.save(index, content)
            chunks[index] = content
            report(min(len(chunks) * job.chunk_size, job.pairs), job.pairs)
            if len(chunks) < count:
                spent.check(advice="Run it again to resume." if store else "Allow more time.")
    parts = [csv_text([COLUMNS]).encode(), *(chunks.pop(index) for index in range(count))]
    if store and out is not None:
        write_atomically(out, parts)
        store.discard()

    kinds = dict.fromkeys(COLUMNS[3:], "float64") | {"status": pd.CategoricalDtype(STATUSES), "raan_turns": "Int64"}
    table = pd.read_csv(io.BytesIO(b"".join(parts)), usecols=COLUMNS[2:], dtype=kinds)
    ids = np.array(job.ids, dtype=np.int64 if all(isinstance(each, int) for each in job.ids) else object)
    for column, positions in enumerate(pair_positions(len(ids), np.arange(job.pairs))):
        table.insert(column, COLUMNS[column], ids[positions])
    return table


def audit(
    table: pd.DataFrame, cloud: Cloud, count: int, duration_days: float | None, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    """Solve a seeded sample of the solved pairs again by a direct method, which tries both ways round itself."""
    from validation.solving import solve

    solved = np.flatnonzero(table["status"] == "solved")
    rows = []
    sample = np.random.default_rng(0).choice(solved, min(count, len(solved)), replace=False)
    for pair, departure, target in zip(sample, *pair_positions(len(cloud.nodes), sample), strict=True):
        row = table.iloc[pair][["departure", "target", "delta_v_km_s"]].to_dict()
        try:
            direct = solve(cloud.transfer(departure, target, 0.0, duration_days), "direct-collocation").delta_v_km_s
        except SolveError:
            direct = math.nan
        excess = 100 * (row["delta_v_km_s"] - direct) / max(direct, 1e-6)
        rows.append(row | {"direct_delta_v_km_s": direct, "difference_percent": excess})
        progress(len(rows), len(sample))
    differences = [row["difference_percent"] for row in rows if not math.isnan(row["difference_percent"])]
    worst = max(differences, key=abs, default=math.nan)
    return {
        "pairs": len(rows),
        "direct_failed": len(rows) - len(differences),
        "worst_difference_percent": worst,
        "rows": rows,
    }
