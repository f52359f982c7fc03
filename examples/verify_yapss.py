"""Three of another tool's answers, checked as they stand. Needs YAPSS: pip install yapss"""

import casadi as ca
import pandas as pd
from yapss.examples.brachistochrone import setup

import twinshot as ts

bead = ts.Problem()
x, y, v = bead.state("x", 0, 1), bead.state("y", 0), bead.state("v", 0)
slope = bead.control("slope", -1.6, 1.6)
bead.dynamics(x=v * ca.cos(slope), y=v * ca.sin(slope), v=32.174 * ca.sin(slope))
bead.minimize(final=bead.t)


def failed_checks(segments, points, iterations):
    theirs = setup()
    theirs.mesh.phase[0].collocation_points = [points] * segments
    theirs.mesh.phase[0].fraction = [1 / segments] * segments
    theirs.ipopt_options.print_level, theirs.ipopt_options.sb, theirs.ipopt_options.max_iter = 0, "yes", iterations
    phase = theirs.solve().phase[0]
    table = pd.DataFrame({"time": phase.time} | dict(zip("xyv", phase.state, strict=True)))
    table["slope"] = pd.Series(phase.control[0])  # it may have none at the last point, and a gap does no harm
    return [f"{check.name} ({check.error:.0e})" for check in ts.verify(bead, table) if not check.passed]


found = {"converged": failed_checks(10, 10, 500), "coarse": failed_checks(2, 3, 500), "early": failed_checks(10, 10, 8)}
for name, failed in found.items():
    print(f"{name}: {'fails ' + ', '.join(failed) if failed else 'passes every check'}")
assert [bool(failed) for failed in found.values()] == [False, True, True]
