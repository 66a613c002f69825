import os
import subprocess
import sys
from pathlib import Path

import pytest

from tools import ROOT
from tools.browser import MISSING, chromium, find_chromium


@pytest.fixture(scope="session")
def needs_chromium():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("MOLCOMM_REQUIRE_BROWSER") else pytest.skip)(MISSING)


@pytest.fixture(scope="class")
def browser(needs_chromium):
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def book():
    """The built book, rebuilt first if anything that goes into it is newer."""
    html = ROOT / "_build" / "html"
    patterns = ["_*.yml", "book/**/*.*", "notebooks/*.ipynb", "tools/book_extension.py"]
    patterns += [f"molcomm_lib/**/*.{suffix}" for suffix in ("py", "js", "mplstyle")]
    newest = max(path.stat().st_mtime for pattern in patterns for path in ROOT.glob(pattern))
    if not (html / "objects.inv").exists() or (html / "objects.inv").stat().st_mtime < newest:
        program = Path(sys.executable).with_name("jupyter-book")
        subprocess.run([program, "build", ROOT, "-W", "--keep-going", "--all"], check=True)
    return html
