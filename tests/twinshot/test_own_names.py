"""Users' files may be called what our packages are called."""

import subprocess
import sys

import pytest

SOLVE = """
import twinshot as ts
craft = ts.Spacecraft(15, 0.01, 2500)
print(ts.solve(ts.Transfer(craft, ts.CircularOrbit(400, 51, 0), ts.CircularOrbit(1100, 51, 10)), "arc-impulse"))
"""


def run(folder, files, *arguments):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["validation", "ocp", "formulations"])
def test_a_script_with_one_of_our_names_runs_once(tmp_path, name):
    result = run(tmp_path, {f"{name}.py": SOLVE}, f"{name}.py")
    assert result.stdout.count("1.235") == 1, result.stderr


@pytest.mark.parametrize("package", [{}, {"validation/__init__.py": ""}], ids=["folder", "package"])
@pytest.mark.parametrize("script", ["{mine}{ours}", "{ours}{mine}"], ids=["before", "after"])
def test_a_users_folder_and_ours_both_import(tmp_path, package, script):
    text = script.format(mine="from validation.mine import word\nprint(word)\n", ours=SOLVE)
    result = run(tmp_path, package | {"validation/mine.py": "word = 'mine'", "study.py": text}, "study.py")
    assert "mine" in result.stdout and "1.235" in result.stdout, result.stderr


def test_the_command_runs_beside_such_a_file(tmp_path):
    result = run(tmp_path, {"validation.py": "raise SystemExit(9)"}, "-m", "twinshot", "validate", "history", "decay")
    assert result.returncode == 0, result.stderr


def test_a_file_that_appears_too_late_is_named(tmp_path):
    script = "import sys, twinshot; sys.path.insert(0, 'later'); import validation; validation.word"
    result = run(tmp_path, {"later/validation.py": "word = 1"}, "-c", script)
    assert "validation.py: import that first" in result.stderr
