"""The shape of the library, and the pages that describe it."""

import ast
import re
import subprocess
import sys

import pytest

import molcomm_lib as mc
from molcomm_lib import figures
from tools import ROOT

#: A module may import only from those before it: helpers, media, channels, rates, detectors, users.
ORDER = """
    _checks _result _counting _information _curvature _interior _entropy_rate
    _passage _media _channel _late _simulate
    _capacity _blahut _per_cost _per_time _window _bounds _markov _monte_carlo _iid _isi
    _trellis _detection _workbook _measurements _fitting _sweep _design __init__
"""


def test_imports_run_one_way():
    order = ORDER.split()
    for path in (ROOT / "molcomm_lib").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                for name in [node.module] if node.module else [a.name for a in node.names]:
                    assert order.index(name) < order.index(path.stem), f"{path.stem} imports {name}"


def test_importing_the_library_loads_no_figure_packages():
    code = (
        "import sys, molcomm_lib; print({'matplotlib', 'ipywidgets', 'IPython'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("module", [mc, figures])
def test_every_public_name_is_documented_with_an_example(module):
    page = (ROOT / "book" / "api.md").read_text(encoding="utf-8")
    assert {name for name in dir(module) if name[0] != "_"} - {"figures"} == set(module.__all__)
    for name in module.__all__:
        assert re.search(rf":: {module.__name__}\.{name}\b", page)
        assert ">>>" in getattr(module, name).__doc__


def test_the_readme_example_prints_what_it_says(capsys):
    code = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"# (.*)", code)
