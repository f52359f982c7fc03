"""Keywords and spellings that change what a file's numbers mean are honoured, or refused by name."""

import io
import json
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from sgp4.io import fix_checksum

import twinshot as ts
from ocp.astro.orbits import frames
from ocp.astro.orbits.approaches import bending_approach
from ocp.dates import parse_epoch
from twinshot.cli.main import main
from twinshot.files.catalog.entries import read_entries
from twinshot.files.densities import read_densities

OMM = {
    "OBJECT_NAME": "A",
    "EPOCH": "2026-04-10T00:00:00",
    "MEAN_MOTION": 15.2,
    "ECCENTRICITY": 0.001,
    "INCLINATION": 53,
    "RA_OF_ASC_NODE": 30,
    "ARG_OF_PERICENTER": 0,
    "MEAN_ANOMALY": 0,
    "BSTAR": 1e-4,
}
ENCODINGS = {
    "json": json.dumps,
    "kvn": lambda rows: "".join(f"{key} = {value}\n" for row in rows for key, value in row.items()),
    "csv": lambda rows: "\n".join(",".join(map(str, row)) for row in (rows[0], *(row.values() for row in rows))) + "\n",
    "xml": lambda rows: "<ndm>{}</ndm>".format(
        "".join("<omm>" + "".join(f"<{k}>{v}</{k}>" for k, v in row.items()) + "</omm>" for row in rows)
    ),
}
HORIZONS = """Target body name: {Mine} (-5) {source: x}
Center body name: Earth (399) {source: DE441}
Output units    : KM-S
Output type     : GEOMETRIC cartesian states
Reference frame : ICRF
JDTDB
$$SOE
2461140.5 = A.D. 2026-Apr-10 00:00:00.0000 TDB
 X = 7000 Y = 0 Z = 0
 VX= 0 VY= 5 VZ= 5.6
$$EOE
"""


def tle(drag=" 10000-3", kind="0", inclination=" 53.0000", motion="15.20000000"):
    first = f"1 90001U 26001A   26100.00000000  .00000000  00000+0 {drag} {kind}  999"
    second = f"2 90001 {inclination} 270.0000 0002000  30.0000  60.0000 {motion}    1"
    return f"{fix_checksum(first)}\n{fix_checksum(second)}\n"


def oem(*segments):
    text = "CCSDS_OEM_VERS = 3.0\n"
    for keys, rows in segments:
        meta = {"CENTER_NAME": "EARTH", "REF_FRAME": "GCRF", "TIME_SYSTEM": "UTC", "STOP_TIME": "2026-04-10T00:00:00"}
        text += "META_START\n" + "".join(f"{key} = {value}\n" for key, value in (meta | keys).items()) + "META_STOP\n"
        text += "".join(f"2026-04-10T00:{minute:02}:00 {x} 0 0 0 5 5.6\n" for minute, x in rows)
    return text


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("REF_FRAME", "ITRF2014", "REF_FRAME is ITRF2014"),
        ("REF_FRAME_EPOCH", "2000-01-01T12:00:00", "REF_FRAME_EPOCH"),
        ("TIME_SYSTEM", "TAI", "TIME_SYSTEM is TAI"),
        ("MEAN_ELEMENT_THEORY", "DSST", "DSST"),
        ("CENTER_NAME", "MARS", "MARS"),
        ("EPHEMERIS_TYPE", 4, "SGP4-XP"),
    ],
)
def test_a_foreign_keyword_is_named_in_every_encoding(file, encoding, key, value, named):
    table = {"EPOCH": OMM["EPOCH"], "SEMI_MAJOR_AXIS": 7000, "INCLINATION": 53, "RA_OF_ASC_NODE": 3}
    for record in (OMM, {"CCSDS_OMM_VERS": 3} | table):
        with pytest.raises(ts.InputError, match=named):
            ts.read_catalog(file(ENCODINGS[encoding]([record | {key: value}])))


def test_a_foreign_unit_is_named(file):
    with pytest.raises(ts.InputError, match="INCLINATION is in rad"):
        ts.read_catalog(file(ENCODINGS["kvn"]([OMM | {"INCLINATION": "1 [rad]"}])))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_objects_whose_id_is_unknown_stay_apart(file, encoding):
    rows = [OMM | {"OBJECT_NAME": name, "OBJECT_ID": "UNKNOWN"} for name in ("A", "A", "B", "UNKNOWN")]
    rows[1]["RA_OF_ASC_NODE"] = 100
    assert len(ts.read_catalog(file(ENCODINGS[encoding](rows)))) == 4


def test_microseconds_in_their_own_column_count(file):
    rows = [OMM | {"EPOCH_MICROSECONDS": count} for count in (250_000, 750_000)]
    assert np.diff(ts.read_ephemeris(file(ENCODINGS["csv"](rows))).instants) == pytest.approx([0.5])


def test_a_record_serves_until_its_object_decays(file):
    path = file(json.dumps([OMM | {"DECAY_DATE": "2026-05-01"}]))
    assert (len(ts.read_catalog(path)), len(ts.read_ephemeris(path))) == (1, 1)
    assert "on 2026-05-01" in ts.read_catalog(path, epoch="2026-05-03").skipped[0].reason


def test_a_table_may_have_an_anomaly(file):
    path = file("id,semi_major_axis_km,inclination_deg,raan_deg,mean_anomaly\n1,7000,97,30,10\n")
    assert ts.read_catalog(path)[1].altitude_km == pytest.approx(621.863)


def test_a_tles_fields(file):
    assert read_entries(file(tle("87000-10")))[0].satellite.bstar == pytest.approx(0.87e-10)
    for text, named in ((tle(kind="4"), "SGP4-XP"), (tle(" 1O000-3"), r"its B\* is out of place")):
        with pytest.raises(ts.InputError, match=named):
            ts.read_catalog(file(text))


@pytest.mark.parametrize("epoch", ["2026-03-01", "2026-04-03", "2026-04-08"])
def test_a_falling_object_is_not_run_far_backward(file, epoch):
    found = ts.read_catalog(file(tle(" 40000-1", motion="15.92000000")), epoch=epoch)
    assert found.skipped[0].reason.startswith("too far from its epoch")


def test_a_plane_that_tips_through_the_equator_turns_its_node(file):
    path = file(tle(" 00000+0", inclination="  0.0040", motion=" 1.00270000"))
    found = ts.read_catalog(path, epoch="2026-04-14")[90001]
    assert (found.inclination_deg, found.raan_deg) == pytest.approx((0.0061, 89.95), rel=0.01)


def test_an_oems_padding_is_left_out(file):
    first = {"USEABLE_STOP_TIME": "2026-04-10T00:02:00"}, [(1, 7000), (2, 7000), (3, 1)]
    second = {"USEABLE_START_TIME": "2026-04-10T00:02:30"}, [(1, 1), (2, 1), (3, 7100)]
    assert ts.read_ephemeris(file(oem(first, second))).states[:, 0].tolist() == [7000, 7000, 7100]


@pytest.mark.parametrize("frame", ["MOD", "TOD", "TEME"])
def test_an_oems_frame_may_be_frozen(file, frame):
    found = ts.read_ephemeris(file(oem(({"REF_FRAME": frame, "REF_FRAME_EPOCH": "2000-01-01T12:00:00"}, [(0, 7000)]))))
    assert frames.rotation_to(frame, 32.0) @ found.states[0, :3] == pytest.approx([7000, 0, 0], abs=1e-9)


def test_horizons_in_its_json_and_with_its_name(file):
    found = ts.read_ephemeris(file(json.dumps({"signature": {"source": "JPL Horizons API"}, "result": HORIZONS})))
    assert (found.name, found.states[0, 0]) == ("{Mine} (-5)", 7000)
    for old, new in (("GEOMETRIC", "ABERRATED"), ("ICRF", "FK4/B1950")):
        with pytest.raises(ts.InputError, match=new):
            ts.read_ephemeris(file(HORIZONS.replace(old, new)))


def test_small_bodies(file, caplog):
    table = "id,pdes,name,epoch,e,a,i,om,w,ma\na0000007,7,Iris,2458600.5,0.23,2.39,5.52,260,145,140\n"
    assert ts.read_small_body(file(table), id=7).name == "7 Iris"
    assert "full-prec" in caplog.text
    line = (
        "0123P         2030 01  1.5000  1.500000  0.500000   10.0000   20.0000    3.0000  20291231  11.0  4.0  123P/Any"
    )
    comet = ts.read_small_body(file(line), id="123P")
    assert (comet.semi_major_axis_au, comet.mean_anomaly_deg) == pytest.approx((3, -1.5 * 0.9856 / 3**1.5), rel=1e-4)
    with pytest.raises(ts.InputError, match="B1950"):
        ts.read_small_body(file(table.replace("ma\n", "ma,equinox\n").replace("140", "140,B1950")))


def test_a_close_approach_is_noticed():
    """Apophis's elements of 2008, from JPL."""
    body = ts.SmallBody(0.92243830, 0.19119530, 3.3313695, 204.4460289, 126.4018795, 180.4293730, 54733)
    assert bending_approach(body, 63300)[:2] == ("Earth", pytest.approx(62240, abs=2))
    assert bending_approach(body, 62000) is None


@pytest.mark.parametrize("mark", ["\t", ",", "   "])
def test_the_density_is_found_by_its_heading(file, mark):
    rows = [("Z", "H", "T", "ρ"), ("km", "km", "K", "kg/m³"), (200, 193.9, 855, 2.5e-10), (300, 286.5, 976, 2e-11)]
    text = "".join(mark.join(map(str, row)) + "\n" for row in rows)
    assert float(read_densities(file(text)).density(300)) == pytest.approx(2e-11)
    with pytest.raises(ts.InputError, match="g/cm"):
        read_densities(file(text.replace("kg/m³", "g/cm³")))
    with pytest.raises(ts.InputError, match="first two columns"):
        read_densities(file(text.split("\n", 2)[2]))


@pytest.mark.parametrize("text", ["27/04/2026", "4/27/2026", "46139", "4/27/2026 12:00 AM", "2026-04-26T23:59:60"])
def test_a_date_that_can_only_be_one(text):
    assert abs((parse_epoch(text) - datetime(2026, 4, 27, tzinfo=UTC)).total_seconds()) < 1e-5


def test_a_whole_file_settles_the_order_of_its_dates(file):
    def latest(*dates):
        rows = "".join(f"{number},700,50,0,{date}\n" for number, date in enumerate(dates))
        return ts.read_catalog(file("id,altitude_km,inclination_deg,raan_deg,epoch\n" + rows)).epoch.month

    assert (latest("01/05/2026", "27/04/2026"), latest("01/05/2026", "1/27/2026")) == (5, 1)
    for dates in (("01/05/2026", "02/05/2026"), ("27/04/2026", "4/28/2026")):
        with pytest.raises(ts.InputError, match="month-first"):
            latest(*dates)


def test_a_stray_byte_costs_one_character(file):
    text = "id,name,altitude_km,inclination_deg,raan_deg\n1,Débris,700,50,0\n2,B?,700,50,0\n"
    names = [each.name for each in ts.read_catalog(file(text.encode().replace(b"?", b"\xff"))).objects]
    assert names == ["Débris", "B\ufffd"]
    assert ts.read_catalog(file(text.encode("cp1252")))[1].name == "Débris"


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_narrow_code_page_gets_readable_headings(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["solve", str(Path(__file__).parents[3] / "examples" / "solve.toml")]) == 0
    stream.seek(0)
    text = stream.read()
    assert "dV" in text
    assert "?" not in text


def test_lambert_says_how_many_revolutions_fit():
    with pytest.raises(ts.InfeasibleError, match="at most 3 do"):
        ts.lambert([7000, 0, 0], [0, 7100, 0], 20_000, revolutions=50)
    assert len(ts.lambert([7000, 0, 0], [0, 7100, 0], 20_000, revolutions=3)) == 2


@pytest.mark.parametrize("text", ["26117.5", "61157"])
def test_a_tles_epoch_or_a_modified_julian_date_is_no_serial(text):
    with pytest.raises(ts.InputError, match="not a date"):
        parse_epoch(text)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("number", [{}, {"NORAD_CAT_ID": 99999}])
def test_objects_in_one_plane_that_share_a_name_or_a_placeholder_stay_apart(file, encoding, number):
    path = file(ENCODINGS[encoding]([OMM | number | {"MEAN_MOTION": motion} for motion in (15.0, 15.1, 15.2)]))
    assert len(ts.read_catalog(path)) == 3
    with pytest.raises(ts.InputError, match="holds 3 objects"):
        ts.read_ephemeris(path)


def test_a_history_under_a_name_stays_one_object(file):
    rows = [OMM, OMM | {"EPOCH": "2026-04-12", "RA_OF_ASC_NODE": 20.7, "MEAN_MOTION": 15.21}]
    assert len(ts.read_ephemeris(file(json.dumps(rows)))) == 2


def test_an_earlier_record_serves_where_the_newest_does_not_reach(file):
    rows = [OMM | {"EPOCH": "2026-03-01"}, OMM | {"MEAN_MOTION": 15.92, "BSTAR": 0.04}]
    assert ts.read_catalog(file(json.dumps(rows)), epoch="2026-03-01")["A"].raan_deg == pytest.approx(30)


def test_drag_of_another_meaning_is_named(file):
    for change, named in (({"BSTAR": "0.02 [m**2/kg]"}, "BSTAR is in m"), ({"BSTAR": 0, "BTERM": 0.02}, "BTERM")):
        with pytest.raises(ts.InputError, match=named):
            ts.read_catalog(file(ENCODINGS["kvn"]([OMM | change])))


def test_a_decay_date_may_be_user_defined(file):
    path = file(ENCODINGS["kvn"]([OMM | {"USER_DEFINED_DECAY_DATE": "2026-05-01"}]))
    assert "on 2026-05-01" in ts.read_catalog(path, epoch="2026-05-03").skipped[0].reason


def test_ephemeris_type_two_is_doubted(file, caplog):
    assert len(ts.read_catalog(file(tle(kind="2")))) == 1
    assert "Brouwer" in caplog.text


def test_an_oems_objects_are_chosen_by_id(file):
    path = file(oem(({"OBJECT_ID": "2026-001A"}, [(1, 7000)]), ({"OBJECT_ID": "2026-001B"}, [(2, 7100)])))
    assert ts.read_ephemeris(path, id="2026-001B").states[:, 0].tolist() == [7100]
    with pytest.raises(ts.InputError, match="different objects"):
        ts.read_ephemeris(path)


def test_joined_oems_each_keep_their_own_mass(file):
    first = oem(({}, [(1, 7000)])) + "COMMENT MASS=100\nCOMMENT DRAG_AREA=1\nCOMMENT DRAG_COEFF=2\n"
    path = file(first + oem(({}, [(2, 7100)])) + "COMMENT MASS=10\n")
    assert ts.read_ephemeris(path).drag_m2_kg == pytest.approx([0.02, 0.2])


def test_joined_horizons_tables_are_read_as_one(file):
    assert len(ts.read_ephemeris(file(HORIZONS + HORIZONS.replace("2461140.5", "2461141.5")))) == 2


def test_a_tle_may_have_a_negative_drag_with_a_long_exponent(file):
    assert len(ts.read_catalog(file(tle(drag="-1000-10")))) == 1


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (json.dumps({"signature": {"source": "NASA/JPL Horizons API"}, "result": "No ephemeris"}), "No ephemeris"),
        (json.dumps([{"error": "Rate limit"}]), "Rate limit"),
    ],
)
def test_a_reply_that_is_not_one_table_is_named(file, text, named):
    with pytest.raises(ts.InputError, match=named):
        ts.read_ephemeris(file(text))


def test_a_satellite_may_be_called_horizons(file):
    assert len(ts.read_ephemeris(file("GALAXY 13 / HORIZONS 1\n" + tle()))) == 1
