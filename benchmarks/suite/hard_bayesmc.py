"""The hard suite for bayesmc: the models of ``../shared/cases``, on data that are already read."""

from unittest.mock import patch

import numpy as np
import pandas as pd

import bayesmc as bm

from . import hard
from .data import TABLES, cases

exact, written = cases("exact"), cases("hard")


@bm.model
def kronecker_gp(m, d):
    x = d["x1"]
    var1, bw1 = m.prior("var1", bm.LogNormal(0, 1)), m.prior("bw1", bm.HalfCauchy(2.5))
    L = m.prior("L", bm.LKJCholesky(d["n2"], 2))
    sigma1 = m.prior("sigma1", bm.Truncated(bm.LogNormal(0, 1), low=1e-5))
    K = var1 * np.exp(-bw1 * (x[:, None] - x) ** 2) + 1e-5 * np.eye(len(x))
    m.observe("y", bm.MatrixNormal(0, L @ L.T, K, noise=np.sqrt(sigma1)), d["y"])


@bm.model
def theophylline(m, d):
    """All subjects in one adaptive solution, since the default fixed steps are too long here."""
    times, concentration, dose = hard.theophylline_columns(d)
    typical = m.prior("typical", bm.Normal([0.4, -2.5, -0.7], 1))
    spread = m.prior("spread", bm.HalfNormal(0.5), shape=3)
    ka, ke, volume = np.exp(typical + spread * m.prior("z", bm.Normal(), shape=(12, 3))).T
    y = bm.odeint(hard.absorption_slope, [dose, 0], times, (ka, ke), method="adaptive")
    m.observe("c", bm.Normal(y[:, 1] / volume, m.prior("s", bm.HalfNormal(1))), concentration)


REWRITTEN = {"kronecker_gp": kronecker_gp, "theophylline": theophylline}


def as_written(name, data):
    if name not in TABLES:
        return getattr(written, name)(data)
    table = pd.DataFrame(data)
    if name == "air_passengers":  # without the quadrature for its exact answer
        with patch.multiple(exact, rdata=lambda *_: table, integrate=lambda *_: ()):
            return exact.PROBLEMS[name]()[0]
    with patch.object(written, "rdata", lambda *_: table):
        return written.SUITE[name]()


def declare(name, data):
    return REWRITTEN[name](data) if name in REWRITTEN else as_written(name, data)
