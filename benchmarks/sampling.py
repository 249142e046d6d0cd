"""bayesmc beside PyMC with nutpie and NumPyro: efficiency, and time from model to posterior.

Every engine draws 4 chains of 1,000 in float64 after its default warm-up. Each model is fitted
twice per seed: in a live process that has already fitted other models, and in a new one. Each run
is added to a results file as it ends, and the same command goes on from where it stopped.
"""

import argparse
import compileall
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks.suite import data, hard
from benchmarks.suite.judging import converged, summarise
from benchmarks.suite.records import FAILED, FINISHED, OVERRAN, Job, Records
from benchmarks.suite.tables import ENGINES, OURS, report
from benchmarks.suite.worker import Failed, Overran, Worker, save_data

ROOT = Path(__file__).parents[1]
SUITES = {"hard": tuple(hard.FORMS), "easy": data.NAMES}
CAPS = {"hard": 300, "easy": 60}
FIRST_DATA = {"y": np.linspace(-1, 2, 30)}
FIRST_CAP = 600


def schedule(names, engines, seeds, fresh):
    """Every job, with those first that tell most, so that a run cut short is still of use."""
    ranked = []
    for name in names:
        for engine in engines:
            for place, form in enumerate(hard.forms(name, engine)):
                stage = (engine != OURS, place > 0, engine == "nutpie_low_rank", place)
                ranked.append((stage, name, engine, form))
    ranked.sort(key=lambda entry: entry[0])
    return [
        Job(name, engine, form, seed, is_fresh)
        for is_fresh in ([False, True] if fresh else [False])
        for seed in seeds
        for _, name, engine, form in ranked
    ]


def is_due(job, records, cap):
    """A new process is timed only where the live run converged."""
    live = records.get(job._replace(fresh=False))
    if job.fresh and not (live and converged(live)):
        return False
    return not records.settles(job, cap)


def reference_of(name, records):
    """The published or exact summaries. An exact one takes seconds, so a recorded one serves."""
    if name != "air_passengers":
        return data.load(name)[1]
    known = (record.get("reference") for job, record in records.items() if job.model == name)
    return next(filter(None, known), None) or data.cases("exact").PROBLEMS[name]()[2]


def measure(jobs, records, cap_of, folder):
    """Run the jobs that are due. Within a seed, an engine's process lasts until it overruns."""
    save_data(folder, "first", FIRST_DATA)

    @cache
    def set_up(name):
        save_data(folder, name, data.load(name)[0])
        return reference_of(name, records)

    def run(job, live, workers):
        reference, cap = set_up(job.model), cap_of(job)
        if job.fresh:
            with Worker(job.engine, folder) as worker:
                return {"since_start": worker.run(job.model, job.seed, cap, job.form).since_start}
        if job.engine not in live or not live[job.engine].alive:
            live[job.engine] = workers.enter_context(Worker(job.engine, folder))
            try:
                live[job.engine].run("first", job.seed, FIRST_CAP)
            except (Failed, Overran) as error:
                sys.exit(f"{job.engine} cannot fit the simplest model: {error!r}")
        done = live[job.engine].run(job.model, job.seed, cap, job.form)
        times = {"sampling": done.sampling, "total": done.total}
        return times | done.notes | summarise(job.model, done.draws, reference)

    # A process that has fitted a model may remember its code, so each seed gets new ones.
    for _, group in groupby(jobs, lambda job: (job.fresh, job.seed)):
        with ExitStack() as workers:
            live = {}
            for job in group:
                if not is_due(job, records, cap_of(job)):
                    continue
                try:
                    records.add(job, FINISHED, **run(job, live, workers))
                except Overran:
                    records.add(job, OVERRAN, cap=cap_of(job))
                except Failed as error:
                    records.add(job, FAILED, error=str(error))
                print(progress(records[job]), file=sys.stderr, flush=True)


def progress(record):
    fields = "sampling total since_start ess_bulk ess_tail r_hat divergences warnings cap error"
    shown = {key: record[key] for key in fields.split() if key in record}
    figures = (f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in shown.items())
    return "{model}, {engine}, {form}, seed {seed}: {status}; ".format(**record) + ", ".join(
        figures
    )


def parse(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    forms = sorted({hard.PLAIN}.union(*hard.FORMS.values()))
    add("--suite", choices=SUITES, help="by default, both")
    add("--models", nargs="+", choices=[*SUITES["hard"], *SUITES["easy"]], metavar="MODEL")
    add("--engines", nargs="+", choices=ENGINES, default=ENGINES, help="those to run")
    add("--forms", nargs="+", choices=["likeliest", *forms], help="those to run, of the peers'")
    add("--seeds", nargs="+", type=int, default=[1, 2, 3])
    add("--cap", type=float, help=f"seconds for one run, compiling included; by default {CAPS}")
    add("--results", type=Path, default=ROOT / "output" / "sampling.jsonl")
    add("--no-fresh", action="store_true", help="skip the runs that time a whole process")
    alone = parser.add_mutually_exclusive_group().add_argument
    alone("--redo", choices=ENGINES, help="drop its runs of these models, and run it alone")
    alone("--report", action="store_true", help="run nothing")
    options = parser.parse_args(arguments)
    options.suite_of = {
        name: suite
        for suite, names in SUITES.items()
        for name in names
        if options.suite in (None, suite) and name in (options.models or names)
    }
    if strays := set(options.models or ()) - set(options.suite_of):
        parser.error(f"not in the {options.suite} suite: {', '.join(sorted(strays))}")
    return options


def main(arguments=None):
    options = parse(arguments)
    records, suite_of = Records(options.results), options.suite_of
    engines = [options.redo] if options.redo else options.engines

    def cap_of(job):
        return (options.cap or CAPS[suite_of[job.model]]) * (2 if job.fresh else 1)

    def is_chosen(job):
        forms = hard.forms(job.model, job.engine)
        words = {job.form, "likeliest"} if job.form == forms[0] else {job.form}
        in_form = not options.forms or job.engine == OURS or words & set(options.forms)
        return job.engine in engines and in_form

    jobs = schedule(suite_of, ENGINES, options.seeds, fresh=not options.no_fresh)
    if options.redo:
        records.drop(lambda job: job.model in suite_of and is_chosen(job))
    if not options.report:
        for package in ("bayesmc", "benchmarks"):
            compileall.compile_dir(ROOT / package, quiet=1)
        with tempfile.TemporaryDirectory() as folder:
            measure(filter(is_chosen, jobs), records, cap_of, folder)
    missing = [job for job in jobs if is_due(job, records, cap=0)]
    for suite in SUITES:
        if names := [name for name in suite_of if suite_of[name] == suite]:
            report(suite, names, records, missing)


if __name__ == "__main__":
    main()
