"""Vectors, a matrix and bounds on states: fly a quadrotor 3 m in two seconds, from hover to hover, under a ceiling."""

import casadi as ca
import numpy as np

import twinshot as ts

mass, gravity, arm, drag, up = 1.0, 9.81, 0.17, 0.016, ca.DM([0, 0, 1])
flight = ts.Problem(duration=2)
r = flight.state("r", start=0, end=[3, 1, 0], size=3, upper=[None, None, 0.02])
v = flight.state("v", start=0, end=0, size=3)
g = flight.state("g", start=0, end=0, size=3)  # the attitude, as a Gibbs vector
w = flight.state("w", start=0, end=0, size=3)
f = flight.control("f", 0, 5, size=4)  # the rotors' thrusts
inertia = flight.parameter("inertia", np.diag([0.01, 0.01, 0.02]))
mixer = flight.parameter("mixer", [[0, arm, 0, -arm], [-arm, 0, arm, 0], [drag, -drag, drag, -drag]])
axis = up + 2 * ca.cross(g, up + ca.cross(g, up)) / (1 + ca.sumsqr(g))
flight.dynamics(
    r=v,
    v=ca.sum1(f) / mass * axis - gravity * up,
    g=(w + ca.cross(g, w) + g * ca.dot(g, w)) / 2,
    w=ca.solve(inertia, mixer @ f - ca.cross(w, inertia @ w)),
)
flight.minimize(running=ca.sumsqr(f - mass * gravity / 4))

check = ts.cross_check(flight)
print(check)
check.plot("quadrotor.png")
assert check.agree
