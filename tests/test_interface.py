"""What programs rely on. interface.json may grow with the product, but nothing may leave it or change in it."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from functools import cached_property
from html.parser import HTMLParser
from importlib import import_module
from pathlib import Path

import pytest

import twinshot as ts
from twinshot.cli.main import COMMANDS, options_of
from twinshot.cli.options import key_of

PINNED = json.loads(Path(__file__).with_name("interface.json").read_text())
RESULTS = {
    "ocp.language.phase": ["Phase"],
    "ocp.solution": ["Arc"],
    "ocp.astro.transfers.transfer": ["TransferSolution"],
    "ocp.astro.lowering": ["LoweringSolution"],
    "formulations.missions.flyby.mission": ["Mission", "Leg", "Hyperbola"],
    "formulations.missions.impulsive.strategy": ["Strategy", "Burn"],
    "validation.checks": ["Check"],
    "validation.missions.impulsive.checks": ["Primer"],
    "validation.missions.operations.replay": ["Replay", "Miss"],
    "validation.missions.plan.burn_plan": ["BurnPlan"],
    "validation.missions.plan.rules": ["RuleCheck"],
    "twinshot.files.catalog.catalog": ["Catalog"],
    "twinshot.studies.campaign": ["Campaign"],
    "twinshot.studies.flyby": ["Flyby"],
    "twinshot.studies.impulsive": ["Impulsive"],
    "twinshot.studies.propagation": ["Propagation"],
    "twinshot.studies.reentry": ["Reentry"],
    "twinshot.studies.tour": ["Tour"],
}
# Members that the solvers use among themselves, and that may change.
INTERNAL = {"statement", "trajectory", "columns", "flown", "coasts", "way_round", "refuse_if_unreal", "over", "days"}
INTERNAL |= {
    "warn_of_eccentricity",
    "with_eccentric",
    "bands",
    "is_linear",
    "acceleration_km_s_day",
    "drag_km_s2",
    "radii_km",
    "elements",
}
INTERNAL |= {"air", "air_numbers", "day_of", "densities", "fit_error", "indices", "kind", "label", "on", "smooth"}
INTERNAL |= {"refuse_if_beyond_the_air", "weather", "around", "at"}
INTERNAL |= {
    "parts",
    "lacking_turn_deg",
    "drag_share",
    "states",
    "finely",
    "refuse_a_coast_through_manoeuvres",
    "geodetic_rise_km",
    "flattening_km",
}
SCENARIOS = [*(name for name in COMMANDS if name != "explore"), "lower-campaign", "ladder"]


def arguments(function):
    return ["*" * (p.kind is p.KEYWORD_ONLY) + p.name for p in inspect.signature(function).parameters.values()]


def members(kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)]
        if dataclasses.is_dataclass(kind)
        else getattr(kind, "_fields", [])
    )
    found = dict.fromkeys(fields, "attribute")
    for name, member in inspect.getmembers(kind):
        if isinstance(member, property | cached_property):
            found[name] = "attribute"
        elif inspect.isfunction(member) or inspect.ismethod(member):
            found[name] = arguments(member)
    return {name: found[name] for name in sorted(found) if not name.startswith("_") and name not in INTERNAL}


def python_interface():
    names = {name: getattr(ts, name) for name in ts.__all__}
    names |= {name: getattr(import_module(module), name) for module, each in RESULTS.items() for name in each}
    found = {name: members(each) if inspect.isclass(each) else arguments(each) for name, each in names.items()}
    inputs = ("CircularOrbit", "Earth", "Lowering", "Orbit", "Problem", "SmallBody", "Spacecraft", "Transfer")
    inputs += ("Disposal",)
    return found | {f"{name}()": arguments(names[name]) for name in inputs}


def flags_of(command):
    return sorted(map(key_of, options_of(command).model_fields))


def keys_of(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in keys_of(item, f"{path}.{name}") | {f"{path}.{name}"}}
    return set()


def test_python_names():
    assert python_interface() == PINNED["python"]


@pytest.mark.parametrize("command", COMMANDS)
def test_flags(command):
    assert flags_of(command) == PINNED["flags"][command]


class Outline(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(dict(attributes).get("class", tag) if tag == "p" else tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_an_example_gives_its_keys_and_its_report(example, scenario):
    command = {"ladder": "compare"}.get(scenario, scenario.partition("-")[0])
    document, folder = example(command, scenario)
    assert sorted(keys_of(document)) == PINNED["json"][scenario]
    assert sorted(path.name for path in folder.iterdir()) == PINNED["files"][scenario]
    if command not in ("catalog", "matrix"):
        text = (folder / "report.html").read_text(encoding="utf-8")
        page, sections = Outline(text), re.findall("<h2>(.*?)</h2>", text)
        assert page.tags[page.tags.index("h1") + 1].startswith("verdict")
        assert [name for name in sections if name != "Checks"] == ["Inputs", "Results", "Plots", "Versions"]
        assert page.links
        assert all(link.startswith("data:image/png") for link in page.links)


def test_names_from_files_stay_text_in_reports_and_notebooks(cli):
    Path("cloud.csv").write_text(
        "id,name,altitude_km,inclination_deg,raan_deg\n<i>a,<script>,700,80,0\nb,<script>,720,80,0.2\n"
    )
    craft = "--mass 15 --thrust 0.01 --isp 2500 --out run"
    for line in (
        f"tour cloud.csv --visits 1 --days 20 {craft}",
        f"compare --catalog cloud.csv --from <i>a --to b {craft}",
    ):
        assert cli(line).status == 0
        assert not {"script", "i"} & set(Outline(Path("run/report.html").read_text(encoding="utf-8")).tags)
        assert "&lt;script&gt;" in Path("run/report.html").read_text(encoding="utf-8")
    tour = ts.tour(ts.read_catalog("cloud.csv"), ts.Spacecraft(15, 0.01, 2500), visits=1, duration_days=20)
    for result in (tour, tour.checks[0], tour.checks[0].indirect):
        tags = Outline(result._repr_html_()).tags
        assert "table" in tags
        assert "i" not in tags
    assert tour.plot()._repr_png_().startswith(b"\x89PNG")


def test_help_loads_nothing_heavy():
    code = "import sys; from twinshot.cli.main import main; main(['lower', '--help'])"
    code += "; print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr.split()
    assert not {"numpy", "casadi", "numba", "matplotlib", "pandas", "bokeh"} & set(loaded)


@pytest.mark.parametrize(
    ("module", "extra", "line"),
    [
        ("bokeh", "explore", "explore"),
        ("pymsis", "msis", "propagate --elements 7000,0,0,0,0,0 --days 1 --atmosphere msis --f107 150 --ap 4"),
        ("distributed", "cluster", "matrix {root}/examples/matrix.toml --scheduler tcp://127.0.0.1:1"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(cli, root, monkeypatch, module, extra, line):
    monkeypatch.setitem(sys.modules, module, None)
    result = cli(line.format(root=root))
    assert result.status == 2
    assert f'pip install ".[{extra}]"' in result.err
