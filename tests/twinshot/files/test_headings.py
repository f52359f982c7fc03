"""A unit or a time scale in a heading, or in the row under it, is honoured or refused by name."""

import json
from datetime import UTC, datetime

import pytest

import twinshot as ts
from ocp.dates import parse_epoch
from twinshot.files.densities import read_densities

BODY = "2454733.5,.9224383,.1911953,3.331369,204.446028,126.401879,180.429373"
WEATHER = "DATE,AP_AVG,F10.7_OBS,F10.7_DATA_TYPE,F10.7_OBS_CENTER81\n"


@pytest.mark.parametrize(
    ("read", "text", "named"),
    [
        (read_densities, "altitude_km,density_g_cm3\n200,2e-13\n300,2e-14\n", "density_g_cm3"),
        (read_densities, "Altitude (mi),Density (slug/ft3)\n124,5e-13\n186,4e-14\n", r"\(mi\)"),
        (read_densities, "altitude_km,pressure_Pa\n200,8e-5\n300,9e-6\n", "pressure"),
        (read_densities, "Z T rho\n(km) (K) (g/cm3)\n200 854 2e-13\n300 976 2e-14\n", "g/cm3"),
        (read_densities, "altitude_km,density_kg_m3\n,6e-7\n200,2e-10\n300,2e-11\n", "line 2 needs"),
        (read_densities, "altitude_km,density_kg_m3\n#REF!,6e-7\n200,2e-10\n300,2e-11\n", "line 2 needs"),
        (read_densities, "alt;rho\n200;2.5e-10\n300;2.0e-11\n1.000;3.5e-15\n", "from 1 to 200 km"),
        (ts.read_catalog, "id,altitude,inclination,raan\n,km,rad,rad\n1,700,1.7,0.5\n", "inclination_deg in rad"),
        (ts.read_catalog, "altitude,inclination_rad,raan\n700,1.7,0.5\n", "inclination_rad"),
        (ts.read_catalog, "altitude,inclination,raan,argp_rad\n700,97,5,1\n", "argp_rad"),
        (ts.read_catalog, "epoch_mjd,altitude,inclination,raan\n61140,700,97,5\n", "epoch_mjd"),
        (ts.read_catalog, json.dumps({"epoch (TT)": "2026-04-10", "altitude": 700, "ideg": 9, "raan": 5}), "TT"),
        (ts.read_catalog, "frame,altitude,inclination,raan\nITRF,700,97,5\n", "ITRF"),
        (ts.read_small_body, f"epoch,a,e,i,om,w,ma\nJD,au,,rad,rad,rad,rad\n{BODY}\n", "i in rad"),
        (ts.read_small_body, f"epoch,a,e,i,om,w,ma,frame\n{BODY},ICRF\n", "frame is ICRF"),
        (ts.read_small_body, f"epoch,a,e,i,om,w,ma,center\n{BODY},SSB\n", "centre is SSB"),
        (ts.read_small_body, json.dumps({"message": "object was not found"}), "was not found"),
    ],
)
def test_what_we_do_not_read_is_named(file, read, text, named):
    with pytest.raises(ts.InputError, match=named):
        read(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "Geometric altitude (km),Pressure (Pa),Mass density (kg/m³)\n200,8e-5,2.5e-10\n300,9e-6,2e-11\n",
        "Z T rho\n(km) (K) (kg/m3)\n200 854 2.5e-10\n300 976 2e-11\n",
        "# the altitude km, the density kg/m3\n200,2.5e-10\n300,2e-11\n",
        "A table of altitude and density\n200 2.5e-10\n300 2e-11\n",
        "200,0 2,5e-10\n300,0 2e-11\n",
    ],
)
def test_a_density_table_in_our_units(file, text):
    assert float(read_densities(file(text)).density(200.0)) == pytest.approx(2.5e-10, rel=1e-9, abs=0)


def test_our_own_units_may_be_spelt_out(file):
    heading = "Epoch (UTCG),altitude,Inclination [degrees],raan,arg_of_pericenter_deg,mean_motion,inclination_rad"
    catalog = ts.read_catalog(file(f"{heading}\n,km,,deg,,rev/day,\n2026-04-10,700,97,5,120,14.6,1.69\n"))
    assert (catalog.epoch.day, catalog[1].inclination_deg, catalog[1].argp_deg, catalog.skipped) == (10, 97, 120, ())


def test_a_column_of_dates_that_is_not_read_is_named(file, caplog):
    assert ts.read_catalog(file("date,altitude,inclination,raan\n2026-04-10,700,97,5\n")).epoch is None
    assert "column date is not read" in caplog.text


def test_rows_with_one_name_or_no_id_are_all_kept(file):
    rows = "2,,2026-04-10,700,86,10\n,,2026-04-10,500,51,9\n,DEB,2026-04-10,750,86,10\n,DEB,2026-04-11,750,86,200\n"
    assert len(ts.read_catalog(file(f"id,name,epoch,altitude,inclination,raan\n{rows}"))) == 4


def test_a_date_may_have_a_fraction_of_a_day():
    assert parse_epoch("2026-04-27.1250") == parse_epoch("2026-117.125") == datetime(2026, 4, 27, 3, tzinfo=UTC)


def test_a_comet_in_the_mpcs_json(file):
    comet = {"Perihelion_dist": 0.338612, "e": 0.847315, "Peri": 187.2868, "Node": 334.0192, "i": 11.3477}
    comet |= {"Year_of_perihelion": 2027, "Month_of_perihelion": 2, "Day_of_perihelion": 10.2271}
    body = ts.read_small_body(file(json.dumps([comet | {"Epoch_year": 2026, "Epoch_month": 4, "Epoch_day": 27}])))
    assert (body.epoch_mjd, body.mean_anomaly_deg % 360) == pytest.approx((61157, 360 - 289.2271 * 0.298432))


def test_the_aphelion_is_not_the_perihelion(file):
    comet = {"epoch": 2461000.5, "e": 0.65, "q": 1.21, "Q": 5.704, "i": 22.2, "om": 36.3, "w": 3.87, "tp": 2461872}
    assert ts.read_small_body(file(json.dumps(comet))).semi_major_axis_au == pytest.approx(1.21 / 0.35)


def test_a_rounded_size_is_doubted_whatever_the_angles(file, caplog):
    ts.read_small_body(file("epoch_cal,a,e,i,om,w,ma\n2008-09-24.0,0.9224,0.1912,3.33,204.45,126.40,180.43\n"))
    assert "full-prec" in caplog.text


def test_an_observation_beats_a_forecast_and_a_gap_is_named(file, caplog):
    pytest.importorskip("pymsis")
    rows = [(10, 9, "OBS"), (11, 271, "OBS"), (11, 5, "PRD"), (14, 9, "OBS"), (15, 9, "OBS"), (17, 9, "OBS")]
    text = WEATHER + "".join(f"2024-05-{day},{ap},200,{kind},180\n" for day, ap, kind in rows)
    weather = ts.read_space_weather(file(text)).weather
    assert (weather.indices[1][2], len(weather.indices)) == (271, 8)
    assert "lacks 2 day(s), the first on 2024-05-12" in caplog.text
