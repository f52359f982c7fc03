"""An unfinished matrix is known by its fingerprint, so none of these may ever change."""

import json
import math
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pytest

import twinshot as ts
from twinshot.studies.chunks import ChunkStore
from twinshot.studies.clouds import cloud_of
from twinshot.studies.fingerprints import Fingerprints
from twinshot.studies.matrix_jobs import GaussJob, Job

CATALOG = Path(__file__).parents[1] / "formats" / "3" / "catalog.csv"
# How each begins: the current one, and those that the two earlier versions themselves gave.
PINNED = {
    "estimate": ("5fd379f3ce0b1f5f", "61cd3b049ba4d26f", "61cd3b049ba4d26f"),
    "drag": ("eb2c0d85dc932b17", "3c23fa75d914958f", "3c23fa75d914958f"),
    "weather": ("36b43dd3800d93e8", "88692d4dcfe80ac7", "9b70c145cc56ed1f"),
    "gauss": ("83e842b5fe108f31", "7369883b7d1d0273", "136322ff744c8655"),
}


def fingerprints(spacecraft, floor=200.0, days=math.nan, most=math.inf, method="indirect", **settings):
    catalog, cloud = cloud_of(ts.read_catalog(CATALOG), spacecraft, floor, **settings)
    own = tuple(each.id for each in catalog.objects), days, most, method
    return (GaussJob(cloud.circular, *own, cloud) if settings.get("eclipse") else Job(cloud, *own)).fingerprints()


@pytest.fixture
def weather(tmp_path):
    rows = (f"{date(2026, 1, 1) + timedelta(k)},12,{210 if k == 50 else 140 + k % 7},142\n" for k in range(700))
    (path := tmp_path / "weather.csv").write_text("DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81\n" + "".join(rows))
    return ts.read_space_weather(path)


def test_fingerprints_stay_as_they_were(weather):
    draggy = ts.Spacecraft(150.0, 0.06, math.inf, 2, drag_coefficient=2)
    found = {
        "estimate": fingerprints(ts.Spacecraft(150, 0.06, 1800), None, 30.0, method="arc-impulse"),
        "drag": fingerprints(draggy, most=90.0, atmosphere=ts.Atmosphere.exponential()),
        "weather": fingerprints(draggy, atmosphere=weather),
        "gauss": fingerprints(ts.Spacecraft(150, 0.06, 1800, 2, duty_cycle=0.5), eclipse=True, atmosphere=weather),
    }
    assert {name: tuple(each[:16] for each in three) for name, three in found.items()} == PINNED


def test_a_new_field_counts_only_once_it_is_set():
    @dataclass(frozen=True)
    class Later(ts.Spacecraft):
        reflectivity: float = 0.0

    today, changed = fingerprints(ts.Spacecraft(150, 0.06, 1800)), fingerprints(Later(150, 0.06, 1800, reflectivity=1))
    assert fingerprints(Later(150, 0.06, 1800)) == today
    assert not set(changed) & set(today)


def test_a_whole_number_is_the_same_as_its_float():
    assert (
        fingerprints(ts.Spacecraft(150, 0.06, 1800)).current == fingerprints(ts.Spacecraft(150.0, 0.06, 1800.0)).current
    )


@pytest.mark.parametrize("known", ["current", "former", "spherical"])
def test_a_run_resumes_under_its_own_fingerprint_and_warns_only_of_other_air(known, tmp_path, caplog):
    (tmp_path / "inputs.json").write_text(json.dumps({"fingerprint": known}))
    assert ChunkStore(tmp_path, Fingerprints("current", "former", "spherical")).fingerprint == known
    assert ("earlier version" in caplog.text) == (known == "spherical")
