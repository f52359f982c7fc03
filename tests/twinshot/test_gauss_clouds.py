"""Cost matrices and tours in Gauss's model."""

import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import twinshot as ts
from formulations.missions.edelbaum.cloud import template_for
from formulations.missions.gauss.cloud import GaussCloud
from formulations.missions.tour.gauss_pricing import price_in_gauss
from formulations.missions.tour.plan import plan
from formulations.missions.tour.problem import Route, TourProblem

PATH = Path(__file__).parents[2] / "examples" / "synthetic-debris.tle"
CRAFT = ts.Spacecraft(150, 0.06, 1800)
FLAGS = "--mass 150 --thrust 0.06 --isp 1800"
HEADER = "id,altitude_km,eccentricity,inclination_deg,raan_deg,argp_deg,epoch\n"


@pytest.fixture(scope="module")
def catalog():
    return ts.read_catalog(PATH).select(altitude_km=(720, 800))


@pytest.mark.parametrize(("days", "duty_cycle"), [(None, 1.0), (None, 0.5), (30, 1.0)])
def test_each_row_is_that_pairs_own_solve(catalog, days, duty_cycle):
    catalog, craft = replace(catalog, objects=catalog.objects[:3]), replace(CRAFT, duty_cycle=duty_cycle)
    rows, circular = (
        ts.matrix(catalog, craft, duration_days=days, eclipse=True),
        ts.matrix(catalog, CRAFT, duration_days=days),
    )
    assert np.array_equal(rows["edelbaum_delta_v_km_s"], circular["delta_v_km_s"], equal_nan=True)
    assert "solved" in set(rows["status"])
    for row in rows.itertuples():
        ends = (catalog.orbit(each, model="gauss") for each in (row.departure, row.target))
        transfer = ts.Transfer(craft, *ends, duration_days=days, eclipse=True, epoch=catalog.epoch)
        if row.status == "solved":
            found = ts.solve(transfer, "indirect")
            assert (row.delta_v_km_s, row.duration_days) == pytest.approx(
                (found.delta_v_km_s, found.duration), rel=2e-3
            )
        else:
            assert row.status == "infeasible"
            assert ts.solve(replace(transfer, duration_days=None), "indirect").duration > days


def test_no_object_is_skipped_for_its_eccentricity(cli):
    rows = "a,1500,0.01,74,10,0,2026-04-27\nb,1700,0.15,74,11,30,2026-04-27\nlow,700,0.075,74,9,0,2026-04-27\n"
    Path("a.csv").write_text(HEADER + rows)
    assert cli(f"matrix a.csv {FLAGS} --json").json["object_count"] == 2
    found = cli(f"matrix a.csv {FLAGS} --model gauss --json").json
    assert found["counts"] == {"solved": 2, "infeasible": 4, "failed": 0}
    assert found["edelbaum"]["wrongly_feasible_pairs"] == 4  # it sees no perigee under the floor
    assert cli(f"matrix a.csv {FLAGS} --model gauss --max-eccentricity 0.1 --json").json["object_count"] == 2
    limited = ts.matrix(ts.read_catalog("a.csv"), CRAFT, model="gauss", max_days=5)
    assert list(limited["status"]) == ["infeasible"] * 6


@pytest.mark.parametrize(
    ("columns", "flags", "cause"),
    [
        ("", "--eclipse", "needs a date"),
        ("", "--model gauss --method arc-impulse", "edelbaum model only"),
        (",eccentricity", "--duty-cycle 0.5", "argp_deg"),
    ],
)
def test_what_the_model_lacks_is_named(cli, columns, flags, cause):
    more = ",0.01" * bool(columns)
    Path("a.csv").write_text(f"id,altitude_km,inclination_deg,raan_deg{columns}\na,700,74,1{more}\nb,720,74,2{more}\n")
    result = cli(f"matrix a.csv {FLAGS} {flags}")
    assert result.status == 2
    assert cause in result.err


def test_a_killed_run_resumes_to_the_same_table_and_no_other_model_takes_it_up(cli, catalog):
    line = f"matrix {PATH} {FLAGS} --altitude 720,800 --out"
    command = [sys.executable, "-m", "twinshot", *line.split(), "a.csv", "--eclipse", "--threads", "2"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE)
    while process.poll() is None and not list(Path().glob("a.csv.parts/*.csv")):
        time.sleep(0.005)
    process.kill()
    process.communicate()  # which ends only when the workers have gone too
    for other in ("", "--model gauss"):
        assert "other inputs" in cli(f"{line} a.csv {other}").err
    assert cli(f"{line} a.csv --eclipse --json").json["counts"]["solved"] == 72
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster:
        ts.matrix(catalog, CRAFT, eclipse=True, scheduler=cluster.scheduler_address, out="b.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert pd.read_csv("a.csv")["lowest_altitude_km"].min() == 200


def test_the_hamiltonian_gives_a_tours_gradient(catalog):
    cloud = GaussCloud.of(catalog.objects, template_for(CRAFT, eclipse=True, epoch=catalog.epoch))
    brief, route = TourProblem(cloud, np.arange(1), 2, 100, 3.0), Route((0, 1, 2), np.array([60.0, 40.0]))
    for slope, step in zip(price_in_gauss(brief, route).gradient, 0.3 * np.eye(2), strict=True):
        more, less = (
            price_in_gauss(brief, route._replace(durations=route.durations + s)).delta_v for s in (step, -step)
        )
        assert slope == pytest.approx((more - less) / 0.6, rel=0.03)


def test_a_tour_is_priced_on_drifted_orbits_and_dates(cli, catalog, monkeypatch):
    quicker = partial(ts.cross_check, methods=["indirect", "direct-collocation"])
    monkeypatch.setattr("twinshot.studies.tour.cross_check", quicker)
    line = f"tour {PATH} {FLAGS} --altitude 720,800 --visits 2 --days 30 --stay-days 2 --drop-kg 10 --eclipse"
    found = cli(f"{line} --json --out run").json
    assert (found["model"], found["outcome"], set(found["rungs"])) == ("gauss", "agree", {"arc-impulse", "edelbaum"})
    last = found["legs"][-1]
    later = ts.read_catalog(PATH, epoch=catalog.epoch + pd.Timedelta(days=last["start_day"]))
    ends = (later.orbit(last[end], model="gauss") for end in ("departure", "target"))
    craft = replace(CRAFT, mass_kg=last["mass_kg"])
    own = ts.solve(ts.Transfer(craft, *ends, duration_days=last["duration_days"], eclipse=True, epoch=later.epoch))
    assert last["delta_v_km_s"] == pytest.approx(own.delta_v_km_s, rel=0.01)
    assert last["start_day"] + last["duration_days"] + 2 <= 30 + 1e-9


def test_a_cheap_route_with_too_short_a_leg_is_still_timed():
    catalog = ts.read_catalog(PATH)
    cloud = GaussCloud.of(catalog.objects, template_for(CRAFT, eclipse=True, epoch=catalog.epoch))
    found = plan(TourProblem(cloud, np.array([23]), 2, 27, 4, 10, frozenset({5, 7})), lambda _: None)
    assert found.searches == pytest.approx({"beam": 0.149, "annealing": 0.149}, abs=1e-3)  # the other order costs 0.372
