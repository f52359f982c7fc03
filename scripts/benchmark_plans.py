"""Plans for seeded random jobs: how many arrive and keep their rules, what they cost, and how their time grows.

Arguments: the first seed and how many jobs. With "growth" in their place, a month's plan against one ten times as long.
"""

import argparse
import logging
import resource
import statistics
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from timing import parsed

import twinshot as ts
from ocp.astro.orbits.sun_synchronous import node_at_local_time
from validation.suites.cases.plans import tug

Job = tuple[ts.Transfer, ts.BurnRules]


def small_satellite(random: np.random.Generator, epoch: datetime) -> Job:
    mass, height, hours = random.uniform(60, 150), random.uniform(470, 560), random.uniform(0, 24)
    area, duty_cycle = random.choice([0, 0.01]) * mass, random.uniform(0.35, 0.5)
    transfer = ts.Transfer(
        ts.Spacecraft(mass, mass * random.uniform(1.3e-4, 2.2e-4), 1300, area, duty_cycle=duty_cycle),
        ts.CircularOrbit(height, "sso", node_at_local_time(hours, epoch)),  # type: ignore[arg-type]
        ts.CircularOrbit(height + random.uniform(40, 110), "sso"),  # type: ignore[arg-type]
        local_time_h=(hours + random.uniform(-0.1, 0.1)) % 24,
        eclipse=True,
        epoch=epoch,
    )
    rules = ts.BurnRules(min_burn_s=random.uniform(300, 600), max_burn_s=2400, duty_window_s=5700)
    return transfer, replace(rules, shadow_margin_s=random.choice([0, 30]))


def debris(random: np.random.Generator, epoch: datetime) -> Job:
    def fragment(node_deg: float) -> ts.Orbit:
        shape = random.uniform(7050, 7200), random.uniform(0, 0.006), random.uniform(86.3, 86.5)
        return ts.Orbit(*shape, node_deg, *random.uniform(0, 360, 2))

    craft, node = ts.Spacecraft(random.uniform(100, 250), random.uniform(0.04, 0.08), 1800), random.uniform(0, 360)
    ends = fragment(node), fragment(node + random.uniform(-4, 4))
    transfer = ts.Transfer(craft, *ends, rendezvous=True, eclipse=bool(random.random() < 0.4), epoch=epoch)
    return transfer, ts.BurnRules(max_turn_rate_deg_s=random.uniform(0.2, 1), min_burn_s=random.choice([60, 300]))


def geostationary(random: np.random.Generator, epoch: datetime) -> Job:
    perigee, apogee = 6378.137 + random.uniform(250, 1000), 6378.137 + random.uniform(35786, 65000)
    shape = (perigee + apogee) / 2, (apogee - perigee) / (apogee + perigee), random.uniform(3, 28)
    transfer = ts.Transfer(
        ts.Spacecraft(random.uniform(1500, 2500), random.uniform(0.3, 0.6), 2000),
        ts.Orbit(*shape, random.uniform(0, 360), random.choice([0, 180]) + random.uniform(-3, 3), 0),
        ts.CircularOrbit.geostationary(),
        longitude_deg=random.uniform(-180, 180),
        eclipse=True,
        epoch=epoch,
    )
    return transfer, ts.BurnRules(shadow_margin_s=random.choice([0, 120]))


def random_job(seed: int) -> Job:
    """The kinds take turns. Half are in the least time, and half have a duration that is 10 to 60 % longer."""
    random = np.random.default_rng(seed)
    epoch = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=int(random.integers(8760)))
    transfer, rules = (small_satellite, debris, geostationary)[seed % 3](random, epoch)
    if random.random() < 0.5:
        days = ts.solve(transfer, "indirect").duration_days * random.uniform(1.1, 1.6)
        transfer = replace(transfer, duration_days=round(days, 1))
    return transfer, rules


def rates(first: int = 0, count: int = 60) -> None:
    costs, seconds = [], []
    for seed in range(first, first + count):
        try:
            transfer, rules = random_job(seed)
            started = time.perf_counter()
            found = ts.plan(transfer, rules=rules)
        except ts.SolveError as error:
            print(f"{seed}: {error}", flush=True)
            continue
        outcome, took = found.outcome, time.perf_counter() - started
        print(
            f"{seed}: {outcome}, {found.duration_days:.0f} days, {found.cost_over_optimum:+.2%}, {took:.0f} s",
            flush=True,
        )
        if outcome != "missed":
            costs.append(found.cost_over_optimum or 0.0)
            seconds.append(took)
    print(f"{len(costs)} of {count} arrive and keep their rules; the target is 95 %.")
    print(f"Over the optimum: a median {statistics.median(costs):+.2%}, at most {max(costs):+.2%}.")
    print(f"A median {statistics.median(seconds):.0f} s, at most {max(seconds):.0f} s.")


def growth() -> None:
    """The tug, and the same with a tenth of the thrust for ten times as long. The first run warms the caches."""
    _, month, rules = tug()
    year = replace(month, spacecraft=replace(month.spacecraft, thrust_n=0.006), duration_days=300)
    times = []
    for transfer in (month, month, year):
        started = time.perf_counter()
        outcome = ts.plan(transfer, rules=rules).outcome
        times.append(time.perf_counter() - started)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{transfer.duration_days:g} days: {outcome} in {times[-1]:.0f} s and {megabytes:.0f} MB", flush=True)
    print(f"Ten times the flight takes {times[2] / times[1]:.1f} times as long; the target is 12.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arguments", nargs="*", metavar="SEED COUNT | growth")
    arguments = parsed(parser, arguments=["7", "1"]).arguments
    logging.getLogger("twinshot.progress").setLevel(logging.ERROR)
    growth() if arguments == ["growth"] else rates(*map(int, arguments))


if __name__ == "__main__":
    main()
