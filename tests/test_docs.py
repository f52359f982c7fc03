"""The manual builds as a site, its shell and Python blocks run as printed, and every command has an example."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from twinshot.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(page for page in (ROOT / "docs").glob("*.md") if page.name != "index.md")]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PINNED = json.loads((ROOT / "tests" / "interface.json").read_text())


def blocks(page, languages="sh|python"):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run_commands(cli, code, example=None):
    """Returns what they print. With `example`, a scenario that other tests run too only gives its files."""
    printed = ""
    for line in (line for line in code.splitlines() if not line.startswith("#")):
        if example and (plain := re.fullmatch(r"twinshot (\w+) examples/([\w-]+)\.toml --out (\w+)", line)):
            shutil.copytree(example(plain[1], plain[2])[1], plain[3], dirs_exist_ok=True)
            continue
        result = cli(line.removeprefix("twinshot "))
        assert result.status == 0, f"{line}\n{result.err}"
        printed += result.out
    return printed


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page) and page != TUTORIAL], ids=lambda p: p.name)
def test_a_page_runs(cli, example, page):
    shutil.copytree(ROOT / "examples", "examples")
    for language, code in blocks(page):
        if language == "python":
            exec(code, {})
        else:
            run_commands(cli, code, example)


def test_the_tutorial_prints_what_it_shows(cli, capfd):
    """Only the words are compared, since timings and last digits vary. The Python blocks share one session."""

    def words(text):
        return " ".join(re.findall("[A-Za-z]{2,}", text))

    names, printed = {}, None
    for language, code in blocks(TUTORIAL, "sh|python|text"):
        if language == "sh":
            printed = run_commands(cli, code)
        elif language == "python":
            exec(code, names)
            printed = capfd.readouterr().out
        elif printed is not None:
            assert words(code) in words(printed)


def build(source, site, *options):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs", *options]
    return subprocess.run([*command, source, site], capture_output=True, text=True, check=False)


def test_the_site_builds_with_every_name_and_flag_and_needs_no_network(tmp_path):
    result = build(ROOT / "docs", tmp_path)
    assert result.returncode == 0, result.stderr
    pages = {page.stem: page.read_text(encoding="utf-8") for page in tmp_path.glob("*.html")}

    documented = re.findall(r'<dt class="sig sig-object py" id="[\w.]*?(\w+)"', pages["python"])
    assert {name.removesuffix("()") for name in PINNED["python"]} - set(documented) == set()

    sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', pages["commands"], re.DOTALL))
    for command in COMMANDS:
        missing = set(PINNED["flags"][command]) - set(re.findall(r"--([\w-]+)", sections[command]))
        assert len(missing) <= ("| SCENARIO.toml" in sections[command])  # one option may be the command's argument

    assert re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//[^"]*', "".join(pages.values())) == []


def test_a_broken_link_or_anchor_fails_the_build(tmp_path):
    (tmp_path / "page.md").write_text("# Page\n\n[a](no-page.md), [b](page.md#no-anchor), [c](../no-file.py)\n")
    result = build(tmp_path, tmp_path / "site", "--define", "root_doc=page")
    assert result.returncode != 0
    assert all(name in result.stderr for name in ("no-page", "no-anchor", "no-file"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8") for page in PAGES[1:])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_a_scenario(cli, command):
    assert f"twinshot {command}" in cli(f"{command} --help").out.partition("Example:")[2]
    assert (ROOT / "examples" / f"{command}.toml").exists()
