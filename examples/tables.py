"""Tables in one and two dimensions, and a control that has no closed form: drive up a valley on the least charge."""

import casadi as ca
import numpy as np

import twinshot as ts

grade = ca.interpolant("grade", "bspline", [np.linspace(-100, 1100, 7)], [0, 0.01, 0.05, 0.06, 0.02, -0.02, 0])
speeds, pulls = np.linspace(-1, 30, 8), np.linspace(-3, 3, 9)
measured = [0.2 * pull**2 + 0.05 * pull**4 + 0.002 * speed**2 for pull in pulls for speed in speeds]
loss = ca.interpolant("loss", "bspline", [speeds, pulls], measured)  # the first axis runs fastest

car = ts.Problem(duration=90)
distance, speed, pull = car.state("distance", 0, 1000), car.state("speed", 0, 0), car.control("pull", -3, 3)
car.dynamics(distance=speed, speed=pull - 9.81 * grade(distance))
car.minimize(running=loss(ca.vertcat(speed, pull)))

check = ts.cross_check(car)
print(check)
check.plot("tables.png")
assert check.agree
