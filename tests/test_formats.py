"""Files saved by earlier versions must open, whole. Never regenerate the samples: add a folder for a new format."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import twinshot as ts

SAMPLES = Path(__file__).parent / "formats" / "1"


@pytest.mark.parametrize("name", ["transfer", "estimate", "lowering"])
def test_a_saved_solution_opens_whole(name, tmp_path):
    ts.save_solution(ts.load_solution(SAMPLES / f"{name}.json"), tmp_path / "again.json")
    old, new = (json.loads(path.read_text()) for path in (SAMPLES / f"{name}.json", tmp_path / "again.json"))
    for column, values in old.pop("table").items():
        assert new["table"][column] == pytest.approx(values, rel=1e-9, abs=1e-12)
    for key, value in old.items():
        assert new[key] == (pytest.approx(value) if isinstance(value, float) else value)


@pytest.mark.parametrize("name", ["transfer", "lowering"])
def test_a_saved_solution_still_seeds(name):
    seed = ts.load_solution(SAMPLES / f"{name}.json")
    assert ts.solve(getattr(seed, name), "indirect", seed).delta_v_km_s == pytest.approx(seed.delta_v_km_s, rel=1e-4)


def test_a_solutions_table_keeps_its_columns(transfer, tmp_path):
    ts.save_solution(ts.solve(transfer()), tmp_path / "new.csv")
    old, new = pd.read_csv(SAMPLES / "transfer.csv"), pd.read_csv(tmp_path / "new.csv")
    assert new[old.columns].iloc[-1, :5].tolist() == pytest.approx(old.iloc[-1, :5].tolist(), abs=1e-3)


def test_a_saved_scenario_runs(cli):
    assert cli(f"solve {SAMPLES}/scenario.toml --json").json["duration_days"] == 30


def test_saved_catalogues_open():
    table, document = (ts.read_catalog(SAMPLES / name) for name in ("catalog.csv", "catalog.json"))
    assert (len(table), table.objects, table.epoch) == (17, document.objects, document.epoch)


def test_a_saved_flight_opens():
    flight = ts.read_ephemeris(SAMPLES / "flight.oem")
    assert ts.propagate(flight, flight.duration_days, against=flight).errors["error_altitude_km"].iloc[
        -1
    ] == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize("version", ["1", "4"])
def test_an_unfinished_matrix_resumes(version, tmp_path):
    shutil.copytree(SAMPLES.with_name(version) / "matrix.csv.parts", tmp_path / "matrix.csv.parts")
    catalog, done = ts.read_catalog(SAMPLES / "catalog.csv"), []
    table = ts.matrix(
        catalog, ts.Spacecraft(150, 0.06, 1800), out=tmp_path / "matrix.csv", progress=lambda *n: done.append(n)
    )
    assert done == [(250, 272), (272, 272)]
    assert (table["status"] == "solved").all()


def test_a_saved_gauss_solution_opens_whole_and_seeds(tmp_path):
    sample = SAMPLES.with_name("2") / "gauss.json"
    solution = ts.load_solution(sample)
    ts.save_solution(solution, tmp_path / "again.json")
    old, new = (json.loads(path.read_text()) for path in (sample, tmp_path / "again.json"))
    for group in ("table", "burns"):
        for column, values in old.pop(group).items():
            assert new[group][column] == pytest.approx(values, rel=1e-8, abs=1e-8)
    for key, value in old.items():
        assert new[key] == (pytest.approx(value) if isinstance(value, float) else value)
    assert all(check.passed for check in ts.check_solution(solution))
    assert ts.solve(solution.transfer, "indirect", solution).objective == pytest.approx(solution.objective, rel=1e-4)


@pytest.mark.parametrize(("version", "name"), [(3, "transfer"), (3, "lowering"), (4, "transfer")])
def test_a_solution_in_dated_air_opens_with_it_and_seeds(version, name, tmp_path):
    sample = SAMPLES.with_name(str(version)) / f"{name}.json"
    seed = ts.load_solution(sample)
    ts.save_solution(seed, tmp_path / "again.json")
    old, new = (json.loads(path.read_text()) for path in (sample, tmp_path / "again.json"))
    assert (new["format"], new[name]) == (version, old[name])
    assert ts.solve(getattr(seed, name), "indirect", seed).delta_v_km_s == pytest.approx(seed.delta_v_km_s, rel=1e-4)


@pytest.mark.parametrize("name", ["rendezvous", "slot", "local-time", "disposal"])
def test_a_solution_with_a_target_opens_whole_and_seeds(name, tmp_path):
    sample = SAMPLES.with_name("5") / f"{name}.json"
    seed = ts.load_solution(sample)
    ts.save_solution(seed, tmp_path / "again.json")
    old, new = (json.loads(path.read_text()) for path in (sample, tmp_path / "again.json"))
    for column, values in old.pop("table").items():
        assert new["table"][column] == pytest.approx(values, rel=1e-8, abs=1e-8)
    assert (new["format"], new["transfer"], new.get("phase_turns")) == (5, old["transfer"], old.get("phase_turns"))
    assert ts.solve(seed.transfer, "indirect", seed).objective == pytest.approx(seed.objective, rel=1e-4)


def test_an_unfinished_gauss_matrix_resumes(tmp_path):
    shutil.copytree(SAMPLES.with_name("3"), tmp_path, dirs_exist_ok=True)
    catalog, done = ts.read_catalog(tmp_path / "catalog.csv"), []
    options = {"eclipse": True, "out": tmp_path / "matrix.csv", "progress": lambda count, _: done.append(count)}
    assert (ts.matrix(catalog, ts.Spacecraft(150, 0.06, 1800), **options)["status"] == "solved").all()
    assert done == [16, 20]
