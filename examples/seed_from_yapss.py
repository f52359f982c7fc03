"""Another tool's answer as the seed, and how far off it was. Needs YAPSS: pip install yapss"""

import casadi as ca
import pandas as pd
from yapss.examples.brachistochrone import setup

import twinshot as ts

theirs = setup()
theirs.mesh.phase[0].collocation_points, theirs.mesh.phase[0].fraction = [3, 3], [0.5, 0.5]  # a coarse mesh
theirs.ipopt_options.print_level, theirs.ipopt_options.sb = 0, "yes"
phase = theirs.solve().phase[0]
table = pd.DataFrame({"time": phase.time} | dict(zip("xyv", phase.state, strict=True)))
table["slope"] = pd.Series(phase.control[0])  # it has none at the last point, and a gap does no harm

bead = ts.Problem()
x, y, v = bead.state("x", 0, 1), bead.state("y", 0), bead.state("v", 0)
slope = bead.control("slope", -1.6, 1.6)
bead.dynamics(x=v * ca.cos(slope), y=v * ca.sin(slope), v=32.174 * ca.sin(slope))
bead.minimize(final=bead.t)

solution = ts.solve(bead, "indirect", seed=table)
print(solution, *solution.notes, solution.seed_error, sep="\n")
assert abs(solution.seed_error["objective"]) < 1e-3
