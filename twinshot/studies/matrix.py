"""The cost of every ordered pair in a catalogue."""

from __future__ import annotations

import io
import logging
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.machine_code.jit import cores
from formulations.methods import ARC_IMPULSE_METHODS, Method
from formulations.missions.edelbaum.cloud import STATUSES, Cloud
from formulations.missions.gauss.cloud import GaussCloud
from ocp.astro.air.atmosphere import STANDARD, Atmosphere
from ocp.astro.flight_length import refuse_too_many_days
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.omissions import LOW_KM, omissions
from ocp.astro.transfers.transfer import DEFAULT_FLOOR_KM
from ocp.budget import budget
from ocp.errors import InputError, SolveError, TimeLimitError, checked_number, unknown_name
from ocp.files import write_atomically
from twinshot.files.catalog.catalog import Catalog
from twinshot.files.writing import csv_text
from twinshot.studies.chunks import ChunkStore, run_chunks
from twinshot.studies.clouds import cloud_of
from twinshot.studies.matrix_jobs import TURNS, GaussJob, Job, RendezvousJob, pair_positions

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("twinshot")

MOST_OBJECTS = 5000  # 25 million rows, which take several GB
MATRIX_METHODS = ("indirect", *ARC_IMPULSE_METHODS)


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
    model: str | None = None,
    eclipse: bool = False,
    atmosphere: Atmosphere = STANDARD,
    rendezvous: bool = False,
    standoff_km: float = 0.0,
) -> pd.DataFrame:
    """Find the cost of the transfer between every ordered pair of a catalogue's objects.

    Every transfer leaves at the catalogue's epoch.

    Parameters
    ----------
    catalog
        From `read_catalog`, with 2 to 5,000 objects.
    spacecraft
        The spacecraft, which starts each transfer with its full mass.
    duration_days
        The duration of each transfer, which is then flown for least ΔV. By default each takes least time.
    max_days
        The longest that a least-time transfer may take, in days. It cannot be given with `duration_days`.
    min_altitude_km
        The altitude floor, in km. None removes it.
    method
        "indirect", or in the edelbaum model one of the estimates "arc-impulse" and "arc-impulse-mass".
    out
        A CSV file to write. Finished chunks are kept beside it in a folder ending in `.parts`, so that the same
        call resumes after an interruption.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    threads
        How many threads or processes to use on this machine. By default one for each core.
    progress
        Called with (pairs done, all pairs).
    time_limit_s
        A limit on the time taken, in seconds.
    model, eclipse, atmosphere
        As for a `Transfer`.
    rendezvous
        Whether each transfer leaves from one object itself and arrives at the other. It needs the gauss model.
    standoff_km
        How far behind the target a rendezvous stops, in km along the track.

    Returns
    -------
    A row for each pair: `departure`, `target`, `status`, `delta_v_km_s`, `duration_days`, `propellant_kg`,
    `lowest_altitude_km` and `raan_turns`. The status is "solved", "failed", or "infeasible" for a pair that
    needs more time than is allowed or has an orbit under the floor. The gauss model adds Edelbaum's answer as
    `edelbaum_delta_v_km_s` and `edelbaum_duration_days`. A rendezvous adds `phase_turns`, and the answer with the
    phase free as `phase_free_delta_v_km_s` and `phase_free_days`.

    Raises
    ------
    InputError
        If an argument cannot be used, the scheduler cannot be reached, or `out` has an unfinished run with other
        inputs.
    SolveError
        If the time limit is reached, or the cluster or a worker process is lost.
    """
    import pandas as pd

    if method not in MATRIX_METHODS:
        raise unknown_name("method for a matrix", method, MATRIX_METHODS)
    if duration_days is not None and max_days is not None:
        raise InputError("A longest duration limits least-time transfers only. Give it or a fixed duration, not both.")
    days = math.nan if duration_days is None else checked_number("The duration (days)", duration_days, above=0)
    most = math.inf if max_days is None else checked_number("The longest duration (days)", max_days, above=0)
    refuse_too_many_days(duration_days)
    threads = cores() if threads is None else int(checked_number("The number of threads", threads, within=(1, 4096)))
    catalog, cloud = cloud_of(
        catalog,
        spacecraft,
        min_altitude_km,
        model=model,
        eclipse=eclipse,
        atmosphere=atmosphere,
        rendezvous=rendezvous,
        standoff_km=standoff_km,
    )
    cloud.template.refuse_if_beyond_the_air(duration_days or 0.0)
    settings = tuple(each.id for each in catalog.objects), days, most, method
    if isinstance(cloud, Cloud):
        job = Job(cloud, *settings)
        catalog.warn_of_eccentricity()
    elif method == Method.INDIRECT:
        job = (RendezvousJob if rendezvous else GaussJob)(cloud.circular, *settings, cloud)
    else:
        raise InputError(f"{method} estimates the edelbaum model only. Leave out the method, or what needs gauss.")
    if len(catalog) > MOST_OBJECTS:
        raise InputError(
            f"A matrix takes up to {MOST_OBJECTS:,} objects; got {len(catalog):,}. Filter them by altitude, "
            "inclination or name."
        )
    if sunk := int((~cloud.is_above_floor).sum()):
        log.warning("%d object(s) are under the floor, so their pairs are infeasible.", sunk)

    store = None if out is None else ChunkStore(Path(f"{os.fspath(out)}.parts"), job.fingerprints())
    chunks = store.finished() if store else {}
    count = -(-job.pairs // job.chunk_size)
    report = progress or (lambda done, total: None)
    report(min(len(chunks) * job.chunk_size, job.pairs), job.pairs)
    with budget(time_limit_s, is_quiet=True) as spent:
        if scheduler is None:  # compiles here, where Ctrl-C is heard, and not in a thread
            job.rows(np.arange(1))
        results = run_chunks(job, job.batches_left(chunks), threads, scheduler, job.is_compiled)
        advice = "Run it again to resume." if store else "Allow more time."
        try:
            for index, content in job.chunks_of(results):
                if index in chunks:
                    continue
                if store:
                    store.save(index, content)
                chunks[index] = content
                report(min(len(chunks) * job.chunk_size, job.pairs), job.pairs)
                if len(chunks) < count:
                    spent.check()
        except TimeLimitError:
            raise TimeLimitError(f"The time limit of {spent.time_limit_s:g} s was reached. {advice}") from None
    parts = [csv_text([job.columns]).encode(), *(chunks.pop(index) for index in range(count))]
    if store and out is not None:
        write_atomically(out, parts)
        store.discard()

    kinds: dict[str, Any] = {name: "Int64" if name in TURNS else "float64" for name in job.columns[3:]}
    kinds["status"] = pd.CategoricalDtype(STATUSES)
    table = pd.read_csv(io.BytesIO(b"".join(parts)), usecols=job.columns[2:], dtype=kinds)
    ids = np.array(job.ids, dtype=np.int64 if all(isinstance(each, int) for each in job.ids) else object)
    for column, positions in enumerate(pair_positions(len(ids), np.arange(job.pairs))):
        table.insert(column, job.columns[column], ids[positions])
    if (low := (table["lowest_altitude_km"] < LOW_KM).sum()) and not spacecraft.has_drag:
        log.warning("Drag is off, yet %d path(s) go under %g km, where it matters.", low, LOW_KM)
    for note in omissions(spacecraft, math.inf, max((each.altitude_km for each in catalog.objects), default=0)):
        log.warning("%s", note)
    return table


def against_edelbaum(table: pd.DataFrame) -> dict[str, float]:
    """The errors of Edelbaum's model in a matrix of the gauss model."""
    errors = (100 * (table["edelbaum_delta_v_km_s"] / table["delta_v_km_s"].where(table["delta_v_km_s"] > 0) - 1)).abs()
    costs = table[["delta_v_km_s", "edelbaum_delta_v_km_s"]].to_numpy(na_value=np.inf).T
    costs = costs.reshape(2, table["departure"].nunique(), -1)
    picks = costs.argmin(axis=2)[:, np.isfinite(costs).any(axis=2).all(axis=0)]
    return {
        "median_error_percent": float(errors.median()) if errors.count() else math.nan,
        "worst_error_percent": float(errors.max()),
        "wrong_cheapest_target_percent": 100 * float(np.mean(picks[0] != picks[1])) if picks.size else math.nan,
        "wrongly_feasible_pairs": int(table["edelbaum_delta_v_km_s"][table["status"] == "infeasible"].count()),
    }


def cost_of_the_phase(table: pd.DataFrame, is_least_time: bool) -> dict[str, Any]:
    """What the phase adds to the cost that a matrix of rendezvous minimises."""
    cost, free = ("duration_days", "phase_free_days") if is_least_time else ("delta_v_km_s", "phase_free_delta_v_km_s")
    added = (100 * (table[cost] / table[free].where(table[free] > 0) - 1)).dropna()
    return {"cost": cost, "median_percent": float(added.median()), "worst_percent": float(added.max())}


def audit(
    table: pd.DataFrame,
    cloud: Cloud | GaussCloud,
    count: int,
    duration_days: float | None,
    progress: Callable[[int, int], None],
) -> dict[str, Any]:
    """Solve a seeded sample of the solved pairs again by a direct method, which tries both ways round itself."""
    from validation.missions.api import solve

    solved = np.flatnonzero(table["status"] == "solved")
    rows = []
    sample = np.random.default_rng(0).choice(solved, min(count, len(solved)), replace=False)
    for pair, departure, target in zip(sample, *pair_positions(len(cloud.nodes), sample), strict=True):
        row = table.iloc[pair][["departure", "target", "delta_v_km_s"]].to_dict()
        try:
            direct = solve(cloud.transfer(departure, target, 0.0, duration_days), "direct-collocation")
            delta_v, days = direct.delta_v_km_s, direct.duration_days
        except SolveError:
            delta_v = days = math.nan
        excess = 100 * (row["delta_v_km_s"] - delta_v) / max(delta_v, 1e-6)
        if isinstance(cloud, GaussCloud) and duration_days is None:  # in shadow, paths as quick may differ in ΔV
            row |= {"duration_days": table["duration_days"].iloc[pair], "direct_duration_days": days}
            excess = 100 * (row["duration_days"] - days) / max(days, 1e-6)
        rows.append(row | {"direct_delta_v_km_s": delta_v, "difference_percent": excess})
        progress(len(rows), len(sample))
    differences = [row["difference_percent"] for row in rows if not math.isnan(row["difference_percent"])]
    worst = max(differences, key=abs, default=math.nan)
    return {
        "pairs": len(rows),
        "direct_failed": len(rows) - len(differences),
        "worst_difference_percent": worst,
        "rows": rows,
    }
