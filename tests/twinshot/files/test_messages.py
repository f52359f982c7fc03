"""Operators' ephemerides, workbooks, and tables as people save them."""

import csv
import io
import re
from datetime import datetime

import numpy as np
import openpyxl
import pytest

import twinshot as ts
from twinshot.files.densities import read_densities

STATE = (7000.0, 0.0, 0.0, 0.0, 5.0, 5.6)
NAMES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
META = {"OBJECT_NAME": "A", "OBJECT_ID": "2026-001A", "CENTER_NAME": "EARTH", "REF_FRAME": "GCRF", "TIME_SYSTEM": "UTC"}
VECTOR = {"EPOCH": "2026-04-10T00:00:00", **dict(zip(NAMES, STATE, strict=True))}
ROW = " ".join(map(str, STATE))


def kvn(keys):
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def xml(keys):
    return "".join(f"<{key}>{value}</{key}>" for key, value in keys.items())


def message(kind, data):
    times = dict.fromkeys(("EPOCH_TZERO", "START_TIME", "STOP_TIME"), VECTOR["EPOCH"])
    segment = f"<segment><metadata>{xml(META | times)}</metadata><data>{data}</data>"
    return f'<?xml version="1.0"?>\n<{kind} id="CCSDS_{kind.upper()}_VERS"><body>{segment}</segment></body></{kind}>'


OPM = "CCSDS_OPM_VERS = 3.0\n" + kvn(META | VECTOR)
OCM = f"""CCSDS_OCM_VERS = 3.0
META_START
OBJECT_NAME = A
EPOCH_TZERO = 2026-04-09T23:00:00
META_STOP
TRAJ_START
TRAJ_REF_FRAME = GCRF
TRAJ_TYPE = CARTPV
3600 {ROW}
TRAJ_STOP
"""
STK = """stk.v.12.0
BEGIN Ephemeris
NumberOfEphemerisPoints 1
ScenarioEpoch 9 Apr 2026 23:59:00.000
CentralBody Earth
CoordinateSystem ICRF
EphemerisTimePosVel
60 7e6 0 0 0 5000 5600
END Ephemeris
"""
FORMS = {
    "OPM": OPM,
    "OPM in metres": OPM.replace("X = 7000.0", "X = 7000000 [m]"),
    "OPM in XML": message("opm", f"<stateVector>{xml(VECTOR)}</stateVector>"),
    "OEM in XML": message("oem", f"<stateVector>{xml(VECTOR)}</stateVector>"),
    "OCM": OCM,
    "OCM in XML": message("ocm", f"<traj><TRAJ_REF_FRAME>GCRF</TRAJ_REF_FRAME><trajLine>0 {ROW}</trajLine></traj>"),
    "STK": STK,
    "STK in km": STK.replace("7e6 0 0 0 5000 5600", ROW).replace("CentralBody", "DistanceUnit Kilometers\nCentralBody"),
    "Starlink": f"ephemeris_start:2026-04-10 00:00:00 UTC\nUVW\n2026100000000.000 {ROW}\n" + "1e-7 " * 7 + "\n",
}
SAVED = {
    "plain": str,
    "lower case": str.lower,
    "from Windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "blank rows and tabs": lambda text: text.replace("\n", "\n\n").replace(" = ", "\t=\t"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_state(file, form, saved):
    found, expected = ts.read_ephemeris(file(SAVED[saved](FORMS[form]))), ts.read_ephemeris(file(OPM))
    assert found.states == pytest.approx(np.array([STATE]), abs=2e-3)  # EME2000 is a metre from GCRF
    assert found.instants == pytest.approx(expected.instants, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (OPM.replace("GCRF", "ITRF2000"), "Earth-fixed"),
        (OPM.replace("EARTH", "MARS"), "MARS"),
        (OPM.replace("X = 7000.0", "X = 7000 [mi]"), "X is in mi"),
        (OPM[: OPM.index("Z_DOT")], "Z_DOT"),
        (OCM.replace("CARTPV", "EQUINOCTIAL"), "EQUINOCTIAL"),
        (OCM.replace("TRAJ_STOP", ""), "cut off"),
        (STK.replace("CoordinateSystem ICRF\n", ""), "Fixed"),
        (STK.replace("TimePosVel", "LLATimePos"), "LLATimePos"),
        (FORMS["OPM in XML"][:-20], "cut off"),
        ("#cP2026  4 10  0  0  0.00000000     100   SLR  ECF FIT NSGF\n", "SP3"),
        ("CCSDS_CDM_VERS = 1.0\n", "conjunction message"),
    ],
)
def test_what_is_not_honoured_is_refused_by_name(file, text, named):
    with pytest.raises(ts.InputError, match=named):
        ts.read_ephemeris(file(text))


@pytest.mark.parametrize(
    "text",
    [
        OPM + "MAN_EPOCH_IGNITION = 2026-04-10T12:00:00\nMAN_DURATION = 60\nMAN_DV_1 = 0.01\n",
        OCM + "MAN_START\nMAN_COMPOSITION = TIME_RELATIVE, DV_X, DV_Y, DV_Z\n46800 0.01 0 0\nMAN_STOP\n",
    ],
)
def test_propagation_does_not_coast_through_a_manoeuvre(file, text):
    start = ts.read_ephemeris(file(text))
    assert ts.propagate(start, 0.4).duration_days == pytest.approx(0.4)
    with pytest.raises(ts.InputError, match=r"manoeuvre at 2026-04-10 12:00:00.*within 0\.5 days"):
        ts.propagate(start, 1)


def test_an_opm_gives_its_drag(file):
    assert ts.read_ephemeris(file(OPM + kvn({"MASS": 100, "DRAG_AREA": 2, "DRAG_COEFF": 2}))).drag_m2_kg == [0.04]


@pytest.mark.parametrize(
    ("name", "count", "radius_km"),
    [
        ("ISS.OEM_J2K_EPH_cut.xml", 61, 6794.8),
        ("OCMExample4.txt", 6, 3741.7),
        ("OPMExample2.txt", 1, 40765.7),
        ("OPMExample3.xml", 1, 6659.4),
        ("starlink_first_record.txt", 1, 6718.6),
        ("stk_02674_pv.e", 11, 7343.6),
    ],
)
def test_real_messages_are_read(data, name, count, radius_km):
    found = ts.read_ephemeris(data / "messages" / name)
    assert (len(found), np.linalg.norm(found.states[0, :3])) == (count, pytest.approx(radius_km, abs=0.1))


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    book.save(path)
    return path


HEADINGS = "OBJECT_NAME EPOCH MEAN_MOTION ECCENTRICITY INCLINATION RA_OF_ASC_NODE ARG_OF_PERICENTER MEAN_ANOMALY"
HISTORY = [
    [*HEADINGS.split(), "NORAD_CAT_ID"],
    *(["A", datetime(2026, 4, day, 6), 15.2, 0.001, 53, 30, 0, 0, 90001] for day in (10, 11)),
]
UNITS = ["", "UTC", "rev/day", "-", "deg", "deg", "deg", "deg", ""]
TOTALS = ["Total", "", 30.4, 0.002, 106, 60, 0, 0, ""]


def table(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("rows", [HISTORY, [*HISTORY, [], TOTALS], [HISTORY[0], UNITS, *HISTORY[1:]]])
def test_a_history_may_be_a_workbook_and_have_rows_of_totals_or_units(file, tmp_path, rows):
    expected = ts.read_ephemeris(file(table(HISTORY)))
    for path in (file(table(rows)), workbook(tmp_path / "history.xlsx", rows)):
        assert ts.read_ephemeris(path).states == pytest.approx(expected.states)


def test_a_row_of_other_units_is_refused(file):
    with pytest.raises(ts.InputError, match="rad"):
        ts.read_ephemeris(file(table([HISTORY[0], [*UNITS[:4], "rad", *UNITS[5:]], *HISTORY[1:]])))


def test_a_catalogue_may_be_a_workbook(tmp_path, root):
    sample = root / "tests" / "formats" / "1" / "catalog.csv"
    rows = [
        [float(cell) if re.fullmatch(r"-?\d+\.\d+", cell) else cell for cell in row]
        for row in csv.reader(sample.read_text().splitlines())
    ]
    found, expected = ts.read_catalog(workbook(tmp_path / "catalog.xlsx", rows)), ts.read_catalog(sample)
    assert [(each.id, each.name) for each in found.objects] == [(each.id, each.name) for each in expected.objects]
    assert [each.raan_deg for each in found.objects] == pytest.approx([each.raan_deg for each in expected.objects])


def test_a_damaged_workbook_is_named(tmp_path):
    path = workbook(tmp_path / "cut.xlsx", HISTORY)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ts.InputError, match="workbook"):
        ts.read_catalog(path)


@pytest.mark.parametrize(
    ("head", "named"),
    [
        ("alt_km,rho_g_per_cm3", "g_per_cm3"),
        ("Altitude [km],Density [kg km^-3]", r"km\^-3"),
        ("# density in g/cm3 against height in km", "g/cm3"),
        ("altitude,density\nkm,slug/ft^3", "slug"),
    ],
)
def test_densities_in_other_units_are_refused(file, head, named):
    with pytest.raises(ts.InputError, match=named):
        read_densities(file(f"{head}\n200,2.8e-13\n400,3.7e-15\n"))


def test_air_far_from_the_standard_is_never_taken_in_silence(caplog):
    ts.Atmosphere.from_table([200, 400], [2.8e-13, 3.7e-15])
    assert "times as dense as the standard" in caplog.text


def test_each_kind_of_file_has_its_own_size_limit(tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as large:
        large.truncate(199 * 10**6)
    with pytest.raises(ts.InputError, match=r"199 MB.* 20 MB"):
        ts.read_space_weather(path)
