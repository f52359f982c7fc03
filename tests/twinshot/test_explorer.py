import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import takewhile

import pytest

import twinshot as ts
from twinshot.cli.explore import ExploreCommand
from twinshot.cli.explorer.session import Session

_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
_QUIET += ["--disable-component-update", "--disable-sync"]


def session_of(path, folder):
    return Session(ExploreCommand.gather([str(path)], {}).scenario(), folder)


def test_newton_steps_lead_from_arc_impulse_to_the_solution(root, tmp_path):
    session = session_of(root / "examples" / "explore.toml", tmp_path)
    session.seed(from_direct=False)
    first = session.shot.miss
    assert "no solution yet" in session.save()
    session.step("1e-5")
    assert 1 - session.shot.miss / first == pytest.approx(1e-5, rel=0.01)
    for _ in range(10):
        session.step(None)
    assert session.shot.miss < 1e-9 < 1e-3 < first
    session.save()
    saved = ts.load_solution(tmp_path / "solution-2.json")
    assert (saved.seed, saved.status) == ("arc-impulse", "solved")
    assert saved.delta_v_km_s == pytest.approx(
        session_of(tmp_path / "scenario-2.toml", tmp_path).check.best.delta_v_km_s
    )


def test_a_lowering_with_a_free_final_time_finds_its_stationary_point(tmp_path):
    unit = 805.457742
    flags = {"from_altitude": 500, "to_altitude": 499.7, "seconds": 4.479334 * unit, "end": "radius", "area": 1}
    flags |= {"mass": 500, "thrust": 0.025, "isp": 2000, "mu": 398600, "earth_radius": 6371, "g0": 10}
    session = Session(ExploreCommand.gather([], flags).scenario(), tmp_path)
    session.choose_final_time(is_free=True)
    assert "final Hamiltonian" in session.shot.residuals
    for _ in range(8):
        session.step(None)
    assert session.shot.times[-1] / unit == pytest.approx(4.625344, abs=2e-3)


@contextmanager
def opened(scenario, folder):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    command = [
        sys.executable,
        "-m",
        "twinshot",
        "explore",
        str(scenario),
        "--port",
        "0",
        "--json",
        "--out",
        str(folder),
    ]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        url = json.loads("".join(takewhile(lambda line: line != "}\n", server.stdout)) + "}")["url"]
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=browser, args=_QUIET).new_page(
                viewport={"width": 1500, "height": 1500}
            )
            requests, errors = [], []
            page.on("request", lambda request: requests.append(request.url))
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(url)
            yield page
            assert url.startswith("http://127.0.0.1:")
            assert [each for each in requests if not each.startswith((url, "data:", "blob:"))] == errors == []
        server.send_signal(signal.SIGINT)
        assert server.wait(20) == 0
        assert "Traceback" not in (said := server.stderr.read()), said
    finally:
        server.kill()
        server.communicate()


def expect(page, part, text):
    from playwright.sync_api import expect

    expect(page.locator(f".{part} .bk-clearfix")).to_contain_text(text, timeout=60_000)


def enter(page, field, text):
    box = page.locator(f".field-{field} input")
    box.fill(text)
    box.press("Enter")


def photograph(page, name):
    if folder := os.environ.get("TWINSHOT_SCREENSHOTS"):
        page.wait_for_timeout(1500)
        page.screenshot(path=f"{folder}/{name}.png")


def test_a_transfer_in_the_browser(root, tmp_path):
    with opened(root / "examples" / "explore.toml", tmp_path) as page:
        expect(page, "message", "The exact methods agree")
        enter(page, "days", "33.705")
        expect(page, "summary", "0.7250")
        enter(page, "mass", "<i>-1")
        expect(page, "message", "--mass is '<i>-1'")
        expect(page, "summary", "0.7250")
        photograph(page, "methods")
        enter(page, "mass", "15")
        expect(page, "message", "agree")
        page.get_by_text("Indirect solve", exact=True).click()
        page.get_by_role("button", name="Seed from arc-impulse").click()
        expect(page, "state", "started from arc-impulse")
        photograph(page, "seeded")
        page.get_by_role("button", name="One Newton step").click()
        expect(page, "message", "A Newton step with relaxation")
        enter(page, "switch-1", "99")
        expect(page, "message", "must rise")
        enter(page, "switch-1", "9")
        expect(page, "state", "9.000")
        page.get_by_role("button", name="Run to convergence").click()
        expect(page, "message", "Converged")
        page.get_by_role("button", name="Free final time").click()
        expect(page, "state", "22.470")
        page.get_by_role("button", name="Save scenario and solution").click()
        expect(page, "message", "Saved")
    assert ts.load_solution(tmp_path / "solution-1.json").duration_days == pytest.approx(22.4704, abs=1e-4)


def test_a_lowering_in_the_browser(root, tmp_path):
    with opened(root / "examples" / "lower.toml", tmp_path) as page:
        expect(page, "summary", "0.1688457")
        page.get_by_text("Indirect solve", exact=True).click()
        enter(page, "f", "1.5")
        expect(page, "message", "your values")
        photograph(page, "lowering")
        page.get_by_role("button", name="Run to convergence").click()
        expect(page, "state", "0.0001688457")
