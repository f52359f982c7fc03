"""Drag sized by the record, space weather, and one atmosphere for every model."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pymsis
import pytest
from sgp4.api import Satrec
from sgp4.io import fix_checksum

import twinshot as ts
from ocp.astro.air.atmosphere import log_density_by
from ocp.astro.air.space_weather import day_number
from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris

EXAMPLES = Path(__file__).parents[2] / "examples"
WEATHER = EXAMPLES / "synthetic-weather.csv"
SMALL = "--from 400,51,0 --to 450,51,-1 --mass 15 --thrust 0.01 --isp 2500 --area 0.1"


@pytest.fixture(scope="module")
def weather():
    return ts.read_space_weather(WEATHER)


def element_set(folder, motion, eccentricity=0.001, drag=" 20000-2", inclination=74):
    first = fix_checksum(f"1 90001U 26001A   26050.00000000  .00000000  00000+0 {drag} 0  999")
    second = fix_checksum(
        f"2 90001 {inclination:8.4f}  20.0000 {1e7 * eccentricity:07.0f} 350.0000   1.0000 {motion:11.8f}    1"
    )
    (folder / "one.tle").write_text(f"{first}\n{second}\n")
    return ts.read_ephemeris(folder / "one.tle"), Satrec.twoline2rv(first, second)


def mean_size(flight, rows):
    return flight.table["mean_semi_major_axis_km"].dropna().iloc[rows].mean()


@pytest.mark.parametrize(("motion", "eccentricity"), [(15.3, 0.001), (14.3, 0.001), (12.0, 0.17)])
@pytest.mark.parametrize("air", ["standard", "exponential", "dated"])
def test_the_first_decay_is_the_records_own(tmp_path, weather, motion, eccentricity, air):
    start, satellite = element_set(tmp_path, motion, eccentricity)
    atmosphere = {"standard": ts.Atmosphere(), "exponential": ts.Atmosphere.exponential(), "dated": weather}[air]
    days = 12 / motion
    dragged, free = (ts.propagate(start, days, forces=forces, atmosphere=atmosphere) for forces in (None, ["j2"]))
    table = dragged.table.dropna()
    sizes = [(satellite.sgp4_tsince(1440 * day), satellite.am)[1] for day in (0, table["time_days"].iloc[-64:].mean())]
    ours = mean_size(free, slice(-64, None)) - mean_size(dragged, slice(-64, None))
    assert ours == pytest.approx(-np.diff(sizes)[0] * satellite.radiusearthkm, rel=0.04)
    assert dragged.drag_source == "record"


@pytest.mark.parametrize(("motion", "eccentricity", "inclination"), [(7.0, 0.4, 28), (4.2, 0.59, 63), (1.45, 0.8, 20)])
def test_an_eccentric_start_keeps_the_records_mean_motion(tmp_path, motion, eccentricity, inclination):
    start, satellite = element_set(tmp_path, motion, eccentricity, " 00000+0", inclination)
    satellite.sgp4_tsince(0)
    flight = ts.propagate(start, 6 / motion, samples=20_000)
    size = np.average(flight.table["semi_major_axis_km"], weights=np.hanning(20_000))
    assert size == pytest.approx(satellite.am * satellite.radiusearthkm, rel=2e-5)


def test_a_fit_finds_the_drag_and_leaves_a_manoeuvre_and_the_future_out(weather, caplog):
    epoch = datetime(2026, 2, 1, tzinfo=UTC)
    states, orbit = [], ts.Orbit(6780, 0.002, 97, 10, 20)
    for step in range(30):
        states.append(orbit.state())
        flight = ts.propagate(
            orbit, 0.5, drag_m2_kg=0.02 if step < 24 else 0.2, atmosphere=weather, epoch=epoch + timedelta(step / 2)
        )
        orbit = replace(flight.final, semi_major_axis_km=flight.final.semi_major_axis_km + 2 * (step == 8))
    history = Ephemeris.of(
        "A", "TEME", frames.instants(frames.clock_of(epoch)) + 43200.0 * np.arange(30), np.array(states)
    )
    for days, has_manoeuvre in ((5, False), (12, True)):
        found = ts.propagate(history, 1, atmosphere=weather, fit_days=days, epoch="2026-02-13T11:00")
        assert (found.drag_m2_kg, found.drag_source) == (pytest.approx(0.02, rel=0.02), "fitted")
        assert ("manoeuvre" in caplog.text) == has_manoeuvre
    with pytest.raises(ts.InputError, match="no earlier state"):
        ts.propagate(history, 1, fit_days=5, epoch=epoch)


def test_forecasts_of_a_real_reentry(data):
    history = ts.read_ephemeris(data / "history" / "sqx1-rb_64963_2025.tle")
    end, air = frames.utc_of(history.instants[-1]), ts.read_space_weather(data / "space-weather" / "SW-Last5Years.txt")
    for days in (90, 60, 30, 10, 5):
        found = ts.propagate(history, 2000, epoch=end - timedelta(days), atmosphere=air, fit_days=14)
        assert found.duration_days == pytest.approx((end - found.epoch) / timedelta(1), rel=0.2)
        assert found.reentry.earliest <= end <= found.reentry.latest


def test_both_forms_of_space_weather_agree(data):
    table, fixed = (ts.read_space_weather(path).weather for path in sorted((data / "space-weather").iterdir()))
    assert table.indices[8000:9500] == fixed.indices[8000 - fixed.first_day : 9500 - fixed.first_day]


def test_a_days_air_is_that_days_nrlmsis(weather):
    day = day_number(datetime(2026, 1, 11, 6, tzinfo=UTC))
    latitudes = np.degrees(np.arcsin(np.linspace(-0.95, 0.95, 20)))
    flux = 149.1 + 25 * np.sin(2 * np.pi * 9 / 27)  # the day before's
    grid = pymsis.calculate("2026-01-11T12", np.arange(0, 360, 30), latitudes, [250, 600], [flux], [149], [[40] * 7])
    assert weather.densities(np.array([250, 600]), day) == pytest.approx(
        grid[0, ..., 0].mean(axis=(0, 1)), rel=0.02, abs=0
    )


@pytest.mark.parametrize("flux", [70, 250])
def test_the_smooth_fit_is_close(flux):
    air, altitudes = ts.Atmosphere.msis(flux, 15), np.arange(150.0, 1000, 5)
    assert np.exp(log_density_by(air.smooth(), altitudes)) == pytest.approx(air.densities(altitudes), rel=0.02, abs=0)


def test_a_reentry_is_a_range(cli):
    line = "propagate --elements 6628,0,51,0,0,0 --days 9000 --mass 100 --area 1 --epoch 2026-03-01"
    line += f" --space-weather {WEATHER}"
    found = cli(f"{line} --json").json
    assert found["reentry"]["earliest_days"] < found["duration_days"] < found["reentry"]["latest_days"]
    assert "re-enters between 2026-03-" in cli(line).out


def test_a_start_whose_perigee_is_underground_is_flown_down(cli):
    found = cli("propagate --state 6578.137,0,0,0,7.68,0 --days 1 --json").json
    assert (found["reentered"], found["final"]["altitude_km"]) == (True, pytest.approx(100))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("propagate --elements 7000,0,51,0,0,0 --days 40 --mass 100 --area 1 --epoch 2026-12-01", "beyond the space"),
        ("propagate --elements 7000,0,51,0,0,0 --days 1 --mass 100 --area 1", "needs a date"),
        ("propagate --elements 7000,0,51,0,0,0 --days 1 --f107 100", "Leave out"),
        (f"solve {SMALL} --epoch 2020-01-01", "runs from 2025-12-01 to 2026-12-31"),
        (f"solve {SMALL} --epoch 2026-12-31", "The arrival"),
        (f"solve {SMALL}", "needs a date"),
        (f"sweep {SMALL} --epoch 2026-03-01 --vary f107=70:250:2", "no other atmosphere"),
    ],
)
def test_what_the_weather_lacks_is_named(cli, line, cause):
    result = cli(f"{line} --space-weather {WEATHER}")
    assert result.status == 2
    assert cause in result.err


@pytest.mark.parametrize(
    ("old", "new"), [("2026-03-01,9,", "2026-03-01,9,x"), ("2026-12-01", "2028-12-01"), ("AP_AVG,F10.7_OBS,", "")]
)
def test_damaged_weather_is_refused(tmp_path, old, new):
    (tmp_path / "a.csv").write_text(WEATHER.read_text().replace(old, new))
    with pytest.raises(ts.InputError, match="Cannot read"):
        ts.read_space_weather(tmp_path / "a.csv")


def test_a_plan_in_dated_air_flies_in_it_and_is_saved_with_it(weather, tmp_path):
    ends = ts.CircularOrbit(330, 51), ts.CircularOrbit(320, 51)
    transfer = ts.Transfer(
        ts.Spacecraft(15, 0.01, 2500, 0.1), *ends, duration_days=20, atmosphere=weather, epoch="2026-02-01"
    )
    check = ts.cross_check(transfer)
    assert check.agree
    ts.save_solution(check.indirect, tmp_path / "plan.json")
    again = ts.load_solution(tmp_path / "plan.json")
    assert again.transfer.air_numbers == pytest.approx(transfer.air_numbers)
    assert abs(ts.replay(again).miss.altitude_km) < 0.2 * abs(
        ts.replay(again, atmosphere=ts.Atmosphere.msis(70, 4)).miss.altitude_km
    )


def test_twice_the_density_is_twice_the_area(cli):
    heights = np.arange(0.0, 1600, 10)
    rows = "".join(f"{h},{min(2 * d, 2)}\n" for h, d in zip(heights, ts.Atmosphere().densities(heights), strict=True))
    Path("twice.csv").write_text("altitude_km,density\n" + rows)
    Path("two.csv").write_text("id,altitude_km,inclination_deg,raan_deg\na,300,51,0\nb,320,51,-1\n")
    craft = "--mass 15 --thrust 0.01 --isp 2500 --days 10 --json"
    for line in ("solve --from 300,51,0 --to 320,51,-1", "tour two.csv --visits 1 --start a"):
        denser, wider, plain = (
            cli(f"{line} {craft} {flags}").json["delta_v_km_s"]
            for flags in ("--area 0.1 --atmosphere twice.csv", "--area 0.2", "--area 0.1")
        )
        assert abs(denser - wider) < 0.03 * abs(plain - wider)


def test_a_matrix_in_other_air_is_another_run(tmp_path):
    catalog = ts.read_catalog(EXAMPLES / "synthetic-debris.tle").select(altitude_km=(720, 760))
    craft, air = ts.Spacecraft(150, 0.06, 1800, 1), ts.Atmosphere.msis(250, 15)
    row = ts.matrix(catalog, craft, atmosphere=air).iloc[0]
    own = ts.solve(ts.Transfer(craft, catalog.orbit(row["departure"]), catalog.orbit(row["target"]), atmosphere=air))
    assert row["delta_v_km_s"] == pytest.approx(own.delta_v_km_s, rel=1e-5)
    with pytest.raises(ZeroDivisionError):
        ts.matrix(catalog, craft, atmosphere=air, out=tmp_path / "a.csv", progress=lambda *_: 1 / 0)
    with pytest.raises(ts.InputError, match="other inputs"):
        ts.matrix(catalog, craft, atmosphere=ts.Atmosphere.msis(70, 15), out=tmp_path / "a.csv")


def test_a_campaign_in_dated_air_meets_its_deadline(weather):
    lowering = ts.Lowering(ts.Spacecraft(500, 0.025, 2000, 4), 400, 392, atmosphere=weather, epoch="2026-02-01")
    found = ts.campaign(lowering, 20)
    assert found.agree
    assert found.duration_days == pytest.approx(20, abs=0.1)
    assert found.checks[-1].best.lowering.epoch > lowering.epoch


@pytest.mark.parametrize(
    "line",
    [
        "solve --from 400,51,0 --to 450,51,0 --thrust 0.01 --isp 2500",
        "replay --from 400,51,0 --to 405,51,0 --thrust 0.01 --isp 2500",
        f"matrix {EXAMPLES / 'synthetic-debris.tle'} --thrust 0.01 --isp 2500 --method arc-impulse",
        "propagate --elements 7000,0,51,0,0,0 --days 0.1",
    ],
)
def test_air_that_has_no_effect_is_a_warning(cli, line):
    assert "no effect" in cli(f"{line} --mass 15 --area 0 --atmosphere exponential").err
    assert "no effect" not in cli(f"{line} --mass 15 --area 0.001 --atmosphere exponential").err


def test_weather_given_as_an_atmosphere_names_its_flag(cli):
    assert "--space-weather" in cli(f"solve {SMALL} --atmosphere {WEATHER}").err


def test_an_answer_in_one_air_seeds_another(cli):
    assert cli(f"solve {SMALL} --space-weather {WEATHER} --epoch 2026-03-01 --out dated.json").status == 0
    for flags in ("--atmosphere standard", "--atmosphere exponential"):
        seeded = cli(f"solve --seed dated.json --method indirect {flags} --json").json
        assert seeded["duration_days"] == pytest.approx(cli(f"solve {SMALL} {flags} --json").json["duration_days"])


def test_a_sweep_of_the_flux_says_what_the_sail_saves(cli):
    rows = cli(f"sweep {SMALL} --to 350,51,-1 --sail-area 4 --days 8 --vary f107=70:250:2 --json").json["rows"]
    assert [row["f107_sfu"] for row in rows] == [70, 250]
    assert all(row["sail_saves_kg"] == row["no_sail_propellant_kg"] - row["propellant_kg"] > 0 for row in rows)
    assert rows[0]["delta_v_km_s"] != pytest.approx(rows[1]["delta_v_km_s"], rel=0.01)


def test_only_a_lone_spike_of_the_flux_is_replaced(tmp_path, caplog):
    def flux_read(*fluxes):
        rows = (f"2003-10-{day},20,{flux},140\n" for day, flux in enumerate(fluxes, 20))
        (tmp_path / "a.csv").write_text("DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81\n" + "".join(rows))
        return [day[0] for day in ts.read_space_weather(tmp_path / "a.csv").weather.indices][1:]

    assert (flux_read(200, 243, 274, 279, 250, 210), caplog.text) == ([200, 243, 274, 279, 250], "")
    assert flux_read(150, 160, 560, 140, 130) == [150, 160, 150, 140]
    assert "2003-10-22" in caplog.text


def test_the_storm_of_2003_sinks_an_orbit_in_full(tmp_path):
    flux, ap = (222, 243, 257, 274, 279, 271, 249, 210, 190, 167), (16, 10, 11, 25, 204, 191, 116, 26, 18, 13)
    rows = map("{},{},{},140\n".format, np.datetime64("2003-10-25") + np.arange(10), ap, flux)
    (tmp_path / "a.csv").write_text("DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81\n" + "".join(rows))
    air = ts.read_space_weather(tmp_path / "a.csv")
    flight = ts.propagate(ts.Orbit(6778.137, 0, 0, 0, 0), 6, epoch="2003-10-27", drag_m2_kg=0.02, atmosphere=air)
    assert np.ptp(flight.table["semi_major_axis_km"]) == pytest.approx(4.37, rel=0.02)


def test_a_date_beyond_the_weather_fails_its_own_row(weather, transfer):
    moving = transfer(
        (400, 51, 0), (450, 51, None), craft=(15, 0.01, 2500, 0.1), atmosphere=weather, epoch="2026-03-01"
    )
    table = ts.sweep(moving, "epoch", ["2026-03-01", "2030-01-01"])
    assert (table["status"][0], "2026-12-31" in table["error"][1]) == ("solved", True)
