"""The report of one suite, from whatever records there are."""

import statistics
from collections import Counter, defaultdict

import numpy as np

from benchmarks.report import print_table

from .hard import PLAIN
from .judging import R_HAT_LIMIT, converged, objection
from .records import FAILED, FINISHED, OVERRAN

OURS = "bayesmc"
PEERS = {"nutpie": "nutpie", "nutpie_low_rank": "nutpie, low-rank", "numpyro": "NumPyro"}
ENGINES = (OURS, *PEERS)
RATES = {"Bulk ESS per second": "ess_bulk", "Tail ESS per second": "ess_tail"}
LIVE, WHOLE = "Declaration to posterior, seconds", "Whole process, seconds"


def verdicts(records, names):
    """For each live run of these models, why it does not count, or None."""
    live = {job: record for job, record in records.items() if job.model in names and not job.fresh}
    reasons = {}
    for job, record in live.items():
        if record["status"] == OVERRAN:
            reasons[job] = f"no result within {record['cap']:g} s"
        elif record["status"] == FAILED:
            reasons[job] = f"failed: {record['error']}"
        elif not converged(record):
            reasons[job] = f"not converged: R-hat {record['r_hat']:.3g} at {record['r_hat_at']}"
        else:
            runs = [run for run in live.values() if run["model"] == job.model and converged(run)]
            reasons[job] = (found := objection(record, runs)) and f"not right: {found}"
    return reasons


def figure(records, job, title):
    if title in RATES:
        return records[job][RATES[title]] / records[job]["sampling"]
    if title == LIVE:
        return records[job]["total"]
    return records.get(job._replace(fresh=True), {}).get("since_start")


def best_forms(records, counted, title):
    """(model, engine) -> the median over the seeds in its best form, and that form."""
    figures = defaultdict(lambda: defaultdict(list))
    for job in counted:
        if (value := figure(records, job, title)) is not None:
            figures[job.model, job.engine][job.form].append(value)
    best = max if title in RATES else min
    return {
        key: best((np.median(values), form) for form, values in by_form.items())
        for key, by_form in figures.items()
    }


def cell(value, form):
    number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return number if form == PLAIN else f"{number} ({form})"


def print_measure(suite, title, names, figures):
    rows, ratios = [], []
    for name in names:
        peers = [figures[name, peer][0] for peer in PEERS if (name, peer) in figures]
        ratio = "–"
        if peers and (name, OURS) in figures:
            ours = figures[name, OURS][0]
            ratios.append(ours / max(peers) if title in RATES else min(peers) / ours)
            ratio = f"{ratios[-1]:.1f}" if ratios[-1] >= 1 else f"{ratios[-1]:.2g}"
        cells = [cell(*figures[name, e]) if (name, e) in figures else "–" for e in ENGINES]
        rows.append([name, *cells, ratio])
    if ratios:
        blanks, mean = [""] * len(ENGINES), statistics.geometric_mean(ratios)
        rows.append([f"geometric mean of {len(ratios)} of {len(names)}", *blanks, f"{mean:.1f}"])
        rows.append(
            ["least", *blanks, f"{min(ratios):.2g}" if min(ratios) < 1 else f"{min(ratios):.1f}"]
        )
    header = ["model", OURS, *PEERS.values(), "times the best peer"]
    print_table(f"{title}, {suite} suite", header, rows)


def print_list(title, lines):
    if lines:
        print(f"\n{title}\n", *(f"- {line}" for line in lines), sep="\n")


def print_warnings(records, reasons, names):
    ours = [job for job in reasons if job.engine == OURS]
    if not ours:
        return
    fits = [job for job in ours if records[job]["status"] == FINISHED]
    quiet = sum(not records[job]["warnings"] for job in fits)
    lines = []
    for name in names:
        own = [records[job]["warnings"] for job in fits if job.model == name]
        if kinds := Counter(kind for warnings in own for kind in warnings):
            counts = ", ".join(f"{kind} in {count}" for kind, count in kinds.most_common())
            lines.append(f"{name}: {counts} of {len(own)}")
    print(f"\n{quiet} of {len(ours)} fits by bayesmc finished with no warning.")
    print_list("Its warnings:", lines)


def left_out(name, reasons, missing):
    """Why a model has no ratio, if it has none."""

    def lack(engines, who, fell_short):
        tried = [job for job in reasons if job.model == name and job.engine in engines]
        if any(reasons[job] is None for job in tried):
            return None
        if not tried:
            return f"not yet run by {who}"
        more = any(job.model == name and job.engine in engines for job in missing)
        return fell_short + " so far" * more

    lacks = (
        lack([OURS], OURS, "a loss, since no run of bayesmc counted"),
        lack(PEERS, "any peer", "no peer converged to the right answer within the cap"),
    )
    return "; ".join(filter(None, lacks))


def print_missing(missing):
    groups = defaultdict(lambda: defaultdict(list))
    for job in missing:
        model = job.model if job.form == PLAIN else f"{job.model} ({job.form})"
        groups[job.engine + ", whole process" * job.fresh][model].append(job.seed)
    lines = []
    for engine, seeds_of in groups.items():
        for seeds in sorted(set(map(tuple, seeds_of.values()))):
            models = [model for model, own in seeds_of.items() if tuple(own) == seeds]
            lines.append(f"{engine}, seed {' '.join(map(str, seeds))}: {', '.join(models)}")
    print_list("Not yet run:", lines)


def report(suite, names, records, missing):
    """`missing` are the jobs that a whole run would still do."""
    reasons = verdicts(records, names)
    counted = [job for job, reason in reasons.items() if reason is None]
    for title in (*RATES, LIVE, WHOLE):
        if figures := best_forms(records, counted, title):
            print_measure(suite, title, names, figures)
    print(f"\nA run counts if every R-hat is under {R_HAT_LIMIT} and its answer is right.")
    print_warnings(records, reasons, names)
    causes = {name: left_out(name, reasons, missing) for name in names}
    print_list("Left out of the means:", [f"{name}: {why}" for name, why in causes.items() if why])
    uncounted = {job: why for job, why in reasons.items() if why}
    for job, record in records.items():
        if job.model in names and job.fresh and record["status"] != FINISHED:
            uncounted[job] = f"{record['status']} as a whole process"
    print_list(
        "Runs that do not count:",
        [
            f"{j.model}, {j.engine}, {j.form}, seed {j.seed}: {uncounted[j]}"
            for j in sorted(uncounted)
        ],
    )
    print_missing([job for job in missing if job.model in names])
