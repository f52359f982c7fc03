"""The quick solves of a matrix in Gauss's model, and the derivatives that they rest on."""

from dataclasses import replace

import numpy as np
import pytest

import twinshot as ts
from formulations.indirect import nodes
from formulations.missions.edelbaum.cloud import template_for
from formulations.missions.gauss.cloud import GaussCloud
from formulations.missions.gauss.continuation import Continuation
from formulations.missions.gauss.ways import ways_of
from twinshot.studies.matrix_jobs import GaussJob

CRAFT = ts.Spacecraft(150, 0.06, 1800)
DATE = "2026-04-27T08:00"
HEADER = "id,altitude_km,eccentricity,inclination_deg,raan_deg,argp_deg,epoch\n"


def cloud_of(folder, orbits, craft=CRAFT):
    """Each orbit is an altitude, an eccentricity, an inclination, a node and a perigee."""
    rows = (",".join(map(str, (number, *orbit, DATE))) + "\n" for number, orbit in enumerate(orbits))
    (folder / "cloud.csv").write_text(HEADER + "".join(rows))
    catalog = ts.read_catalog(folder / "cloud.csv")
    return GaussCloud.of(catalog.objects, template_for(craft, eclipse=True, epoch=catalog.epoch))


def assert_is_as_solved(price, delta_v=5e-3):
    full = ts.solve(price.transfer, "indirect")
    assert price.raan_turns == full.raan_turns
    assert price.duration == pytest.approx(full.duration, rel=2e-3)
    assert price.delta_v_km_s == pytest.approx(full.delta_v_km_s, rel=delta_v)


def test_a_steps_jacobian_is_exact_in_sunlight_shadow_and_air():
    ends = ts.Orbit(6750, 0.004, 86, 100, 40), ts.Orbit(7100, 0.01, 86.5, 70, 200)
    transfer = ts.Transfer(replace(CRAFT, area_m2=1.0), *ends, eclipse=True, epoch=DATE)
    continuation = Continuation(next(next(ways_of(transfer, is_hurried=True)).guesses()))
    continuation.set_stage(1.0)
    problem, path = continuation.problem, continuation.path
    slopes = nodes.stepped(problem, path.fractions, path.lengths, path.points, True)[1]
    for column, nudge in enumerate(1e-6 * np.diag(problem.scale)):
        more, less = (nodes.stepped(problem, path.fractions, path.lengths, path.points + s)[0] for s in (nudge, -nudge))
        assert slopes[:, :, column] == pytest.approx((more - less) / 2e-6 / problem.scale, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("area_m2", [0.0, 1.0])
def test_a_price_that_starts_from_its_neighbour_is_as_solved(tmp_path, area_m2):
    orbits = [(750, 0.002, 86.4, 30, 10), (700, 0.004, 86.3, 12, 80), (760, 0.001, 86.4, 10, 200)]
    cloud, neighbours = cloud_of(tmp_path, orbits, replace(CRAFT, area_m2=area_m2)), []
    cloud.price(0, 1, None, neighbours=neighbours)
    price = cloud.price(0, 2, None, neighbours=neighbours)
    assert [each.guess.name for each in neighbours] == ["edelbaum", "neighbour"]
    assert price.lowest_altitude_km < 215
    assert_is_as_solved(price)


@pytest.mark.parametrize(
    "orbits",
    [
        [(749.5, 0.00197, 86.341, 337.19, 129.3), (548.72, 0.00081, 86.389, 308.95, 351.8)],
        [(648.92, 0.00478, 86.41, 337.59, 321.2), (769.25, 0.00797, 86.195, 301.51, 278.4)],
        [(704.82, 0.00053, 86.38, 344.33, 302.6), (743.03, 0.00274, 86.344, 335.78, 134.1)],
        [(704.82, 0.00053, 86.38, 344.33, 302.6), (648.92, 0.00478, 86.41, 337.59, 321.2)],
    ],
    ids=["leaves it", "stays in it", "leaves it by way of an eccentric orbit", "leaves it late"],
)
def test_a_path_that_grazes_an_eclipse_season_is_as_solved(tmp_path, orbits):
    assert_is_as_solved(cloud_of(tmp_path, orbits).price(0, 1, None), delta_v=0.01)


@pytest.mark.parametrize("count", [2, 3, 18, 140])
def test_batches_make_up_the_chunks_wherever_a_run_stopped(tmp_path, monkeypatch, count):
    cloud = cloud_of(tmp_path, [(700 + k, 0.001, 74, k, 0) for k in range(count)])
    job = GaussJob(cloud.circular, tuple(range(count)), np.nan, np.inf, "indirect", cloud)
    monkeypatch.setattr(GaussJob, "rows", lambda _, pairs: [[pair, pairs[0]] for pair in pairs.tolist()])
    random = np.random.default_rng(count)

    def chunks(finished):
        return dict(job.chunks_of((batch, job(batch)) for batch in random.permutation(job.batches_left(finished))))

    whole = chunks(())
    pairs = [[int(line.split(b",")[0]) for line in whole[chunk].split()] for chunk in range(len(whole))]
    assert pairs == [list(range(first, min(first + 16, job.pairs))) for first in range(0, job.pairs, 16)]
    kept = {chunk: rows for chunk, rows in whole.items() if random.random() < 0.9}
    assert kept | chunks(kept) == whole
