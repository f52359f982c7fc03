"""A real debris cloud in Gauss's model, with eclipses: the whole matrix, and a tour with and without the phase.

Give it CelesTrak's TLE file of the Iridium 33 debris.
"""

import argparse
import logging
import math
import resource
import statistics
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np
from peers.gauss import PlainGauss
from timing import parsed, show_ratio, timed

import twinshot as ts
from formulations.machine_code.jit import cores
from formulations.missions.edelbaum.cloud import template_for
from formulations.missions.gauss.cloud import GaussCloud
from formulations.workers import Workers
from twinshot.files.catalog.catalog import Catalog
from twinshot.studies.matrix import against_edelbaum
from twinshot.studies.matrix_jobs import pair_positions

CRAFT = ts.Spacecraft(150, 0.06, 1800)


def cloud_of(catalog: Catalog) -> GaussCloud:
    return GaussCloud.of(catalog.objects, template_for(CRAFT, eclipse=True, epoch=catalog.epoch))


def matrix_study(catalog: Catalog, compared: int) -> None:
    """The whole matrix, and a sample of its pairs against `solve`."""
    seconds, table = timed(partial(ts.matrix, catalog, CRAFT, eclipse=True))
    print(f"{len(table)} pairs in {seconds:.0f} s on {cores()} cores; {table['status'].value_counts().to_dict()}")
    print(f"Edelbaum's model: {against_edelbaum(table)}")
    cloud, rows = cloud_of(catalog), np.random.default_rng(2).choice(len(table), compared, replace=False)
    transfers = [cloud.transfer(*pair, 0.0, None) for pair in zip(*pair_positions(len(catalog), rows), strict=True)]
    figures = ["duration_days", "delta_v_km_s"]
    with Workers(cores()) as workers:
        full = workers.map(lambda transfer: attrgetter(*figures)(ts.solve(transfer, "indirect")), transfers)
    for name, own in zip(("time", "ΔV"), 100 * np.abs(table[figures].to_numpy()[rows] / full - 1).T, strict=True):
        spread = np.percentile(own, [50, 90, 99, 100]).round(3)
        print(f"Against the full solve, in {name}: % at 50/90/99/100: {spread}; {sum(own > 1)} of {compared} over 1 %")


def against_ipopt(catalog: Catalog, count: int, mesh: tuple[int, int]) -> None:
    """The peer solves both ways round, as the matrix must, and on the floor."""
    cloud, random = cloud_of(catalog), np.random.default_rng(1)
    ours, theirs, failures = [], [], 0
    for first, last in (random.choice(len(catalog), 2, replace=False).tolist() for _ in range(count)):
        seconds, priced = timed(partial(cloud.price, first, last, None), repeats=2)
        ways = 0, -1 if priced.transfer.raan_gap_deg > 0 else 1
        runs = [timed(PlainGauss(priced.transfer, *mesh, turns).solve) for turns in ways]
        ours.append(seconds)
        theirs.append([sum(run[0] for run in runs), runs[ways.index(priced.raan_turns)][0]])
        failures += all(math.isnan(run[1]) for run in runs)
    both, right = np.mean(theirs, axis=0)
    detail = f"told the right way round, {right / statistics.mean(ours):.0f} times; it failed on {failures} of {count}"
    show_ratio("A pair alone on one core, the mean", "plain IPOPT", statistics.mean(ours), both, 100, detail)


def tour_study(catalog: Catalog, visits: int, days: float) -> None:
    """The memory is that of the largest process so far, on Linux."""
    plan, times = partial(ts.tour, catalog, CRAFT, visits=visits, duration_days=days, eclipse=True), []
    for rendezvous in (False, True):
        seconds, tour = timed(partial(plan, rendezvous=rendezvous))
        peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        print(f"{visits} visits in {days} days, {rendezvous=}, in {seconds:.0f} s and {peak * 1024e-9:.2f} GB, of 1.5")
        print(f"{tour}\n{tour.searches}\n{tour.rungs}")
        times.append(seconds)
    ratio = times[1] / times[0]
    print(f"With the phase it takes {ratio:.2f} times as long, target 2 {'met' if ratio <= 2 else 'MISSED'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--only", choices=("matrix", "sample", "tour"))
    options = parsed(parser)
    logging.getLogger("twinshot").setLevel(logging.ERROR)
    catalog, tiny = ts.read_catalog(options.file), options.tiny
    if tiny:  # two objects in nearby planes
        by_node = np.argsort(nodes := catalog.table["raan_deg"].to_numpy())
        first = np.diff(nodes[by_node]).argmin()
        catalog = replace(catalog, objects=tuple(catalog.objects[index] for index in by_node[first : first + 2]))
    if options.only in (None, "matrix"):
        matrix_study(catalog, 1 if tiny else 1000)
    if options.only in (None, "sample"):
        against_ipopt(catalog, *((1, (4, 8)) if tiny else (6, (30, 36))))
    if options.only in (None, "tour"):
        tour_study(catalog, *((1, 8) if tiny else (10, 720)))


if __name__ == "__main__":
    main()
