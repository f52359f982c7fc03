"""Cost matrices and tours."""

import itertools
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import twinshot as ts
from formulations.missions.edelbaum.cloud import Cloud, template_for
from formulations.missions.tour.problem import Route, TourProblem
from formulations.missions.tour.timing import optimise_durations, price_route

PATH = Path(__file__).parents[2] / "examples" / "synthetic-debris.tle"
CRAFT = ts.Spacecraft(150, 0.06, 1800)
FLAGS = "--mass 150 --thrust 0.06 --isp 1800"


@pytest.fixture(scope="module")
def catalog():
    return ts.read_catalog(PATH)


@pytest.fixture(scope="module")
def table(catalog):
    return ts.matrix(catalog, CRAFT)


def few(catalog, count):
    return replace(catalog, objects=catalog.objects[:count])


@pytest.mark.parametrize("method", ["indirect", "arc-impulse"])
@pytest.mark.parametrize("days", [None, 25])
def test_each_row_is_that_pairs_own_solve(catalog, method, days):
    rows = ts.matrix(few(catalog, 5), CRAFT, duration_days=days, method=method)
    assert len(rows) == 20
    for row in rows.itertuples():
        transfer = ts.Transfer(CRAFT, catalog.orbit(row.departure), catalog.orbit(row.target), duration_days=days)
        if row.status == "solved":
            assert row.delta_v_km_s == pytest.approx(ts.solve(transfer, method).delta_v_km_s, rel=1e-6)
        else:
            with pytest.raises(ts.InfeasibleError):
                ts.solve(transfer, method)


def test_max_days_marks_exactly_the_slower_pairs(catalog, table):
    limited = ts.matrix(catalog, CRAFT, max_days=12)
    assert (table["status"] == "solved").all()
    assert ((limited["status"] == "infeasible") == (table["duration_days"] > 12)).all()


def test_odd_objects(tmp_path):
    rows = "twin,700,74,10\ncopy,700,74,10\nlow,150,74,0\nflat,600,0,0\n"
    (tmp_path / "a.csv").write_text("id,altitude_km,inclination_deg,raan_deg\n" + rows)
    found = ts.matrix(ts.read_catalog(tmp_path / "a.csv"), CRAFT).set_index(["departure", "target"])
    assert found.loc[("twin", "copy"), "delta_v_km_s"] == 0
    assert found.loc[("twin", "low"), "status"] == "infeasible"
    assert found.loc[("flat", "twin"), "status"] == "solved"


def interrupt(done, total):
    if done >= 1000:
        raise KeyboardInterrupt


def test_an_interrupted_run_resumes_and_refuses_other_inputs(catalog, table, tmp_path):
    out = tmp_path / "costs.csv"
    with pytest.raises(KeyboardInterrupt):
        ts.matrix(catalog, CRAFT, out=out, progress=interrupt)
    assert not out.exists()
    with pytest.raises(ts.InputError, match="other inputs"):
        ts.matrix(catalog, replace(CRAFT, mass_kg=151), out=out)
    damaged = min((tmp_path / "costs.csv.parts").glob("*.csv"))
    damaged.write_bytes(damaged.read_bytes()[:-40])
    seen = []
    pd.testing.assert_frame_equal(ts.matrix(catalog, CRAFT, out=out, progress=lambda done, _: seen.append(done)), table)
    assert seen[0] > 0
    assert [path.name for path in tmp_path.iterdir()] == ["costs.csv"]


def test_a_killed_command_resumes(cli):
    line = f"matrix {PATH} {FLAGS} --days 40 --threads 1 --out"
    process = subprocess.Popen([sys.executable, "-m", "twinshot", *line.split(), "a.csv"], stderr=subprocess.DEVNULL)
    while process.poll() is None and not list(Path().glob("a.csv.parts/*.csv")):
        time.sleep(0.005)
    process.kill()
    process.wait()
    assert (cli(f"{line} a.csv").status, cli(f"{line} b.csv").status) == (0, 0)
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert Path("a.png").exists()


def test_a_cluster_survives_losing_a_worker(catalog, table):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        workers = list(client.run(os.getpid).values())

        def kill_one(done, total):
            if done and len(workers) == 2:
                os.kill(workers.pop(), signal.SIGKILL)

        pd.testing.assert_frame_equal(
            ts.matrix(catalog, CRAFT, scheduler=cluster.scheduler_address, progress=kill_one), table
        )
    assert len(workers) == 1


def test_an_audit_reports_the_worst_difference(cli):
    result = cli(f"matrix {PATH} {FLAGS} --altitude 700,750 --audit 3 --json")
    assert (result.status, result.json["audit"]["pairs"]) == (0, 3)
    assert result.json["counts"]["solved"] == result.json["pairs"]
    assert abs(result.json["audit"]["worst_difference_percent"]) < 0.01


def test_the_costates_give_a_tours_gradient(catalog):
    cloud, route = Cloud.of(catalog.objects, template_for(CRAFT)), Route((0, 1, 2, 3), np.array([40.0, 45.0, 50.0]))
    priced = price_route(brief := TourProblem(cloud, np.arange(1), 3, 135, 3.0, 10.0), route)
    assert priced.is_feasible
    for leg, step in enumerate(0.01 * np.eye(3)):
        more, less = (price_route(brief, route._replace(durations=route.durations + s)).delta_v for s in (step, -step))
        assert priced.gradient[leg] == pytest.approx((more - less) / 0.02, rel=1e-3)


def test_a_tour_equals_exhaustive_search(catalog):
    found = ts.tour(few(catalog, 5), CRAFT, visits=3, duration_days=150, start=90001, stay_days=5)
    brief = TourProblem(Cloud.of(few(catalog, 5).objects, template_for(CRAFT)), np.arange(1), 3, 135, 5)
    timings = [22.5 * np.array(shares) for shares in ((2, 2, 2), (4, 1, 1), (1, 4, 1), (1, 1, 4))]
    routes = [Route((0, *order), timing) for order in itertools.permutations(range(1, 5), 3) for timing in timings]
    assert found.delta_v_km_s == pytest.approx(
        min(optimise_durations(brief, price_route, 40, route).delta_v for route in routes), rel=1e-5
    )
    assert found.agree


def test_a_tours_legs_join_up(cli, catalog):
    result = cli(f"tour {PATH} {FLAGS} --altitude 720,771 --visits 3 --days 120 --stay-days 4 --out run --json")
    legs = result.json["legs"]
    assert (result.status, len(legs)) == (0, 3)
    assert [leg["departure"] for leg in legs[1:]] == [leg["target"] for leg in legs[:-1]]
    ends = [leg["start_day"] + leg["duration_days"] + 4 for leg in legs]
    assert [leg["start_day"] for leg in legs[1:]] == pytest.approx(ends[:-1])
    assert ends[-1] <= 120 + 1e-9
    assert result.json["propellant_kg"] == pytest.approx(-150 * np.expm1(-result.json["delta_v_km_s"] / 17.65197))
    assert {path.name for path in Path("run").iterdir()} >= {"tour.csv", "tour.png"}


def test_a_tour_with_barely_enough_time(catalog):
    with pytest.raises(ts.InfeasibleError, match="quickest found takes") as caught:
        ts.tour(few(catalog, 5), CRAFT, visits=3, duration_days=3)
    least = float(str(caught.value).split("takes ")[1].split()[0])
    assert (
        ts.tour(few(catalog, 5), CRAFT, visits=3, duration_days=least + 0.1).legs["duration_days"].sum()
        <= least + 0.1001
    )


@pytest.mark.parametrize(
    "flags",
    [
        "--visits 0 --days 9",
        "--visits 40 --days 9",
        "--visits 2 --days 9 --stay-days 5",
        "--visits 2 --days 9 --start 7",
        "--visits 2 --days 90 --drop-kg 75",
        "--visits 1 --days 90 --objects 90001,90002,90003",
        "--days 90 --objects 90001,7",
        "--visits 2 --days 90 --model edelbaum --eclipse",
    ],
)
def test_an_impossible_request_exits_2(cli, flags):
    assert cli(f"tour {PATH} {FLAGS} {flags}").status == 2


def test_a_leg_squeezed_to_its_least_time_still_cross_checks(tmp_path):
    rows = "a,870.3,73.9676,87.1533\nb,843.15,73.99,87.1574\nc,800,74,80\n"
    (tmp_path / "a.csv").write_text("id,altitude_km,inclination_deg,raan_deg\n" + rows)
    found = ts.tour(
        ts.read_catalog(tmp_path / "a.csv"), ts.Spacecraft(250, 0.08, 1600), visits=2, duration_days=40, start="a"
    )
    assert found.agree
    assert all(any(arc.controls["throttle"] == "lower" for arc in check.indirect.arcs) for check in found.checks)
    assert found.legs["duration_days"].sum() <= 40 + 1e-9


def test_listed_objects_are_visited_and_mass_is_left_at_each(cli):
    line = f"tour {PATH} {FLAGS} --altitude 720,775 --days 200 --drop-kg 20 --json --objects 90025,90006"
    alone, among = cli(f"{line} --start 90001").json, cli(f"{line} --visits 3").json
    assert {leg["target"] for leg in alone["legs"]} == {90025, 90006}
    assert {leg["target"] for leg in among["legs"]} > {90025, 90006}
    for earlier, later in itertools.pairwise(among["legs"]):
        assert later["mass_kg"] == pytest.approx(earlier["mass_kg"] - earlier["propellant_kg"] - 20, abs=1e-5)
    assert among["searches"]["beam_delta_v_km_s"] == pytest.approx(
        among["searches"]["annealing_delta_v_km_s"], rel=0.05
    )
    assert among["delta_v_km_s"] == pytest.approx(min(among["searches"].values()), rel=1e-3)


def test_a_tour_of_all_the_objects_starts_at_one_of_them(catalog):
    ids = [each.id for each in catalog.objects[:3]]
    assert sorted(ts.tour(few(catalog, 3), CRAFT, objects=np.array(ids), duration_days=150).objects) == ids


def test_a_worker_of_another_version_is_named(catalog, monkeypatch):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        client.run(lambda: __import__("sys").modules.update(twinshot=None))
        with pytest.raises(ts.InputError, match="has no Twinshot"):
            ts.matrix(catalog, CRAFT, scheduler=cluster.scheduler_address)
        client.run(lambda: __import__("sys").modules.pop("twinshot"))
        monkeypatch.setattr("twinshot.__version__", "0.0.1")
        with pytest.raises(ts.InputError, match=r"Install version 0\.0\.1"):
            ts.matrix(catalog, CRAFT, scheduler=cluster.scheduler_address)


def test_a_lost_scheduler_is_named(catalog, monkeypatch):
    monkeypatch.setattr("twinshot.studies.chunks._CONNECT_SECONDS", 5)  # for which it tries to connect again
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, pytest.raises(ts.SolveError, match=r"scheduler at \S+ was lost"):
        address = cluster.scheduler_address
        ts.matrix(catalog, CRAFT, scheduler=address, progress=lambda done, _: done and cluster.close())
