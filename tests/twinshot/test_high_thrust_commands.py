import json
from dataclasses import astuple
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twinshot as ts

WINDOW = "--window 2030-01-01,2060-01-01"
ELEMENTS = {"a": 2.5, "e": 0.1, "i": 10.5, "om": 80.25, "w": 73.5, "ma": 291.125}
FILES = {
    "mpc": "MPCORB header\n-----\n"
    + "A0345    3.34  0.15 K25BL 291.12500   73.50000   80.25000   10.50000  0.1000000  0.24934000   2.5000000".ljust(
        166
    )
    + "(100345) Testa\n",
    "sbdb csv": 'full_name,epoch,e,a,i,om,w,ma\n"100345 Testa (2000 AB)",2461000.5,.1,2.5,10.5,80.25,73.5,291.125\n',
    "spreadsheet": "Bodies\nName;Number;Epoch MJD;e;a;i;om;w;ma\nTesta;100345;61000;0,1;2,5;10,5;80,25;73,5;291,125\n",
    "sbdb query": json.dumps(
        {"fields": ["full_name", "epoch", *ELEMENTS], "data": [["100345 Testa", "2461000.5", *ELEMENTS.values()]]}
    ),
    "sbdb lookup": json.dumps(
        {
            "object": {"fullname": "100345 Testa (2000 AB)"},
            "orbit": {"epoch": "2461000.5", "elements": [{"name": k, "value": str(v)} for k, v in ELEMENTS.items()]},
        }
    ),
    "mpc json": '[{"Number": "(100345)", "Name": "Testa", "Epoch": 2461000.5, "M": 291.125, "Peri": 73.5, '
    '"Node": 80.25, "i": 10.5, "e": 0.1, "a": 2.5}]',
}


@pytest.mark.parametrize("identity", [None, 100345, "testa"])
@pytest.mark.parametrize("name", FILES)
def test_every_small_body_format_gives_the_same_elements(tmp_path, name, identity):
    (tmp_path / "body").write_text(FILES[name], encoding="utf-8-sig")
    assert astuple(ts.read_small_body(tmp_path / "body", id=identity))[:7] == (*ELEMENTS.values(), 61000)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=100)
@given(st.floats(0, 1), st.integers(0, 12), st.text('0123456789.,;-e:[]{}" \nNa', max_size=5))
def test_any_damage_gives_a_body_or_a_clear_error(tmp_path_factory, name, where, removed, added):
    path, cut = tmp_path_factory.getbasetemp() / "damaged-body", int(where * len(FILES[name]))
    path.write_text(FILES[name][:cut] + added + FILES[name][cut + removed :])
    try:
        assert ts.read_small_body(path).eccentricity < 1
    except ts.InputError as error:
        assert path.name in str(error)


def test_real_small_body_files(data):
    mpc = ts.read_small_body(data / "asteroids" / "mpc_distant_extended_2025_sample.dat", id=523649)
    assert astuple(mpc)[:7] == astuple(ts.read_small_body(data / "asteroids" / "523649_elements.csv"))[:7]
    sbdb = ts.read_small_body(data / "asteroids" / "sbdb_query_tno_allfields_sample.csv", id="1992 QB1")
    assert (sbdb.name, sbdb.epoch_mjd) == ("15760 Albion (1992 QB1)", 59600)


def test_a_flyby_keeps_its_limits_and_its_names_stay_text(cli):
    Path("body.csv").write_text(FILES["sbdb csv"].replace("100345 Testa (2000 AB)", "<b>$x^$"))
    result = cli(f"flyby --via mars --to body.csv {WINDOW} --max-years 2.5 --min-altitude 3000 --out run --json")
    best = result.json["best"]
    assert (result.status, result.json["agree"]) == (0, True)
    assert best["delta_v_km_s"] == pytest.approx(best["departure_km_s"] + best["flyby_km_s"] + best["arrival_km_s"])
    missions = pd.DataFrame(result.json["missions"])
    assert (missions["duration_days"] <= 2.5 * 365.25 + 1e-9).all()
    assert (missions["flyby_altitude_km"] >= 3000).all()
    assert "2030" <= missions["departure_date"].min() <= missions["arrival_date"].max() <= "2060-01-01T00:00:00"
    assert "<b>" not in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        (f"flyby --via jupyter --to saturn {WINDOW}", 2, "Did you mean 'jupiter'"),
        (f"flyby --via earth --to saturn {WINDOW}", 2, "to itself"),
        (f"flyby --via jupiter --to vulcan {WINDOW}", 2, "Unknown body"),
        (f"flyby --via jupiter --to 3,1.2,0,0,0,0,60000 {WINDOW}", 2, "open"),
        (f"flyby --via jupiter --to 3,0.2,0,0,0,0 {WINDOW}", 2, "epoch_mjd"),
        (f"flyby --via jupiter --to timeless.csv {WINDOW}", 2, "no epoch"),
        ("flyby --via jupiter --to saturn --window 2990-01-01,3020-01-01", 2, "outside the planets' ephemeris"),
        ("flyby --via jupiter --to saturn --window 2060-01-01,2030-01-01", 2, "end after"),
        (f"flyby --via jupiter --to saturn {WINDOW} --max-years 1", 1, "flight time"),
        ("flyby --via jupiter --to saturn --window 2030-01-01,2030-03-01", 1, "window of 59 days binds"),
        (f"flyby --via jupiter --to saturn {WINDOW} --min-altitude 1e8", 1, "altitude binds"),
        (
            f"flyby --via jupiter --to saturn {WINDOW} --min-altitude 4e7 --max-delta-v 12",
            1,
            "altitude of 4e+07 km binds",
        ),
        ("impulsive --from 7000,1.2,30,0,0,0 --to 9000,0,0,0,0,0", 2, "open"),
        ("impulsive --from 7000,3000,0,0,20,0 --to 9000,0,0,0,0,0", 2, "open"),
        ("impulsive --from 7000,0.2,30,0,0,0 --to 9000,0,0,0,0,0", 2, "inside the Earth"),
        ("impulsive --from 7000,0,30,0,0,0 --to 9000,0,0,0,0,0 --min-altitude 700", 2, "floor"),
    ],
)
def test_refusals(cli, line, status, cause):
    Path("timeless.csv").write_text("name,e,a,i,om,w,ma\nX,.1,2.5,10,80,73,291\n")
    result = cli(line)
    assert result.status == status
    assert cause in result.err


def test_a_state_vector_is_told_from_elements_and_slower_crossings_are_saved_but_not_printed(cli):
    line = "impulsive --from=-1169.7791,-8344.5289,977.8062,4.2770,-1.9310,-4.9330"
    line += " --to 10860,0.2332,30.27509,173.20514,24.63146,19"
    printed = cli(f"{line} --out run").out
    strategies = json.loads(Path("run/summary.json").read_text(encoding="utf-8"))["strategies"]
    assert [(each["impulses"], round(each["delta_v_km_s"], 3)) for each in strategies[:2]] == [(3, 4.81), (2, 5.053)]
    burns = pd.read_csv("run/burns.csv").groupby("name")["delta_v_km_s"].sum()
    assert burns[strategies[0]["name"]] == pytest.approx(strategies[0]["delta_v_km_s"])
    assert "bitangent PA, plane, apse" in printed and "slower" not in printed
    assert "bitangent PA, plane, apse, slower crossing" in set(pd.read_csv("run/strategies.csv")["name"])
