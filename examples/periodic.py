"""Ends that are tied together, and a price that jumps with the time: run a battery through a day."""

import casadi as ca

import twinshot as ts

day = ts.Problem(duration=24)
charge, power = day.state("charge", lower=0, upper=6), day.control("power", -2, 2)
price = ca.if_else(ca.logic_and(day.t > 17, day.t < 21), 0.4, 0.1)
day.dynamics(charge=power)
day.at_end(charge == day.initial(charge))
day.minimize(running=price * power + 0.01 * power**2)

check = ts.cross_check(day)
print(check)
check.plot("periodic.png")
assert check.agree and abs(check.best.objective + 1.692) < 1e-5
