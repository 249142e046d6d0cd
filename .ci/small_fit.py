"""A regression is sampled, held to its exact posterior and evidence, saved and opened."""

import platform
import tempfile
import warnings

import numpy as np
from scipy import stats

import bayesmc as bm

warnings.simplefilter("error", bm.ReliabilityWarning)


@bm.model
def regression(m, X, y):
    beta = m.prior("beta", bm.Normal(0, 1), shape=X.shape[1])
    m.observe("y", bm.Normal(X @ beta, 1), y)


rng = np.random.default_rng(0)
X = rng.normal(size=(50, 3))
y = X @ [1.0, -0.5, 0.0] + rng.normal(size=50)
cov = np.linalg.inv(X.T @ X + np.eye(3))
mean = cov @ X.T @ y

fit = bm.sample(regression(X, y), transform=False, seed=1, progress=True)
for moment, exact in [
    (lambda d: d["beta"], mean),
    (lambda d: (d["beta"] - mean) ** 2, np.diag(cov)),
]:
    estimate = fit.expect(moment)
    assert np.all(np.abs(estimate.value - exact) < 5 * estimate.stderr), (estimate, exact)

log_evidence = stats.multivariate_normal(cov=X @ X.T + np.eye(50)).logpdf(y)
found = bm.laplace(regression(X, y), transform=False, seed=1).log_evidence.value
assert abs(found - log_evidence) < 1e-6, (found, log_evidence)

with tempfile.TemporaryDirectory() as folder:
    fit.save(f"{folder}/fit.nc")
    assert bm.load(f"{folder}/fit.nc").posterior.identical(fit.posterior)
print(f"the small fit is right on {platform.machine()} with Python {platform.python_version()}")
