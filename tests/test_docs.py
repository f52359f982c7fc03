"""The manual's shell and Python blocks run as printed, in order, and every command runs its example."""

import re
import shutil
from pathlib import Path

import pytest

from twinshot.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_page_runs(cli, page):
    shutil.copytree(ROOT / "examples", "examples")
    for language, code in blocks(page):
        if language == "python":
            exec(code, {})
            continue
        for line in (line for line in code.splitlines() if not line.startswith("#")):
            result = cli(line.removeprefix("twinshot "))
            assert result.status == 0, f"{line}\n{result.err}"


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
