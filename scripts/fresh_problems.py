"""Ten problems that the solvers were not tuned on. None has a published optimum, so a far wider search judges each."""

import logging
import math
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np
from timing import timed

import twinshot as ts


def parking() -> ts.Problem:
    """A car with a limited steering angle moves sideways by one length, in the least time."""
    p = ts.Problem(duration=(1, 30))
    pose, speed = p.state("pose", 0, [0, 1, 0], size=3), p.state("speed", 0, 0, lower=-1, upper=1)
    push, steer = p.control("push", -1, 1), p.control("steer", -0.6, 0.6)
    p.dynamics(pose=speed * ca.vertcat(ca.cos(pose[2]), ca.sin(pose[2]), ca.tan(steer)), speed=push)
    p.minimize(final=p.t, running=0.1 * steer**2 + 0.1 * push**2)
    return p


def swing_up() -> ts.Problem:
    """A pendulum whose motor is too weak to lift it in one swing."""
    p = ts.Problem(duration=(2, 40))
    angle, rate = p.state("angle", 0, math.pi), p.state("rate", 0, 0)
    p.dynamics(angle=rate, rate=p.control("torque", -0.3, 0.3) - ca.sin(angle) - 0.02 * rate)
    p.minimize(final=p.t)
    return p


def obstacles() -> ts.Problem:
    """A point mass goes round two discs, one of which lies across the straight path."""
    p = ts.Problem(duration=8)
    r, v, u = p.state("r", 0, [10, 0], size=2), p.state("v", 0, 0, size=2), p.control("u", size=2)
    p.dynamics(r=v, v=u)
    p.subject_to(ca.sumsqr(r - ca.DM([3.5, 0.3])) >= 1.5**2, ca.sumsqr(r - ca.DM([7, -1.2])) >= 1.5**2)
    p.minimize(running=ca.sumsqr(u))
    return p


def epidemic() -> ts.Problem:
    """The least distancing that keeps the infected under the hospitals' limit."""
    p = ts.Problem(duration=200)
    well, ill = p.state("well", 0.99), p.state("ill", 0.01, upper=0.08)
    distancing = p.control("distancing", 0, 0.8)
    caught = 0.3 * (1 - distancing) * well * ill
    p.dynamics(well=-caught, ill=caught - 0.1 * ill)
    p.minimize(running=distancing**2)
    return p


def fishery() -> ts.Problem:
    """A discounted harvest from a logistic stock, with a singular arc."""
    p = ts.Problem(duration=20)
    stock, effort = p.state("stock", 0.9, (0.4, 1)), p.control("effort", 0, 1)
    p.dynamics(stock=0.7 * stock * (1 - stock) - effort * stock)
    p.maximize(running=ca.exp(-0.05 * p.t) * (stock - 0.1) * effort)
    return p


def crane() -> ts.Problem:
    """A trolley moves a hanging load ten metres, and leaves it still."""
    p = ts.Problem(duration=(1, 60))
    _, v = p.state("x", 0, 10), p.state("v", 0, 0, upper=2)
    swing, rate, push = p.state("swing", 0, 0), p.state("rate", 0, 0), p.control("push", -1, 1)
    p.dynamics(x=v, v=push, swing=rate, rate=-(9.81 * ca.sin(swing) + push * ca.cos(swing)) / 6)
    p.minimize(final=p.t, running=0.5 * push**2)
    return p


def detumbling() -> ts.Problem:
    """An uneven rigid body stops its spin with torques about two axes."""
    p, inertia = ts.Problem(duration=10), ca.DM([1, 2, 2.7])
    spin, torque = p.state("spin", [0.6, -0.4, 0.5], 0, size=3), p.control("torque", -1, 1, size=2)
    p.dynamics(spin=(ca.vertcat(torque, 0) - ca.cross(spin, inertia * spin)) / inertia)
    p.minimize(running=ca.sumsqr(torque))
    return p


def lorenz() -> ts.Problem:
    """From one lobe of a chaotic attractor to the other's centre."""
    p, centre = ts.Problem(duration=2), math.sqrt(72)
    x, u = p.state("x", [-6, -9, 19], [centre, centre, 27], size=3), p.control("u")
    p.dynamics(x=ca.vertcat(10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1] + u, x[0] * x[1] - 8 / 3 * x[2]))
    p.minimize(running=u**2)
    return p


def relative_motion() -> ts.Problem:
    """A chaser closes on a target in a circular orbit over two revolutions, with the least ΔV."""
    p = ts.Problem(duration=4 * math.pi)
    r, v = p.state("r", [-1, -8, 0.5], 0, size=3), p.state("v", [0, 1.5, 0], 0, size=3)
    throttle = p.control("throttle", 0, 0.25)
    p.dynamics(r=v, v=ca.vertcat(3 * r[0] + 2 * v[1], -2 * v[0], -r[2]) + throttle * p.direction("d", 3))
    p.minimize(running=throttle)
    return p


def qubit() -> ts.Problem:
    """A detuned spin is flipped by one field, so its length is conserved and one end condition is redundant."""
    p = ts.Problem(duration=5)
    spin, field = p.state("spin", [0, 0, 1], [0, 0, -1], size=3), p.control("field", -2, 2)
    p.dynamics(spin=ca.cross(ca.vertcat(field, 0, 1.5), spin))
    p.minimize(running=field**2)
    return p


def judged(build: Callable[[], ts.Problem]) -> str:
    try:
        seconds, check = timed(partial(ts.cross_check, build()))
        wide = ts.solve(build(), "direct-collocation", starts=30).objective
    except ts.SolveError as error:
        return f"no answer: {error.reason}"
    is_best = np.sign(build().statement().sense) * (check.best.objective - wide) < 1e-3 * abs(wide)
    return f"{seconds:5.1f} s  {check.outcome} on {check.best.objective:.6g}" + f"; 30 starts give {wide:.6g}" * (
        not is_best
    )


if __name__ == "__main__":
    logging.getLogger("twinshot.progress").disabled = True
    for each in (parking, swing_up, obstacles, epidemic, fishery, crane, detumbling, lorenz, relative_motion, qubit):
        print(f"{each.__name__:16}{judged(each)}", flush=True)
