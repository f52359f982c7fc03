"""An equation along the path, and more than one optimum: the shortest way round a pipe may go either side."""

import math

import twinshot as ts

crawl = ts.Problem()
r = crawl.state("r", start=[1, 0, 0], end=[math.cos(2.5), math.sin(2.5), 1], size=3)
crawl.dynamics(r=crawl.direction("way", 3))
crawl.subject_to(r[0] ** 2 + r[1] ** 2 == 1, "pipe")
crawl.minimize(final=crawl.final_time)

check = ts.cross_check(crawl, starts=12)
print(check)
assert check.agree and abs(check.optima[0] - math.hypot(2.5, 1)) < 1e-5
