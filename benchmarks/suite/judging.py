"""What is kept of a run's draws, and whether the run converged and is right."""

from collections import defaultdict

import numpy as np

from . import hard
from .records import FINISHED

R_HAT_LIMIT = 1.05
REFERENCE_DRAWS = 10_000
QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
WINDOW = 0.025  # of probability on each side of a quantile, over which its density is estimated
BY_ARVIZ = 8  # of the worst entries by each diagnostic
ERRORS, ERRORS_AMONG_MANY, MANY = 5, 6, 100  # chance alone goes further among many entries


def entries(draws):
    """The label of every scalar that is judged, and an array ``(chain, draw, entry)`` of them."""
    labels, columns = [], []
    for name, values in sorted(draws.items()):
        if name in hard.CHOLESKY_FACTORS:
            values = values[..., *np.tril_indices(values.shape[-1], -1)]
        columns.append(values.reshape(*values.shape[:2], -1))
        size = columns[-1].shape[2]
        labels += [f"{name}[{i + 1}]" for i in range(size)] if values.ndim > 2 else [name]
    return labels, np.concatenate(columns, axis=2)


def worst_diagnostics(labels, x):
    """The largest R-hat and the least ESS, by ArviZ, each with its entry.

    ArviZ takes a minute on four thousand entries. So bayesmc's quicker code for the same
    definitions finds the worst few, and ArviZ measures those.
    """
    import arviz as az

    from bayesmc.results.diagnostics import diagnose

    screened = diagnose(x)
    measures = {
        "r_hat": (-1, az.rhat),
        "ess_bulk": (1, lambda draws: az.ess(draws, method="bulk")),
        "ess_tail": (1, lambda draws: az.ess(draws, method="tail", prob=(0.05, 0.95))),
    }
    worst = {}
    for key, (sign, measure) in measures.items():
        merit = sign * getattr(screened, key)
        if np.isnan(merit).any():  # an entry that never moved, or is not finite
            worst[key], worst[f"{key}_at"] = np.nan, labels[np.isnan(merit).argmax()]
            continue
        figures = {labels[i]: float(measure(x[..., i])) for i in np.argsort(merit)[:BY_ARVIZ]}
        label = min(figures, key=lambda label: sign * figures[label])
        worst[key], worst[f"{key}_at"] = figures[label], label
    return worst


def moments(x):
    """For each statistic: its values, its error from one independent draw, and its ESS."""
    from bayesmc.results.diagnostics import ess_mean

    mean, sd = x.mean((0, 1)), x.std((0, 1))
    squares = (x - mean) ** 2
    return {
        "mean": (mean, sd, ess_mean(x)),
        "sd": (sd, squares.std((0, 1)) / (2 * sd), ess_mean(squares)),
    }


def quantiles(x):
    """As `moments`. Several hard posteriors have no variance, and some no mean."""
    from bayesmc.results.diagnostics import ess_mean

    ordered = np.sort(x.reshape(-1, x.shape[2]).T)
    statistics = {}
    for key, p in QUANTILES.items():
        low, value, high = (
            ordered[:, round(len(ordered.T) * (p + d))] for d in (-WINDOW, 0, WINDOW)
        )
        unit_error = np.sqrt(p * (1 - p)) * (high - low) / (2 * WINDOW)
        statistics[key] = (value, unit_error, ess_mean((x <= value).astype(float)))
    return statistics


def summarise(name, draws, reference):
    """The fields of a record that describe its draws."""
    labels, x = entries(draws)
    summary = worst_diagnostics(labels, x)
    if not summary["r_hat"] < R_HAT_LIMIT:
        return summary
    statistics = (quantiles if name in hard.FORMS else moments)(x)
    as_lists = {key: np.array(arrays).tolist() for key, arrays in statistics.items()}
    return summary | {"labels": labels, "statistics": as_lists, "reference": reference}


def converged(record):
    return record["status"] == FINISHED and record.get("r_hat", np.nan) < R_HAT_LIMIT


def objection(record, runs):
    """Why a converged run is not right, or None. `runs` are all the converged runs of its model.

    The truth is the reference where there is one. Elsewhere it is the median over the engines, so
    that more seeds bring no more votes. An engine votes in the form that mixes best, since the
    other may be biased. Of two engines, each is compared with the other.
    """
    labels, reference = record["labels"], record["reference"] or {}
    if any(run["labels"] != labels for run in runs):
        return "the runs name different unknowns"
    limit = ERRORS if len(labels) <= MANY else ERRORS_AMONG_MANY
    forms = {run["engine"]: run["form"] for run in sorted(runs, key=lambda run: run["ess_bulk"])}
    runs = [run for run in runs if run["form"] == forms[run["engine"]]]
    for key, statistic in record["statistics"].items():
        value, unit_error, ess = np.array(statistic)
        by_engine = defaultdict(list)
        for run in runs:
            by_engine[run["engine"]].append(run["statistics"][key])
        if len(by_engine) == 2:
            del by_engine[record["engine"]]
        votes = np.array([np.median(each, axis=0) for each in by_engine.values()])
        truth, usual_unit_error, usual_ess = np.median(votes, axis=0)
        truth_ess = usual_ess * max(1, len(votes) * 2 / np.pi)  # the efficiency of a median
        published = np.array([reference.get(label, {}).get(key, np.nan) for label in labels])
        truth = np.where(np.isnan(published), truth, published)
        truth_ess = np.where(np.isnan(published), truth_ess, REFERENCE_DRAWS)
        # A run that chances to fall short in a tail also understates its error there.
        error = np.maximum(unit_error, usual_unit_error) * np.sqrt(1 / ess + 1 / truth_ess)
        distance = np.nan_to_num(np.abs(value - truth) / error, nan=np.inf)
        if distance.max() > limit:
            return f"the {key} of {labels[distance.argmax()]} is {distance.max():.1f} errors off"
    return None
