"""Phases with a jump between them: how high a two-stage rocket gets, and how long to wait before the second burn."""

import casadi as ca

import twinshot as ts

rocket = ts.Problem()
height, speed, mass = rocket.state("height", 0), rocket.state("speed", 0), rocket.state("mass", 100)
throttle = rocket.control("throttle", 0, 1)
falling = -9.81 - 0.01 * ca.exp(-height / 8000) * speed**2 / mass
rocket.dynamics(height=speed, speed=falling, mass=0)

first = rocket.phase("first stage", duration=(5, 60))
first.dynamics(speed=falling + 5000 * throttle / mass, mass=-2.5 * throttle)
first.at_end(mass == 60)
first.jump(mass=mass - 20)
rocket.phase("wait", duration=(2, 30))
second = rocket.phase("second stage", duration=10)
second.dynamics(speed=falling + 2000 * throttle / mass, mass=-throttle)
second.subject_to(throttle == 1)
rocket.phase("coast", duration_guess=60)
rocket.maximize(final=height)

check = ts.cross_check(rocket)
print(check)
print(check.best.table.groupby("phase", sort=False)[["time", "height", "speed", "mass"]].last())
check.plot("phases.png")
assert check.agree
