"""The manual's examples and the gallery run as they are written."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).resolve().parents[1]
MODELS = ROOT / "models"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def cases(paths):
    """Those that use ArviZ are repeated under each of its versions."""
    marks = {path: [pytest.mark.arviz] * ("import arviz" in read(path)) for path in paths}
    return [pytest.param(path, id=path.name, marks=marks[path]) for path in paths]


def read(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", cases([page for page in PAGES if BLOCK.search(read(page))]))
def test_the_examples_of_a_page_run_in_order(page):
    text, namespace = read(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], str(page), "exec"), namespace)


@pytest.mark.parametrize("script", cases(sorted(MODELS.glob("*.py"))))
def test_a_gallery_script_runs_and_reports(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.arviz
def test_the_demo_hides_the_warning_that_arviz_gives_once_a_day(tmp_path):
    # ArviZ records in the user's cache that it has warned. Matplotlib keeps its list of fonts.
    fresh = {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    environment = os.environ | fresh | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(MODELS)])}
    command = [sys.executable, "-c", "import pima"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", read(page)))
    assert [target for target in targets if not (page.parent / target).exists()] == []
