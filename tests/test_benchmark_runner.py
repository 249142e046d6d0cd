"""The sampling benchmark's resuming, judging and report, with independent draws for engines."""

from itertools import product

import numpy as np
import pytest

from benchmarks import sampling
from benchmarks.suite import judging
from benchmarks.suite.records import Job, Records
from benchmarks.suite.worker import Failed, Overran, Run, Worker, save_data

SECONDS = {"bayesmc": 1, "nutpie": 8, "nutpie_low_rank": 16, "numpyro": 32}
MODEL = "glmm_poisson"


def noise(seed=0, entries=2):
    return np.random.default_rng(seed).normal(size=(4, 250, entries))


class Bench:
    """The runner over engines that all give the same draws, unless `faults` has one."""

    def __init__(self, path, capsys):
        self.path, self.capsys, self.faults = path, capsys, {}

    def __call__(self, *arguments, models=(MODEL,)):
        self.ran, self.started = [], []
        common = ["--results", str(self.path), "--seeds", "1", "--models", *models]
        sampling.main([*common, *arguments])
        return self.capsys.readouterr().out

    def worker(bench, engine, folder):
        class Mock(Worker):
            alive = True

            def __init__(self):
                bench.started.append(engine)

            def stop(self):
                self.alive = False

            def run(self, name, seed, cap, form="plain"):
                if name == "first":
                    return None
                fault = bench.faults.get((name, engine), 0)
                if isinstance(fault, BaseException):
                    raise fault
                bench.ran.append((name, engine, form))
                seconds = SECONDS[engine] / (2 if form == "centred" else 1)
                notes = {"warnings": ["funnel"] * (name == "sir")}
                return Run({"x": noise() + fault}, seconds, seconds + 1, seconds + 2, notes)

        return Mock()


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    bench = Bench(tmp_path / "results.jsonl", capsys)
    monkeypatch.setattr(sampling, "Worker", bench.worker)
    monkeypatch.setattr(sampling.data, "load", lambda name: ({}, None))
    monkeypatch.setattr(sampling.compileall, "compile_dir", lambda *_, **__: None)
    return bench


def ratios(report, name=MODEL):
    return [line.split()[-2] for line in report.splitlines() if line.startswith(f"| {name} ")]


def test_likely_forms_run_first_and_a_peer_is_credited_with_its_best(bench):
    report = bench("--no-fresh")
    peers = ["nutpie", "numpyro", "nutpie_low_rank"]
    by_peers = [(MODEL, peer, form) for form in ("non-centred", "centred") for peer in peers]
    assert bench.ran == [(MODEL, "bayesmc", "plain"), *by_peers]
    assert sorted(bench.started) == sorted(SECONDS)
    assert ratios(report) == ["4.0", "4.0", "2.5"]
    assert "5 (centred)" in report and "Not yet run" not in report
    assert ratios(bench()) == ["4.0", "4.0", "2.5", "2.0"]
    assert len(bench.ran) == len(bench.started) == 7


def test_a_run_that_was_killed_goes_on_where_it_stopped(bench):
    bench.faults[MODEL, "numpyro"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        bench("--no-fresh")
    with bench.path.open("a") as file:
        file.write('{"model": "glmm_')
    report = bench("--no-fresh", "--report")
    assert not bench.started and ratios(report)[0] == "8.0"
    assert f"- nutpie, seed 1: {MODEL} (centred)\n" in report
    bench.faults.clear()
    bench("--no-fresh", "--forms", "likeliest")
    assert [engine for _, engine, _ in bench.ran] == ["numpyro", "nutpie_low_rank"]
    assert len(Records(bench.path)) == 4


def test_redoing_an_engine_drops_all_its_seeds_and_keeps_the_others(bench):
    bench("--no-fresh", "--engines", "bayesmc", "nutpie", "--seeds", "1", "2")
    assert ratios(bench("--no-fresh", "--redo", "bayesmc"))[0] == "4.0"
    assert bench.ran == [(MODEL, "bayesmc", "plain")]
    records = Records(bench.path)
    assert len(records) == 5 and Job(MODEL, "bayesmc", "plain", 2) not in records


def test_a_model_on_which_no_peer_converges_is_left_out(bench):
    bench.faults = {
        ("sir", "nutpie"): Overran(),
        ("sir", "nutpie_low_rank"): Failed("no start"),
        ("sir", "numpyro"): np.arange(4.0)[:, None, None],
    }
    report = bench("--no-fresh", "--cap", "10", models=[MODEL, "sir"])
    assert ratios(report, "sir") == ["–"] * 3
    assert ratios(report, "geometric mean of 1 of 2")[0] == "4.0"
    assert "- sir: no peer converged to the right answer within the cap\n" in report
    for words in "no result within 10 s", "failed: no start", "not converged: R-hat":
        assert words in report
    assert "1 of 2 fits by bayesmc finished with no warning" in report
    assert "- sir: funnel in 1 of 1" in report
    bench.faults.clear()
    bench("--no-fresh", "--cap", "10", models=["sir"])
    assert not bench.ran
    bench("--no-fresh", "--cap", "20", models=["sir"])
    assert bench.ran == [("sir", "nutpie", "rk4")]


@pytest.mark.parametrize("peers", [["nutpie"], ["nutpie", "numpyro"]])
def test_a_wrong_answer_is_a_loss_however_many_seeds_repeat_it(bench, peers):
    bench.faults[MODEL, "bayesmc"] = 0.5
    bench("--no-fresh", "--engines", "bayesmc", "--seeds", "1", "2", "3")
    report = bench("--no-fresh", "--engines", *peers, "--forms", "likeliest")
    assert f"- {MODEL}: a loss" in report and "geometric mean" not in report
    assert report.count("not right") == (4 if len(peers) == 1 else 3)


@pytest.mark.parametrize("name, key", [("kidiq", "mean"), ("sir", "q95")])
def test_a_reference_overrules_engines_that_agree(name, key):
    def objection(offset):
        reference = {"x[2]": {key: {"mean": 0, "q95": 1.645}[key] + offset}}
        record = judging.summarise(name, {"x": noise()}, reference)
        record |= {"engine": "bayesmc", "form": "plain"}
        return judging.objection(record, [record])

    assert objection(0) is None
    assert f"the {key} of x[2]" in objection(0.7)


def test_many_entries_with_no_mean_are_still_right():
    runs = []
    for seed, engine in enumerate(SECONDS):
        draws = {"x": np.abs(np.random.default_rng(seed).standard_cauchy((4, 1000, 120)))}
        runs.append(judging.summarise("sir", draws, None) | {"engine": engine, "form": "plain"})
    assert [judging.objection(run, runs) for run in runs] == [None] * 4


def test_a_biased_form_does_not_outvote_the_same_engines_sound_one():
    runs = []
    for seed, (engine, form) in enumerate(product(["nutpie", "numpyro"], ["sound", "biased"])):
        x = np.random.default_rng(seed).normal(size=(4, 1000))
        x = x if form == "sound" else x[:, :500].repeat(2, axis=1) + 0.8
        runs.append(judging.summarise("sir", {"x": x}, None) | {"engine": engine, "form": form})
    assert [judging.objection(run, runs) is None for run in runs] == [True, False] * 2


@pytest.mark.arviz
def test_the_screened_diagnostics_are_arvizs_over_all_entries():
    import arviz as az

    x = noise(entries=40)
    found = judging.summarise("sir", {"x": x}, None)
    each = x.transpose(2, 0, 1)
    assert found["r_hat"] == max(map(az.rhat, each))
    assert found["ess_bulk"] == min(az.ess(draws, method="bulk") for draws in each)
    assert found["ess_tail"] == min(az.ess(d, method="tail", prob=(0.05, 0.95)) for d in each)
    x[..., 7] = 1.0
    assert not judging.converged(judging.summarise("sir", {"x": x}, None) | {"status": "finished"})


def test_a_worker_outlives_an_error_and_not_its_cap(tmp_path):
    save_data(tmp_path, "first", sampling.FIRST_DATA)
    with Worker("absent", tmp_path) as worker:
        with pytest.raises(Failed, match="with_absent"):
            worker.run("first", 1, cap=60)
        assert worker.alive
    with Worker("bayesmc", tmp_path) as worker:
        with pytest.raises(Overran):
            worker.run("first", 1, cap=0)
        assert not worker.alive
