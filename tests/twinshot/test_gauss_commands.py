import json
from pathlib import Path

import pytest

import twinshot as ts
from twinshot.cli.explore import ExploreCommand
from twinshot.cli.explorer.session import Session

CRAFT = "--mass 15 --thrust 0.01 --isp 2500"
ORBITS = f"--from 6900,0.004,51,20,40 --to 7100,0.01,51.5,18,200 {CRAFT}"
CIRCLES = f"--from 400,51,0 --to 600,52,-3 {CRAFT}"


def test_the_ladder_of_models(example):
    document, _ = example("compare", "ladder")
    days = {method: result["duration_days"] for method, result in document["methods"].items()}
    assert (document["agree"], document["model"]) == (True, "gauss")
    assert list(days)[:3] == ["arc-impulse", "arc-impulse-mass", "edelbaum"]
    assert (days["edelbaum"], days["indirect"]) == pytest.approx((41.078, 51.77), abs=0.02)
    assert document["methods"]["indirect"]["lowest_altitude_km"] == pytest.approx(200, abs=0.2)


def test_a_catalogue_gives_all_five_elements_and_the_date(cli, data):
    line = f"solve --catalog {data}/catalogs/iridium-33-debris_2026-04.tle --from 36083 --to 35806"
    result = cli(f"{line} --mass 150 --thrust 0.06 --isp 1800 --eclipse --json")
    assert result.json["duration_days"] == pytest.approx(51.77, abs=0.02)


def test_an_edelbaum_result_says_what_it_leaves_out(cli):
    out = cli(f"solve {CIRCLES} --days 30").out
    assert "--model gauss" in out and "--eclipse" in out
    assert "in Edelbaum's model" in next(line for line in out.splitlines() if line.startswith("Cheapest possible"))


def test_a_saved_solution_is_the_default_transfer_of_its_seed(cli):
    first = cli(f"solve {ORBITS} --eclipse --epoch 2026-04-27 --duty-cycle 0.5 --out first.json --json").json
    again = cli("solve --seed first.json --method indirect --json").json
    assert again["duration_days"] == pytest.approx(first["duration_days"], rel=1e-5)
    assert cli("solve --seed first.json --days 15 --json").json["delta_v_km_s"] < first["delta_v_km_s"]


@pytest.mark.parametrize(
    "damage",
    [{"chart": "polar"}, {"burns": {"row": [999], "start_deg": [0], "end_deg": [9], "throttle": [1]}}, {"burns": None}],
)
def test_a_damaged_solution_is_refused(cli, root, damage):
    Path("bad.json").write_text(json.dumps(json.loads((root / "tests/formats/2/gauss.json").read_text()) | damage))
    result = cli("solve --seed bad.json")
    assert (result.status, "damaged" in result.err) == (2, True)


def test_a_launch_window(cli, root):
    rows = cli(f"sweep {root}/examples/launch-window.toml --vary epoch=2026-02-15:2026-04-15:2 --json --out run").json[
        "rows"
    ]
    assert [row["epoch"][:10] for row in rows] == ["2026-02-15", "2026-04-15"]
    assert rows[0]["duration_days"] > rows[1]["duration_days"] == pytest.approx(138.9, abs=0.05)
    assert Path("run/sweep.png").exists()


def test_a_sweep_over_the_date_carries_a_catalogues_orbits_along(cli, root):
    flags = (
        f"--catalog {root}/examples/synthetic-debris.tle --from 90001 --to 90002 --mass 150 --thrust 0.06 --isp 1800"
    )
    last = cli(f"sweep {flags} --eclipse --vary epoch=0:20:2 --json").json["rows"][-1]
    assert last["duration_days"] == pytest.approx(
        cli(f"solve {flags} --eclipse --epoch {last['epoch']} --json").json["duration_days"], rel=1e-4
    )


def test_a_sweep_of_the_duration_has_the_lower_rungs_beside_it():
    transfer = ts.Transfer(
        ts.Spacecraft(15, 0.01, 2500), ts.CircularOrbit(400, 51, 0), ts.CircularOrbit(600, 52, -3), model="gauss"
    )
    table = ts.sweep(transfer, "days", [2, 8, 12])
    assert table["status"].tolist() == ["infeasible", "solved", "solved"]
    assert (table["edelbaum_error_percent"][1:] > 0).all()


def test_the_explorer_changes_model(tmp_path):
    session = Session(
        ExploreCommand(from_="400,51,0", to="600,52,-3", mass=15, thrust=0.01, isp=2500).scenario(), tmp_path
    )
    session.solve({"eclipse": "true", "epoch": "2026-04-27"})
    assert (session.check.agree, session.check.problem.model, session.shot) == (True, "gauss", None)
    session.save()
    assert ts.load_solution(tmp_path / "solution-1.json").transfer.eclipse
    session.solve({"eclipse": "", "epoch": ""})
    assert session.shot is not None


def test_the_conditions_are_printed(cli):
    assert "switching_throttle" in cli(f"solve {ORBITS} --conditions").out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (f"{CIRCLES} --eclipse", "needs a date"),
        (f"{CIRCLES} --duty-cycle 0", "duty cycle"),
        (f"{CIRCLES} --duty-cycle 1.5", "duty cycle"),
        (f"{CIRCLES} --duty-cycle 0.5 --model edelbaum", "cannot take a duty cycle"),
        (f"{CIRCLES} --eclipse --epoch 2026-04-15 --model edelbaum", "cannot take an eclipse"),
        (f"{ORBITS} --model edelbaum", "five elements"),
        (f"{CIRCLES} --model gaus", "Did you mean 'gauss'"),
        (f"{CIRCLES} --model gauss --area 1 --sail-area 4", "sail"),
        (f"--from 9000,1.2,10,0,0 --to geo {CRAFT}", "open"),
        (f"--from 7000,0.08,10,0,0 --to geo {CRAFT}", "perigee, at 61.86"),
        (f"--from 7000,0.01,10,0,free --to geo {CRAFT}", "Only the target's perigee"),
        (f"--from 7000,0.01,10,0 --to geo {CRAFT}", "--from must be"),
        (f"--from 400,51 --to 600,51 --eclipse --epoch 2026-04-15 {CRAFT}", "departure's node"),
    ],
)
def test_bad_input_exits_2_with_the_cause(cli, flags, cause):
    result = cli(f"compare {flags}")
    assert (result.status, cause in result.err) == (2, True), result.err


def test_too_little_time_exits_1_with_the_least(cli):
    result = cli(f"compare {ORBITS} --days 2 --json")
    assert (result.status, result.json["minimum_days"]) == (
        1,
        pytest.approx(cli(f"solve {ORBITS} --json").json["duration_days"], rel=1e-3),
    )


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--from 7000,0,50,0,0 --to 7010,0,50,free,free --mass 15 --thrust 0.05 --isp 2500", "too few to average"),
        (f"--from 42164,0,5,0,0 --to 120000,0,5,free,free {CRAFT}", "Moon"),
    ],
)
def test_a_strained_model_warns(cli, flags, warning):
    result = cli(f"solve {flags}")
    assert (result.status, warning in result.err) == (0, True)
