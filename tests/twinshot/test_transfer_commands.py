import json
from pathlib import Path

import pandas as pd
import pytest

import twinshot as ts

CRAFT = "--mass 15 --thrust 0.01 --isp 2500"
BASE = f"--from 400,51,0 --to 1100,51,10 {CRAFT}"


def test_two_real_fragments(cli, data):
    path = data / "catalogs" / "iridium-33-debris_2026-04.tle"
    result = cli(
        f"compare --catalog {path} --from 36083 --to 35806 --mass 150 --thrust 0.06 --isp 1800 --out run --json"
    )
    indirect = result.json["methods"]["indirect"]
    assert (result.status, result.json["agree"]) == (0, True)
    assert [indirect[key] for key in ("duration_days", "delta_v_km_s", "lowest_altitude_km")] == pytest.approx(
        [41.078, 1.48, 200], rel=1e-4
    )
    assert {"states.png", "controls.png", "costates.png", "differences.png"} <= {p.name for p in Path("run").iterdir()}
    assert pd.read_csv("run/direct-shooting.csv")["altitude_km"].min() == pytest.approx(200, abs=0.01)


def test_a_saved_direct_solution_seeds_the_indirect_one(cli):
    assert cli(f"solve {BASE} --days 30 --method direct-shooting --out direct.json").status == 0
    for flags, days in (("", 30), (f"{BASE} --days 30", 30), ("--days 33.705", 33.705)):
        result = cli(f"solve --method indirect --seed direct.json {flags} --json").json
        assert (result["method"], result["seed"], result["duration_days"]) == ("indirect", "direct-shooting", days)
    assert result["delta_v_km_s"] == pytest.approx(0.7250, abs=1e-4)


def test_a_saved_solution_opens_whole(transfer, tmp_path):
    solution = ts.solve(transfer(craft=(15, 0.01, float("inf"), 0.04, 4), days=30))
    ts.save_solution(solution, tmp_path / "a.json")
    loaded = ts.load_solution(tmp_path / "a.json")
    assert (loaded.transfer, loaded.arcs, loaded.sensitivities) == (
        solution.transfer,
        solution.arcs,
        solution.sensitivities,
    )
    pd.testing.assert_frame_equal(loaded.table, solution.table)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:500],
        lambda text: text.replace('"format": 1', '"format": 99'),
        lambda text: text.replace('"costate_mass_kg"', '"other"'),
        lambda text: text.replace('"upper"', '"sideways"'),
        lambda text: json.dumps(json.loads(text) | {"table": 3}),
        lambda text: "[]",
    ],
)
def test_a_damaged_seed_is_refused(cli, damage):
    cli(f"solve {BASE} --out seed.json")
    Path("seed.json").write_text(damage(Path("seed.json").read_text()))
    result = cli(f"solve {BASE} --seed seed.json")
    assert result.status == 2
    assert "seed.json" in result.err


def test_flags_win_over_the_scenario(cli):
    Path("case.toml").write_text(
        'from = "400,51,0"\nto = [1100, 51, 10]\nmass = 99\nthrust = 0.01\nisp = 2500\nmin_altitude = "none"\n'
    )
    assert cli("solve case.toml --mass 15 --json").json["duration_days"] == pytest.approx(22.4704, abs=1e-4)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ("thrsut = 1", "Did you mean 'thrust'"),
        ("mass = true", "mass"),
        ("mass = ", "not valid TOML"),
        ("[mass]", "mass"),
    ],
)
def test_a_bad_scenario_is_refused(cli, scenario, cause):
    Path("case.toml").write_text(scenario)
    result = cli("compare case.toml")
    assert result.status == 2
    assert cause in result.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--mass -1", "mass (kg) must be greater than 0"),
        ("--thrust nan", "finite"),
        ("--isp fast", "--isp is 'fast'"),
        ("--to 150,51,0", "under the 200 km floor"),
        ("--to 400,181,0", "between 0 and 180"),
        ("--to 400,51,nan", "finite"),
        ("--from 36083", "needs --catalog"),
        ("--days 0", "greater than 0"),
        ("--area 2 --sail-area 1", "sail area"),
        ("--min-altitude low", "a number of km, or none"),
        ("--catalog absent.tle --from 1", "Cannot read absent.tle"),
        ("--out /dev/null/run", "is a file"),
        ("--mas 3", "--mas"),
    ],
)
def test_bad_input_exits_2_with_the_cause(cli, flags, cause):
    result = cli(f"compare {BASE} --out run {flags} --json")
    assert (result.status, result.json["status"]) == (2, "invalid")
    assert cause in result.err
    assert not Path("run").exists()


@pytest.mark.parametrize("command", ["compare", "solve"])
def test_too_short_a_duration_exits_1_with_the_minimum(cli, command):
    result = cli(f"{command} {BASE} --days 10 --json")
    assert (result.status, result.json["status"]) == (1, "infeasible")
    assert result.json["minimum_days"] == pytest.approx(22.4704, abs=1e-4)
    assert "22.471 days" in result.err


def test_a_sweep_goes_on_past_bad_points(cli):
    result = cli(f"sweep {BASE} --vary days=-10:40:6 --out run --json")
    rows = result.json["rows"]
    assert result.status == 0
    assert [row["status"] for row in rows] == ["infeasible"] * 4 + ["solved"] * 2
    assert rows[-1]["seed"] == "neighbour"
    assert rows[-1]["delta_v_km_s"] == pytest.approx(cli(f"solve {BASE} --days 40 --json").json["delta_v_km_s"])
    assert len(pd.read_csv("run/sweep.csv")) == 6
    assert Path("run/sweep.png").exists()


def test_a_sweep_changes_its_way_round(transfer):
    table = ts.sweep(transfer(), "raan", range(25, 360, 45))
    alone = [ts.solve(transfer(last=(1100, 51, node)), "indirect").duration for node in table["raan_deg"]]
    assert table["duration_days"].tolist() == pytest.approx(alone)
    assert 0 < table["duration_days"].argmax() < len(table) - 1
