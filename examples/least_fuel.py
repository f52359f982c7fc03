"""A kink: move a cart on the least fuel, which pushes, coasts and brakes."""

import casadi as ca

import twinshot as ts

cart = ts.Problem(duration=3)
x, v, push = cart.state("x", 0, 1), cart.state("v", 0, 0), cart.control("push", -1, 1)
cart.dynamics(x=v, v=push)
cart.minimize(running=ca.fabs(push))

check = ts.cross_check(cart)
print(check)
check.plot("least_fuel.png")
assert check.agree and abs(check.best.objective - (3 - 5**0.5)) < 1e-8
