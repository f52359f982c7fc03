"""Reactors, populations and abstract systems."""

import math

import casadi as ca

from ocp.language.problem import Problem
from validation.suites.cases.peers.record import peer


@peer(19.0745, 1e-2, "CTDirect.jl")
def bioreactor_30_days() -> Problem:
    """Algae grow by day and feed a digester. A day is ten units of time."""
    plant = Problem(duration=300)
    algae, food = plant.state("algae", (0.05, 0.25), lower=0), plant.state("food", (0.5, 5), lower=0)
    biomass, flow = plant.state("biomass", (0.5, 3), lower=0.001), plant.control("flow", 0, 1)
    daylight, growth = ca.fmax(ca.sin(math.pi * plant.t / 5), 0) ** 2, food / (10 * food + 0.5)
    plant.dynamics(
        algae=algae * (daylight / (algae + 1) - flow - 0.005),
        food=flow * (algae - food) - growth * biomass,
        biomass=biomass * (growth - flow),
    )
    plant.maximize(running=growth * biomass / 3)
    return plant


@peer(0.192011, 2e-3, "CTDirect.jl")
def catalyst_mixing() -> Problem:
    """Jackson's tube; the distance along it is the time."""
    tube = Problem(duration=4)
    feed, middle, product = tube.state("feed", 1), tube.state("middle", 0), tube.state("product", 0)
    share = tube.control("share", 0, 1)
    made, used = share * (feed - 10 * middle), (1 - share) * middle
    tube.dynamics(feed=-made, middle=made - used, product=used)
    tube.maximize(final=product)
    return tube


@peer(-0.3755057, 1e-4, "PSOPT")
def energy_budget() -> Problem:
    system = Problem(duration=1)
    level, drive = system.state("level", 1, 0), system.control("drive", -4, 4)
    system.dynamics(level=drive - ca.sin(level))
    system.at_end(system.integral(drive**2) == 10)
    system.minimize(running=level)
    return system


@peer(1.476, 1e-3, "CTDirect.jl")
def final_time_in_dynamics() -> Problem:
    system = Problem()
    _, drive = system.state("level", 0, 1), system.control("drive")
    system.dynamics(level=drive * system.final_time)
    system.minimize(running=drive**2 / 2, final=system.final_time)
    return system


@peer(1.3308069, 1e-5, "MAPTOR's problem, recomputed")
def hypersensitive(duration: float = 1e4) -> Problem:
    system = Problem(duration=duration)
    level, drive = system.state("level", 1.5, 1), system.control("drive")
    system.dynamics(level=drive - level**3)
    system.minimize(running=level**2 / 2 + drive**2 / 2)
    return system


@peer(1.34408, 2e-5, "PSOPT, after mintOC")
def lotka_fishing() -> Problem:
    sea = Problem(duration=12)
    prey, predators, fishing = sea.state("prey", 0.5), sea.state("predators", 0.7), sea.control("fishing", 0, 1)
    sea.dynamics(prey=prey * (1 - predators - 0.4 * fishing), predators=-predators * (1 - prey + 0.2 * fishing))
    sea.minimize(running=ca.sumsqr(ca.vertcat(prey, predators) - 1))
    return sea


@peer(0.119262, 1e-3, "PSOPT", obstacle="chatters")
def luus_singular() -> Problem:
    system = Problem(duration=1)
    first, second, third = system.state("first", 0), system.state("second", -1), system.state("third", -math.sqrt(5))
    drive, tide = system.control("drive", 0, 10), 8 * (2 * system.t - 1)
    system.dynamics(first=second, second=tide - third * drive, third=drive)
    system.minimize(running=first**2 + second**2 + (second + tide - third * drive**2 / 10) ** 2 / 2000)
    return system
