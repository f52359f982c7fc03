"""A constant to optimise, and a constraint that holds a control: size the engine of a hopper."""

import twinshot as ts

hopper = ts.Problem(duration=(10, 60))
height = hopper.state("height", start=0, end=(1000, None))  # at least that high
climb = hopper.state("climb", start=0, end=0)
rating = hopper.unknown("rating", lower=1000, upper=5000)
thrust = hopper.control("thrust", lower=0)
hopper.dynamics(height=climb, climb=thrust / (100 + rating / 20) - 9.81)
hopper.subject_to(thrust <= rating)
hopper.minimize(final=hopper.final_time + rating / 200)

check = ts.cross_check(hopper)
print(check)
print(check.best.unknowns)
assert check.agree and abs(check.best.objective - 47.3196) < 1e-3
