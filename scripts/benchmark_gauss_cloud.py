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
from pathlib import Path

import numpy as np
from peers.gauss import PlainGauss
from timing import parsed, show_ratio, timed

import twinshot as ts
from formulations.machine_code.jit import cores
from formulations.missions.edelbaum.cloud import template_for
from formulations.missions.gauss.cloud import GaussCloud
from twinshot.files.catalog.catalog import Catalog
from twinshot.studies.matrix import against_edelbaum

CRAFT = ts.Spacecraft(150, 0.06, 1800)


def matrix_study(catalog: Catalog) -> None:
    seconds, table = timed(partial(ts.matrix, catalog, CRAFT, eclipse=True))
    print(f"{len(table)} pairs in {seconds:.0f} s on {cores()} cores; {table['status'].value_counts().to_dict()}")
    print(f"Edelbaum's model: {against_edelbaum(table)}")


def sample_study(catalog: Catalog, compared: int, raced: int, mesh: tuple[int, int]) -> None:
    """The peer solves both ways round, as the matrix must, and on the floor."""
    cloud = GaussCloud.of(catalog.objects, template_for(CRAFT, eclipse=True, epoch=catalog.epoch))
    random = np.random.default_rng(1)
    pairs = [random.choice(len(catalog), 2, replace=False).tolist() for _ in range(compared)]
    cloud.price(pairs[0][0], pairs[0][1], None)
    theirs: list[list[float]] = []
    ours, errors, failures = [], [], 0
    for first, last in pairs:
        seconds, priced = timed(partial(cloud.price, first, last, None))
        full = ts.solve(priced.transfer, "indirect")
        ours.append(seconds)
        errors.append([priced.duration / full.duration - 1, priced.delta_v_km_s / full.delta_v_km_s - 1])
        if len(theirs) < raced:
            ways = 0, -1 if priced.transfer.raan_gap_deg > 0 else 1
            runs = [timed(PlainGauss(priced.transfer, *mesh, turns).solve) for turns in ways]
            theirs.append([sum(run[0] for run in runs), runs[ways.index(priced.raan_turns)][0]])
            failures += all(math.isnan(run[1]) for run in runs)
    both, right = np.mean(theirs, axis=0)
    detail = f"told the right way round, {right / statistics.mean(ours):.0f} times; it failed on {failures} of {raced}"
    show_ratio("A pair alone on one core, the mean", "plain IPOPT", statistics.mean(ours), both, 100, detail)
    for name, own in zip(("time", "ΔV"), 100 * np.abs(errors).T, strict=True):
        print(f"Against the full solve, in {name}: % at 50/90/97/100: {np.percentile(own, [50, 90, 97, 100]).round(3)}")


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
        matrix_study(catalog)
    if options.only in (None, "sample"):
        sample_study(catalog, *((1, 1, (4, 8)) if tiny else (150, 12, (30, 36))))
    if options.only in (None, "tour"):
        tour_study(catalog, *((1, 8) if tiny else (10, 720)))


if __name__ == "__main__":
    main()
