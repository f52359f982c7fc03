"""Cost matrices and tours on real debris clouds: speed, scaling, memory, accuracy.

Give it CelesTrak's TLE files of the Iridium 33 and Cosmos 2251 debris, Iridium first.
"""

import argparse
import itertools
import logging
import math
import multiprocessing
import resource
import statistics
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from make_example_catalog import synthetic_cloud
from peers.nlp import PlainIpopt
from timing import parsed, show_ratio, timed

import twinshot as ts
from formulations.machine_code.jit import cores
from formulations.missions.edelbaum.cloud import Cloud, template_for
from formulations.missions.tour.problem import Route, TourProblem
from formulations.missions.tour.timing import optimise_durations, price_route
from twinshot.files.catalog.catalog import Catalog
from twinshot.studies.matrix import audit

CRAFT = ts.Spacecraft(150, 0.06, 1800)


def first(catalog: Catalog, count: int) -> Catalog:
    return replace(catalog, objects=catalog.objects[:count])


def matrix_study(name: str, catalog: Catalog, audited: int, raced: int) -> None:
    cloud = Cloud.of(catalog.objects, template_for(CRAFT))
    ts.matrix(first(catalog, 3), CRAFT)
    seconds, table = timed(partial(ts.matrix, catalog, CRAFT))
    counts = table["status"].value_counts().to_dict()
    print(f"\n{name}: {len(table)} pairs in {seconds:.1f} s on {cores()} cores; {counts}")

    peer_seconds = []
    for pair in np.random.default_rng(1).choice(np.flatnonzero(table["status"] == "solved"), raced):
        row = table.iloc[pair]
        transfer = ts.Transfer(CRAFT, catalog.orbit(row["departure"]), catalog.orbit(row["target"]))
        ways = (0, -1 if transfer.raan_gap_deg > 0 else 1)
        peer_seconds.append(sum(timed(PlainIpopt(transfer, row["duration_days"], 100, turns))[0] for turns in ways))
    detail = "the peer's time is the median, which spares it its failures; the stretch goal is 200"
    show_ratio(
        "A pair on one core", "plain IPOPT", seconds * cores() / len(table), statistics.median(peer_seconds), 50, detail
    )

    found = audit(table, cloud, audited, None, lambda done, total: None)
    print(
        f"Audit of {found['pairs']}: worst difference {found['worst_difference_percent']:+.1e} %, direct "
        f"failed on {found['direct_failed']}"
    )
    for method in ("arc-impulse", "arc-impulse-mass"):
        estimate = ts.matrix(catalog, CRAFT, method=method)["delta_v_km_s"]
        errors = (100 * (estimate / table["delta_v_km_s"] - 1)).abs().dropna()
        exact_rows, estimated_rows = (
            values.fillna(np.inf).to_numpy().reshape(len(catalog), -1) for values in (table["delta_v_km_s"], estimate)
        )
        wrong = np.mean(exact_rows.argmin(axis=1) != estimated_rows.argmin(axis=1))
        print(
            f"{method}: error median {errors.median():.1f} %, 95th percentile {errors.quantile(0.95):.1f} %, "
            f"worst {errors.max():.0f} %;",
            end=" ",
        )
        print(f"wrong cheapest target for {wrong:.1%} of departures")


def _synthetic_run(objects: int) -> tuple[int, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cloud.tle"
        path.write_text(synthetic_cloud(objects, node_spread_deg=3))
        catalog = ts.read_catalog(path)
        ts.matrix(first(catalog, 3), CRAFT)
        seconds, table = timed(partial(ts.matrix, catalog, CRAFT, out=Path(folder) / "costs.csv"))
    return len(table), seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def scaling_study(catalog: Catalog, sizes: Sequence[int]) -> None:
    ts.matrix(first(catalog, 3), CRAFT)
    one, two = (timed(partial(ts.matrix, catalog, CRAFT, threads=threads), repeats=4)[0] for threads in (1, 2))
    show_ratio("\nTwo threads", "one thread", two, one, 1.7)
    for objects in sizes:
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as fresh:
            pairs, seconds, megabytes = fresh.submit(_synthetic_run, objects).result()
        print(f"{pairs:8} synthetic pairs: {1e6 * seconds / pairs:.0f} µs each, peak {megabytes:.0f} MB")


def nearest_next(cloud: Cloud, start: int, visits: int, days: float) -> tuple[float, Route]:
    """Always the target that is cheapest to reach in an equal share of the time."""
    objects, total = [start], 0.0
    for leg in range(visits):
        others = np.setdiff1d(np.arange(len(cloud.nodes)), objects)
        legs = cloud.legs(objects[-1], others, leg * days / visits, days / visits)
        legs["mass"] *= math.exp(-total / cloud.template.exhaust_speed_km_s)
        costs = cloud.costs(legs, "indirect")
        objects.append(int(others[costs.argmin()]))
        if math.isinf(total := total + costs.min()):
            break
    return total, Route(tuple(objects), np.full(visits, days / visits))


def tour_study(catalog: Catalog, visits: int) -> None:
    days = 72 * visits
    cloud = Cloud.of(catalog.objects, template_for(CRAFT))
    seconds, best = timed(partial(ts.tour, catalog, CRAFT, visits=visits, duration_days=days))
    start = catalog.objects.index(catalog[best.objects[0]])
    greedy = nearest_next(cloud, start, visits, days)[0]
    print(f"\n{visits} visits in {days} days: {best.delta_v_km_s:.4f} km/s in {seconds:.0f} s, agree {best.agree}")
    print(f"  by each search: {best.searches}")
    print(
        f"  nearest next object from the same start: {greedy:.4f} km/s; the tour is "
        f"{1 - best.delta_v_km_s / greedy:.0%} cheaper"
    )


def exhaustive_study(catalog: Catalog, centres: Sequence[int], among: int, visits: int) -> None:
    cloud = Cloud.of(catalog.objects, template_for(CRAFT))
    for centre in centres:
        near = np.argsort(np.abs(cloud.gaps(centre, np.arange(len(catalog)), 0.0)))[:among]
        few = replace(catalog, objects=tuple(catalog.objects[index] for index in near))
        small = TourProblem(Cloud.of(few.objects, template_for(CRAFT)), np.arange(among), visits, 100 * visits)
        timings = [np.full(visits, 100.0), *(50.0 + 50 * visits * np.eye(visits))]
        orders = itertools.permutations(range(among), visits + 1)
        routes = (Route(order, timing) for order in orders for timing in timings)
        exhaustive = min(optimise_durations(small, price_route, 40, route).delta_v for route in routes)
        found = ts.tour(few, CRAFT, visits=visits, duration_days=100 * visits).delta_v_km_s
        print(f"{visits} visits among {among}: {found:.6f} km/s; every order and timing: {exhaustive:.6f} km/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--only", choices=("matrix", "scaling", "tour"))
    parser.add_argument("--audit", type=int, default=200, help="pairs of each file")
    options = parsed(parser, audit=1)
    logging.getLogger("twinshot").setLevel(logging.ERROR)
    tiny = options.tiny
    catalogs = [first(each, 4) if tiny else each for each in map(ts.read_catalog, options.files)]
    if options.only in (None, "scaling"):  # first, since a child process inherits its parent's peak memory
        scaling_study(catalogs[0], [4] if tiny else [101, 317, 1001])
    if options.only in (None, "matrix"):
        for path, catalog in zip(options.files, catalogs, strict=True):
            matrix_study(path.name, catalog, options.audit, 1 if tiny else 12)
    if options.only in (None, "tour"):
        tour_study(catalogs[0], 1 if tiny else 10)
        exhaustive_study(catalogs[0], *(([0], 2, 1) if tiny else ([0, 30, 60], 5, 3)))


if __name__ == "__main__":
    main()
