"""An equation along the path, and more than one optimum: the shortest way round a pipe may go either side."""

import math

import twinshot as ts

crawl = ts.Problem()
x, y = crawl.state("x", 1, math.cos(2.5)), crawl.state("y", 0, math.sin(2.5))
along, way = crawl.state("along", 0, 1), crawl.direction("way", 3)
crawl.dynamics(x=way[0], y=way[1], along=way[2])
crawl.subject_to(x**2 + y**2 == 1, "pipe")
crawl.minimize(final=crawl.final_time)

check = ts.cross_check(crawl, starts=12)
print(check)
assert check.agree and abs(check.optima[0] - math.hypot(2.5, 1)) < 1e-5
