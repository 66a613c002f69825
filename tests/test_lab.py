"""A chapter in a real JupyterLab, on this machine's loopback address."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from tools import ROOT

CHAPTER = "01_arrival_times"


@pytest.fixture
def lab(tmp_path):
    """The address of a chapter, opened from a copy of its pair."""
    root = tmp_path / "clone"
    (root / "notebooks" / "src").mkdir(parents=True)
    for name in "jupytext.toml", f"notebooks/{CHAPTER}.ipynb", f"notebooks/src/{CHAPTER}.md":
        shutil.copy(ROOT / name, root / name)
    private = ["JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"]
    token = secrets.token_hex()
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--IdentityProvider.token={token}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with open(tmp_path / "log", "wb") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", "notebooks", *options],
            cwd=root,
            env={**os.environ, **dict.fromkeys(private, str(tmp_path))},
            stdout=log,
            stderr=log,
        )
    try:
        for _ in range(600):
            if b"is running at" in (tmp_path / "log").read_bytes():
                break
            assert server.poll() is None, (tmp_path / "log").read_text()
            time.sleep(0.1)
        url = json.loads(next(tmp_path.glob("jpserver-*.json")).read_text())["url"]
        yield f"{url}lab/tree/{CHAPTER}.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(30)


def test_a_live_explorer(browser, lab):
    page = browser.new_page(viewport={"width": 1300, "height": 12_000})
    page.goto(lab)
    page.get_by_text("| Idle").wait_for(timeout=120_000)
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
    readout, picture = page.locator(".mc-readout"), page.locator(".jupyter-widgets img").last
    expect(readout).to_contain_text("Pe = 0.01;", timeout=120_000)
    before = picture.get_attribute("src")

    page.locator(".widget-slider [role=slider]").first.press("ArrowRight")
    expect(readout).to_contain_text("Pe = 0.1;", timeout=30_000)
    assert picture.get_attribute("src") != before

    box = page.locator(".widget-text input").first
    box.fill("42")
    box.press("Enter")
    expect(readout).to_contain_text("Pe = 0.42;", timeout=30_000)
    box.fill("<i>fast</i>")
    box.press("Enter")
    alert = page.locator(".jupyter-widgets [role=alert]")
    expect(alert).to_have_text("Drift v must be a number, not '<i>fast</i>'", timeout=30_000)
    assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
