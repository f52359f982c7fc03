import csv
import io
import json
from dataclasses import astuple
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum

import twinshot as ts
from twinshot.cli.catalog_options import CatalogOptions
from twinshot.files.catalog.records import row_of

LINES = (Path(__file__).parents[3] / "examples" / "synthetic-debris.tle").read_text().splitlines()[:9]
TLE = "\n".join(LINES) + "\n"
OMM = [
    export_omm(Satrec.twoline2rv(LINES[k + 1][:9] + "26001A  " + LINES[k + 1][17:], LINES[k + 2]), LINES[k])
    for k in (0, 3, 6)
]
TABLE = "id,name,altitude_km,inclination_deg,raan_deg\n1,Débris,1200.5,74.25,10\n2,B,710,74,12.5\n"


def as_csv(records, delimiter=","):
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0], delimiter=delimiter, lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def with_commas(record):
    return {key: str(value).replace(".", ",") if isinstance(value, float) else value for key, value in record.items()}


FORMATS = {
    "tle": TLE,
    "3le": TLE.replace("SYNTHETIC", "0 SYNTHETIC"),
    "json": json.dumps(OMM),
    "quoted json": json.dumps([{key: str(value) for key, value in record.items()} for record in OMM]),
    "csv": as_csv(OMM),
    "titled csv": "My objects, exported\n\n" + as_csv(OMM).replace("\n", "\n,,\n"),
    "decimal commas": "sep=;\n" + as_csv([with_commas(record) for record in OMM], ";"),
    "lower-case keys": as_csv([{key.lower(): value for key, value in record.items()} for record in OMM], "\t"),
    "kvn": "".join(f"{key} = {value}\n" for record in OMM for key, value in record.items()),
    "xml": "<ndm>"
    + "".join("<omm>" + "".join(f"<{k}>{v}</{k}>" for k, v in r.items()) + "</omm>" for r in OMM)
    + "</ndm>",
}


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "objects"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ts.read_catalog(path, **options)

    return run


def same(catalog, other):
    return [row_of(each) for each in catalog.objects] == [pytest.approx(row_of(each)) for each in other.objects]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_and_encoding_gives_the_same_orbits(read, name, encoding):
    catalog = read(FORMATS[name].replace("\n", "\r\n").encode(encoding))
    assert (len(catalog), catalog.skipped) == (3, ())
    assert same(catalog, read(TLE))


@pytest.mark.parametrize(
    "epoch", ["2026-01-01 00:00:00", "2026-01-01T00:00:00Z", "2026-001T00:00:00.000", "01.01.2026 0:00"]
)
def test_spellings_of_an_epoch(read, epoch):
    assert same(read(json.dumps([record | {"EPOCH": epoch} for record in OMM])), read(TLE))


def test_long_catalogue_numbers(read):
    alpha5 = "\n".join(fix_checksum(line.replace("90001", "T0000")) for line in LINES[1:3])
    assert read(alpha5)["T0000"].id == 270000
    assert read(json.dumps(OMM[0] | {"NORAD_CAT_ID": 799500001})).objects[0].id == 799500001


def test_a_plain_table(read):
    european = "Nodes\nID;Name;Altitude (km);Inclination [deg];RAAN\n1;Débris;1.200,5;74,25;10\n2;B;710;74;12,5\n"
    assert astuple(read(TABLE)[1])[:7] == (1, "Débris", 1200.5, 0, 74.25, 10, None)
    assert same(read(european.encode("cp1252")), read(TABLE))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('altitude_km,inclination_deg,raan_deg\n"1,200",74,10\n', "decimals or thousands"),
        ("altitude_km;inclination_deg;raan_deg\n700,5;74.5;10\n", "mixes decimal points"),
        (as_csv([OMM[0] | {"EPOCH": "01/02/2026 00:00"}]), "day-first or month-first"),
        ("altitude_km,inclination_deg\n700,74\n", "no column raan_deg"),
        (TABLE + "2,C,800,74,0\n", "both give object 2"),
        (FORMATS["json"][:-9], "cut off"),
        (FORMATS["xml"][:-9], "cut off"),
        ("No GP data found", "not TLEs"),
        ("", "holds no orbits"),
    ],
)
def test_an_unusable_file_names_the_cause(read, content, cause):
    with pytest.raises(ts.InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (LINES[5][:60], "60 characters"),
        (LINES[5][:10] + "5" + LINES[5][11:], "checksum"),
        (LINES[5][:26] + "O" + LINES[5][27:], "not a number"),
        ("", "line 2 is missing"),
        (LINES[8], "belongs to object 90003"),
    ],
)
def test_a_damaged_tle_is_listed_and_cannot_be_used(read, cli, line, reason):
    catalog = read("\n".join([*LINES[:5], line, *LINES[6:]]))
    assert ([each.id for each in catalog.objects], [each.id for each in catalog.skipped]) == ([90001, 90003], [90002])
    result = cli("compare --catalog objects --from 90001 --to 90002 --mass 150 --thrust 0.06 --isp 1800")
    assert result.status == 2
    assert reason in result.err


def test_the_newest_record_counts_and_the_unusable_are_listed(read):
    older = OMM[0] | {"EPOCH": "2025-12-01T00:00:00", "INCLINATION": 10}
    others = [OMM[1] | {"ECCENTRICITY": 0.2, "MEAN_MOTION": 10}, OMM[2] | {"MEAN_MOTION": 16.7}, {"NORAD_CAT_ID": 7}]
    catalog = read(json.dumps([older, OMM[0], older, *others]))
    assert catalog[90001].inclination_deg == pytest.approx(OMM[0]["INCLINATION"])
    assert {each.id: each.reason.split(":")[0] for each in catalog.skipped} == {
        7: "damaged",
        90002: "too eccentric",
        90003: "decayed",
    }


def test_the_skipped_are_counted_by_their_cause(tmp_path, caplog):
    decayed = [record | {"MEAN_MOTION": 16.7} for record in OMM[1:]]
    (path := tmp_path / "objects.json").write_text(json.dumps([OMM[0], *decayed, {"NORAD_CAT_ID": 7}]))
    CatalogOptions(catalog=path).read_and_warn()
    assert "Skipped 1 damaged, 2 decayed." in caplog.text


def test_names_stay_text(cli):
    Path("objects.csv").write_text(TABLE.replace("Débris", "=cmd[bold]\x1b[31m$x^$"), encoding="utf-8")
    result = cli("catalog objects.csv --out again.csv")
    assert "=cmd[bold]" in result.out
    assert "\x1b" not in result.out
    assert ",'=cmd" in Path("again.csv").read_text()
    assert ts.read_catalog("again.csv").objects == ts.read_catalog("objects.csv").objects


def test_filters_warnings_and_unknown_numbers(cli):
    Path("a.json").write_text(json.dumps([OMM[0] | {"ECCENTRICITY": 0.03}, *OMM[1:]]))
    assert [each["id"] for each in cli("catalog a.json --name 'deb 2' --inclination 70,80 --json").json["objects"]] == [
        90002
    ]
    line = "solve --catalog a.json --from 90001 --mass 150 --thrust 0.06 --isp 1800 --to"
    assert "eccentricity of 0.0300" in cli(f"{line} 90002").err
    assert "Object 12 is not in the catalogue" in cli(f"{line} 12").err


@settings(max_examples=400)
@given(
    st.sampled_from([*FORMATS.values(), TABLE]),
    st.floats(0, 1),
    st.integers(0, 30),
    st.binary(max_size=4) | st.sampled_from([b"nan", b"1e999", b"-", b'"', b"\n", b"null"]),
)
def test_any_damage_gives_a_result_or_a_clear_error(tmp_path_factory, text, where, removed, added):
    path, raw = tmp_path_factory.getbasetemp() / "fuzzed", text.encode()
    cut = int(where * len(raw))
    path.write_bytes(raw[:cut] + added + raw[cut + removed :])
    try:
        catalog = ts.read_catalog(path)
    except ts.InputError as error:
        assert "fuzzed" in str(error)
    else:
        assert all(each.altitude_km >= 100 and 0 <= each.inclination_deg <= 180 for each in catalog.objects)


def test_a_spreadsheets_habits(read):
    rows = "A,７００.５ km,74.25°,10 deg,15 Jan 2026\nB,700.5,74.25,10,2026-Jan-15\nTotal,1401,148.5,20,\n"
    catalog = read("id,altitude_km,inclination_deg,raan_deg,epoch\n" + rows)
    assert [astuple(each)[2:7] for each in catalog.objects] == [(700.5, 0, 74.25, 10, None)] * 2
    assert [each.reason for each in catalog.skipped] == ["damaged: it is a row of totals"]


def test_outsize_files_are_refused_before_they_are_parsed(cli, read):
    with Path("huge.tle").open("wb") as stream:
        stream.truncate(250_000_001)
    result = cli("catalog huge.tle")
    assert (result.status, "250 MB" in result.err) == (2, True)
    for text in ("1 25544U\n" * 500_002, "altitude_km,inclination_deg,raan_deg\n" + "700,80,0\n" * 500_001):
        with pytest.raises(ts.InputError, match="500,000 records"):
            read(text)


def test_real_files(data):
    counts = {
        "iridium-33-debris_2026-04.tle": 108,
        "iridium-33-debris_2025-04.csv": 121,
        "cosmos-2251-debris_2026-04.tle": 585,
    }
    assert {name: len(ts.read_catalog(data / "catalogs" / name)) for name in counts} == counts
    assert ts.read_catalog(data / "catalogs" / "spacetrack_alpha5_2023-09.3le").objects[0].id == 270000
    assert [ts.read_catalog(path, max_eccentricity=0.5).objects[0].id for path in sorted((data / "omm").iterdir())] == [
        45018,
        5,
        45018,
    ]
    tle, omm = (
        ts.read_catalog(data / "catalogs" / f"iridium-33-debris_2026-04.{kind}").table for kind in ("tle", "json")
    )
    assert (tle["altitude_km"] - omm["altitude_km"]).abs().max() < 1e-3
