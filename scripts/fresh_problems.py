"""Ten problems that the solvers were not tuned on. None has a published optimum, so a far wider search judges each."""

import logging
import math
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np
from timing import timed

import twinshot as ts


def rocket_landing() -> ts.Problem:
    """A planar rocket with a gimballed engine that cannot be shut off lands upright, on the least propellant."""
    p = ts.Problem(duration=(2, 20))
    _, v = p.state("r", [4, 12], 0, size=2, lower=[None, 0]), p.state("v", [-1, -3], 0, size=2)
    tilt, spin, mass = p.state("tilt", 0.3, 0), p.state("spin", 0, 0), p.state("mass", 2)
    thrust, gimbal = p.control("thrust", 1, 5), p.control("gimbal", -0.3, 0.3)
    push = thrust / mass * ca.vertcat(-ca.sin(tilt + gimbal), ca.cos(tilt + gimbal))
    p.dynamics(r=v, v=push - ca.DM([0, 1]), tilt=spin, spin=-thrust * ca.sin(gimbal), mass=-0.02 * thrust)
    p.maximize(final=mass, running=-0.02 * gimbal**2)
    return p


def river() -> ts.Problem:
    """A boat passes a whirlpool in the least time, on one side or the other."""
    p = ts.Problem(duration=(0.5, 20))
    r, heading = p.state("r", [-3, -0.4], [3, 0], size=2), p.control("heading")
    swirl = 1.6 * ca.exp(-ca.sumsqr(r) / 2) * ca.vertcat(r[1], -r[0])
    p.dynamics(r=swirl + ca.vertcat(ca.cos(heading), ca.sin(heading)))
    p.minimize(final=p.t)
    return p


def arm() -> ts.Problem:
    """An arm of two links swings from hanging to upright."""
    p = ts.Problem(duration=3)
    q, w = p.state("q", 0, [math.pi, 0], size=2), p.state("w", 0, 0, size=2)
    torque, c, s = p.control("torque", -8, 8, size=2), ca.cos(q[1]), ca.sin(q[1])
    inertia = ca.blockcat([[1.7 + c, 0.35 + c / 2], [0.35 + c / 2, 0.35]])
    weight = 4.9 * ca.sin(q[0] + q[1]) + ca.vertcat(14.7 * ca.sin(q[0]), 0)
    whirl = s / 2 * ca.vertcat(-w[1] * (2 * w[0] + w[1]), w[0] ** 2)
    p.dynamics(q=w, w=ca.solve(inertia, torque - weight - whirl))
    p.minimize(running=ca.sumsqr(torque))
    return p


def prey() -> ts.Problem:
    """Predators are culled until both species are at rest, in the least time."""
    p = ts.Problem(duration=(0.5, 30))
    hares, lynxes, cull = p.state("hares", 2.2, 1), p.state("lynxes", 0.5, 1), p.control("cull", 0, 0.4)
    p.dynamics(hares=hares * (1 - lynxes), lynxes=lynxes * (hares - 1 - cull))
    p.minimize(final=p.t)
    return p


def tumour() -> ts.Problem:
    """A limited total dose shrinks a tumour that grows by Gompertz's law, and spares the marrow."""
    p = ts.Problem(duration=30)
    size, drug, marrow = p.state("size", 0.6), p.state("drug", 0), p.state("marrow", 1, lower=0.6)
    dose = p.control("dose", 0, 1)
    p.dynamics(
        size=-size * (0.08 * ca.log(size) + 0.3 * drug),
        drug=dose - 0.5 * drug,
        marrow=0.15 * (1 - marrow) - 0.2 * drug * marrow,
    )
    p.at_end(p.integral(dose) <= 7)
    p.minimize(final=size, running=0.01 * size + 0.005 * dose**2)
    return p


def train() -> ts.Problem:
    """A train crosses a hill between two stations on time, with the least traction work."""
    p = ts.Problem(duration=130)
    s, v = p.state("s", 0, 2000), p.state("v", 0, 0, upper=22)
    pull, brake = p.control("pull", 0, 0.8), p.control("brake", 0, 1)
    p.dynamics(s=v, v=pull - brake - 0.01 - 1e-4 * v**2 - 0.1 * ca.sin(2 * math.pi * s / 2000))
    p.minimize(running=pull * v)
    return p


def plane_change() -> ts.Problem:
    """An eccentric orbit is tilted by six degrees in three revolutions, with the least ΔV."""
    p, tilt = ts.Problem(duration=6 * math.pi), math.radians(6)
    r = p.state("r", [0.4, 0, 0], [0.4, 0, 0], size=3)
    v = p.state("v", [0, 2, 0], [0, 2 * math.cos(tilt), 2 * math.sin(tilt)], size=3)
    push = p.control("push", 0, 0.01)
    p.dynamics(r=v, v=push * p.direction("d", 3) - r / ca.norm_2(r) ** 3)
    p.minimize(running=push)
    return p


def hill_crossing() -> ts.Problem:
    """In Hill's problem, a spacecraft goes from one libration point to the other, clear of the body between them."""
    p, point = ts.Problem(duration=(1, 5)), 3 ** (-1 / 3)
    r, v = p.state("r", [-point, 0], [point, 0], size=2), p.state("v", 0, 0, size=2)
    push = p.control("push", 0, 0.5)
    natural = ca.vertcat(3 * r[0] + 2 * v[1], -2 * v[0]) - r / ca.norm_2(r) ** 3
    p.dynamics(r=v, v=natural + push * p.direction("d", 2))
    p.subject_to(ca.sumsqr(r) >= 0.05**2)
    p.minimize(running=push)
    return p


def growth() -> ts.Problem:
    """Ramsey's economy consumes and invests for sixty years, and must leave some capital."""
    p = ts.Problem(duration=60, start_time=2030)
    capital, spending = p.state("capital", 1, (3, None), lower=0.1), p.control("spending", 0.05, 5)
    p.dynamics(capital=capital**0.33 - 0.05 * capital - spending)
    p.maximize(running=ca.exp(-0.03 * (p.t - 2030)) * ca.log(spending))
    return p


def string() -> ts.Problem:
    """A stiffening string of six beads is calmed by a force on the first."""
    p, count = ts.Problem(duration=15), 6
    y = p.state("y", np.sin(np.pi * np.arange(1, count + 1) / (count + 1)), size=count)
    v, force = p.state("v", 0, size=count), p.control("force", -0.5, 0.5)
    stretch = ca.diff(ca.vertcat(0, y, 0))
    p.dynamics(y=v, v=ca.diff(stretch + stretch**3) + force * np.eye(count)[0])
    p.minimize(final=10 * (ca.sumsqr(v) + ca.sumsqr(stretch)), running=force**2)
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
    for each in (rocket_landing, river, arm, prey, tumour, train, plane_change, hill_crossing, growth, string):
        print(f"{each.__name__:16}{judged(each)}", flush=True)
