"""Cost matrices and tours that meet each object."""

import math
import shutil
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import twinshot as ts
from formulations.missions.tour.gauss_pricing import price_in_gauss
from formulations.missions.tour.problem import Route, TourProblem
from formulations.missions.tour.rendezvous import with_phase
from formulations.missions.tour.timing import TimedRoute
from twinshot.studies.clouds import cloud_of

ROOT = Path(__file__).parents[2]
PATH, SAMPLES = ROOT / "examples" / "synthetic-debris.tle", ROOT / "tests" / "formats" / "5"
CRAFT = ts.Spacecraft(150, 0.06, 1800)
FLAGS = "--mass 150 --thrust 0.06 --isp 1800"


def tour_problem(days):
    cloud = cloud_of(ts.read_catalog(PATH), CRAFT, 200, rendezvous=True)[1]
    return TourProblem(cloud, np.array([23]), 2, days, 0, 10)


def with_free_phase(problem, route):
    return TimedRoute(route, price_in_gauss(replace(problem, cloud=problem.cloud.with_free_phase()), route))


def test_a_leg_leaves_from_where_the_last_one_stopped():
    """The catalogue's reader propagates a table by code of its own."""
    catalog = ts.read_catalog(SAMPLES / "catalog.csv")
    later = ts.read_catalog(SAMPLES / "catalog.csv", epoch=catalog.epoch + timedelta(100))
    cloud = cloud_of(catalog, CRAFT, 200, rendezvous=True, standoff_km=5.0)[1]
    for day, objects, behind_km in ((0.0, catalog, 0), (100.0, later, 5)):
        leg = cloud.transfer(0, 1, day, None)
        first, second = (objects.orbit(each, model="gauss").state() for each in "ab")
        assert math.dist(leg.departure.state()[:3], first[:3]) == pytest.approx(behind_km, abs=0.05)
        assert math.dist(leg.target.state()[:3], second[:3]) < 0.25  # the reader turns nodes as if e were 0
        assert (leg.departure.state() - first)[:3] @ first[3:] <= 1e-6


def test_a_matrix_resumes_and_its_rows_are_the_pairs_own_solves(tmp_path):
    shutil.copytree(SAMPLES / "matrix.csv.parts", tmp_path / "matrix.csv.parts")
    catalog, done, out = ts.read_catalog(SAMPLES / "catalog.csv"), [], tmp_path / "matrix.csv"
    moved = replace(catalog, objects=(replace(catalog.objects[0], mean_anomaly_deg=1.0), *catalog.objects[1:]))
    for objects, settings in (
        (catalog, {"model": "gauss"}),
        (catalog, {"rendezvous": True, "standoff_km": 1}),
        (moved, {"rendezvous": True}),
    ):
        with pytest.raises(ts.InputError, match="other inputs"):
            ts.matrix(objects, CRAFT, out=out, **settings)
    rows = ts.matrix(catalog, CRAFT, rendezvous=True, out=out, threads=1, progress=lambda *n: done.append(n))
    assert done == [(4, 6), (6, 6)]
    assert (rows["duration_days"] > rows["phase_free_days"]).all()
    for row in rows.iloc[[0, -1]].itertuples():
        ends = (catalog.orbit(each, model="gauss") for each in (row.departure, row.target))
        found = ts.solve(ts.Transfer(CRAFT, *ends, rendezvous=True), "indirect")
        assert row.phase_turns == found.phase_turns
        assert (row.duration_days, row.phase_free_days) == pytest.approx((found.duration, found.phase_free_days), 2e-3)


def test_a_matrix_tells_pairs_that_only_the_phase_puts_out_of_reach(cli):
    line = f"matrix {SAMPLES / 'catalog.csv'} {FLAGS} --max-days 2 --threads 1 --json"
    free, met = (cli(f"{line} {flag}").json for flag in ("--model gauss", "--rendezvous"))
    assert 0 < met["counts"]["solved"] < free["counts"]["solved"]
    assert not met["counts"]["failed"]
    assert met["phase"]["median_percent"] > 0


@pytest.mark.parametrize("command", ["matrix", "tour --visits 1 --days 30"])
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rendezvous", "Object a has no place on its orbit"),
        ("--rendezvous --model edelbaum", "cannot take a rendezvous"),
        ("--standoff 2", "goes with a rendezvous"),
    ],
)
def test_what_a_rendezvous_lacks_is_named(cli, command, flags, cause):
    Path("a.csv").write_text("id,altitude_km,inclination_deg,raan_deg\na,700,74,1\nb,720,74,2\n")
    result = cli(f"{command} a.csv {FLAGS} {flags}")
    assert result.status == 2
    assert cause in result.err


def test_a_leg_that_the_phase_makes_too_short_gets_more_days():
    problem, route = tour_problem(25), Route((23, 5, 7), np.array([2.06, 22.94]))
    free = with_free_phase(problem, route)
    assert free.pricing.is_feasible
    assert not price_in_gauss(problem, route).is_feasible
    (best,) = with_phase(problem, [free])
    assert best.route.durations.sum() == pytest.approx(25)
    scan = [price_in_gauss(problem, Route(route.objects, np.array([days, 25 - days]))) for days in (2.8, 3.1, 3.4)]
    assert free.delta_v < best.delta_v < 1.001 * min(each.delta_v for each in scan)


def test_a_tour_saves_legs_that_join_up(cli, monkeypatch, one_core):
    quicker = partial(ts.cross_check, methods=["indirect", "direct-collocation"])
    monkeypatch.setattr("twinshot.studies.tour.cross_check", quicker)
    found = cli(f"tour {ROOT / 'examples' / 'tour-rendezvous.toml'} --json --out run").json
    assert found["outcome"] == "agree"
    first, second = legs = [ts.load_solution(f"run/leg-{number}.json") for number in (1, 2)]
    for row, leg in zip(found["legs"], legs, strict=True):
        assert (row["delta_v_km_s"], row["phase_turns"]) == (leg.delta_v_km_s, leg.phase_turns)
        assert row["phase_free_delta_v_km_s"] < row["delta_v_km_s"]
        assert (leg.transfer.rendezvous, leg.transfer.standoff_km) == (True, 2)
    assert first.transfer.departure.real_state == ts.read_catalog(PATH).orbit(90024, model="gauss").real_state
    days = (second.transfer.epoch - first.transfer.epoch) / timedelta(1)
    assert days == pytest.approx(first.duration + 1)
    assert days + second.duration + 1 <= 25 + 1e-9
    there = ts.read_catalog(PATH, epoch=second.transfer.epoch).orbit(90006, model="gauss")
    assert math.dist(second.transfer.departure.state()[:3], there.state()[:3]) < 10  # SGP4 has more than J2
