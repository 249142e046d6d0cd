import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import bayesmc as bm
from bayesmc.progress import Bar, progress_bar


@bm.model
def coin(m):
    m.observe("heads", bm.Binomial(10, m.prior("p", bm.Beta(1, 1))), 3)


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [(None, False, False), (None, True, True), (False, True, False), (True, False, True)],
)
def test_the_bar_shows_only_on_a_terminal_or_on_request(
    progress, terminal, shown, capsys, monkeypatch
):
    monkeypatch.setattr("bayesmc.progress._DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    bm.sample(coin(), seed=0, progress=progress)
    printed = capsys.readouterr()
    assert ("Sampling" in printed.err) == shown
    assert printed.out == ""


def test_the_time_left_follows_the_pace_of_the_later_half_of_the_run():
    bar = Bar("Working", 1000)
    start = time.monotonic()
    for second in range(1, 101):  # ten a second at first, and then two
        bar(10 if second <= 40 else 2)
        frame = bar.frame(start + second)
    assert str(frame) == "Working  52%  1:40 elapsed, 4:00 left"


def test_a_log_gets_each_phase_and_the_divergences_of_the_fit(capsys, monkeypatch):
    def pause(v):
        time.sleep(1e-4)
        return 0.0

    @bm.model
    def funnel(m):
        v = m.prior("v", bm.Normal(0, 3))
        m.prior("x", bm.Normal(0, np.exp(v / 2)))
        m.factor("slow", bm.external(pause, v, grad=lambda v: 0.0))

    monkeypatch.setattr("bayesmc.progress._FRAME_SECONDS", 0.002)
    settings = {"draws": 150, "warmup": 100, "transform": False, "seed": 0, "progress": True}
    with pytest.warns(bm.ReliabilityWarning):
        fit = bm.sample(funnel(), bm.NUTS(target_accept=0.3), **settings)
    lines = capsys.readouterr().err.splitlines()
    assert [line.split("  ")[0] for line in lines] == ["Preparing", "Warming up", *["Sampling"] * 2]
    diverged = int(fit.sample_stats["diverging"].sum())
    assert "left" in lines[2] and diverged > 1
    assert re.fullmatch(rf"Sampling  100%  \S+ elapsed, {diverged} divergences", lines[3])


def test_a_short_fit_draws_nothing_and_a_run_inside_another_has_no_bar(capsys, monkeypatch):
    monkeypatch.setattr("bayesmc.progress._DELAY_SECONDS", 60)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bm.sample(coin(), seed=0)
    assert capsys.readouterr().err == ""
    with progress_bar(True, 1, "Outer"):
        bm.sample(coin(), seed=0, progress=True)
    printed = capsys.readouterr().err
    assert "Outer" in printed and "Sampling" not in printed


def test_a_notebook_needs_no_ipywidgets():
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    code = (
        f"import sys; sys.path.insert(0, {str(Path(bm.__file__).parents[1])!r})\n"
        "sys.modules['ipywidgets'] = None\n"
        "import bayesmc as bm\n"
        "fit = bm.sample(bm.model(lambda m: m.prior('x', bm.Normal()))(), seed=1, progress=True)"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.NotebookClient(notebook, timeout=120).execute()
    (output,) = notebook.cells[0].outputs
    assert re.fullmatch(r"Sampling  100%  \S+ elapsed, 0 divergences", output.data["text/plain"])
    assert '<progress value="1.000"' in output.data["text/html"]
