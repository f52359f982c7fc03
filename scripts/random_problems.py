"""Seeded small problems whose optimum is known by construction, with bounds, constraints and kinks."""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.random import Generator

import twinshot as ts

Known = tuple[ts.Problem, float]


def _size(random: Generator, decades: float = 1.5) -> float:
    return float(10 ** random.uniform(-decades, decades))


def _from_costates(random: Generator, square: float, kink: float, is_mixed: bool = False) -> Known:
    """Linear dynamics, and a cost that is linear in the states and chosen so that given curves are the costates.

    The cost is then the costates times the start, plus the integral of the least that the control makes of the rest.
    """
    count, duration = int(random.integers(1, 4)), random.uniform(1, 5)
    a, b, start = random.normal(size=(count, count)) / duration, random.normal(size=count), random.normal(size=count)
    sizes, rates, phases = (
        random.uniform(0.5, 2, count),
        random.uniform(2, 9, count) / duration,
        random.uniform(0, 7, count),
    )
    low, high, slant = -random.uniform(0.2, 1.5), random.uniform(0.2, 1.5), is_mixed * random.uniform(0.2, 1) / duration
    problem = ts.Problem(duration=duration)
    own = ca.vertcat(*(problem.state(f"x{k}", math.asinh(start[k])) for k in range(count)))
    x, u = ca.sinh(own), problem.control("u", low, None if is_mixed else high)  # the solver sees nothing linear
    problem.dynamics(**{f"x{k}": (ca.dot(a[k], x) + b[k] * u) / ca.cosh(own[k]) for k in range(count)})
    if is_mixed:
        problem.subject_to(u <= high + slant * problem.t)
    costates = sizes * ca.sin(rates * problem.t + phases)
    prices = -ca.jacobian(costates, problem.t) - ca.mtimes(a.T, costates)
    effort = square * u**2 / 2 + (kink * ca.fabs(u) if kink else 0)
    problem.minimize(running=ca.dot(prices, x) + effort, final=ca.dot(costates, x))
    time = (np.arange(400_000) + 0.5) * duration / 400_000
    pull = b @ (sizes[:, None] * np.sin(rates[:, None] * time + phases[:, None]))
    best = np.clip(-np.sign(pull) * np.maximum(np.abs(pull) - kink, 0) / (square or 1e-300), low, high + slant * time)
    least = square * best**2 / 2 + kink * np.abs(best) + pull * best
    return problem, float(start @ (sizes * np.sin(phases)) + duration * least.mean())


def _cart(duration: float | None, distance: float, push: float | None) -> tuple[ts.Problem, Any, Any]:
    problem = ts.Problem(duration=duration)
    problem.state("x", 0, distance)
    v, u = problem.state("v", 0, 0), problem.control("u", push and -push, push)
    problem.dynamics(x=v, v=u)
    return problem, v, u


def _speed_limit(random: Generator) -> Known:
    distance, push = _size(random), _size(random)
    problem, v, _ = _cart(None, distance, push)
    problem.subject_to(v <= (limit := math.sqrt(distance * push) * random.uniform(0.15, 1.2)))
    problem.minimize(final=problem.t)
    top = min(limit, math.sqrt(distance * push))
    return problem, distance / top + top / push


def _least_fuel(random: Generator) -> Known:
    distance, push = _size(random), _size(random)
    duration = 2 * math.sqrt(distance / push) * random.uniform(1.02, 3)
    problem, _, u = _cart(duration, distance, push)
    problem.minimize(running=ca.fabs(u))
    return problem, push * (duration - math.sqrt(duration**2 - 4 * distance / push))


def _gentle_speed_limit(random: Generator) -> Known:
    distance, duration, share = _size(random), _size(random), random.uniform(1.05, 1.6)
    problem, v, u = _cart(duration, distance, None)
    problem.subject_to(v <= share * distance / duration)
    problem.minimize(running=u**2 / 2)
    return problem, distance**2 / duration**3 * (6 if share >= 1.5 else 8 * share**3 / (9 * (share - 1)))


def _wall(random: Generator) -> Known:
    """Bryson and Denham's: the wall is missed, touched or followed."""
    speed, duration, room = _size(random), _size(random), random.uniform(0.04, 0.28)
    problem = ts.Problem(duration=duration)
    x, v, u = problem.state("x", 0, 0), problem.state("v", speed, -speed), problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.subject_to(x <= room * speed * duration)
    problem.minimize(running=u**2 / 2)
    return problem, speed**2 / duration * (4 / (9 * room) if room < 1 / 6 else 2 + 6 * max(1 - 4 * room, 0) ** 2)


def _reinvestment(random: Generator) -> Known:
    """Invest all the output, then consume it all."""
    stock, rate = _size(random), _size(random, 1)
    duration = random.uniform(1.2, 4) / rate
    problem = ts.Problem(duration=duration)
    x, u = problem.state("x", stock), problem.control("u", lower=0)
    problem.dynamics(x=u)
    problem.subject_to(u <= rate * x)
    problem.maximize(running=rate * x - u)
    return problem, stock * math.exp(rate * duration - 1)


def _return_to_a_valley(random: Generator) -> Known:
    """The path falls into a kink in the state, and stays there."""
    height, weight = _size(random, 1), _size(random, 1)
    fall = math.sqrt(2 * height / weight)
    problem = ts.Problem(duration=fall * random.uniform(1.2, 4))
    x, u = problem.state("x", height), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(running=u**2 / 2 + weight * ca.fabs(x))
    return problem, weight**2 * fall**3 / 3


FAMILIES: dict[str, Callable[[Generator], Known]] = {
    "clipped": lambda random: _from_costates(random, 1, 0),
    "bang-bang": lambda random: _from_costates(random, 0, 0),
    "dead zone": lambda random: _from_costates(random, int(random.integers(2)), random.uniform(0.1, 0.8)),
    "moving bound": lambda random: _from_costates(random, int(random.integers(2)), 0, is_mixed=True),
    "speed limit": _speed_limit,
    "least fuel": _least_fuel,
    "gentle speed limit": _gentle_speed_limit,
    "wall": _wall,
    "reinvestment": _reinvestment,
    "valley": _return_to_a_valley,
}


def random_problem(seed: int, index: int) -> tuple[str, ts.Problem, float]:
    """The families take turns."""
    name = list(FAMILIES)[index % len(FAMILIES)]
    return name, *FAMILIES[name](np.random.default_rng([seed, index]))
