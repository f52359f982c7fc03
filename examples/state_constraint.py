"""A state constraint of second order: a cart that must turn round touches a far wall, and follows a near one."""

import twinshot as ts

for wall, optimum in ((0.2, 2.24), (1 / 9, 4.0)):
    cart = ts.Problem(duration=1)
    x, v, push = cart.state("x", 0, 0), cart.state("v", 1, -1), cart.control("push")
    cart.dynamics(x=v, v=push)
    cart.subject_to(x <= wall, "wall")
    cart.minimize(running=push**2 / 2)
    check = ts.cross_check(cart)
    print(check.verdict, *check.indirect.arcs, sep="\n  ")
    assert check.agree and abs(check.best.objective - optimum) < 1e-8

print(ts.conditions(cart))
check.plot("state_constraint.png")  # the costate of x jumps where the cart meets and leaves the wall
