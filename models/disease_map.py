"""A disease map: counts by region, with risks that neighbours share.

The model is BYM2 (Riebler and others, 2016), in which `share` of the variance of the log risks is
spatial. The regions form a grid, and the counts are simulated with one area of high risk.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import bayesmc as bm

SIDE = 10


@bm.model
def risks(m, adjacency, expected, cases=None):
    # So scaled, the spatial field has a typical variance of one on any map.
    laplacian = sparse.csgraph.laplacian(adjacency).toarray()
    scale = np.exp(-np.log(np.diag(np.linalg.pinv(laplacian))).mean() / 2)
    spatial = m.prior("spatial", bm.ICAR(adjacency, scale))
    local = m.prior("local", bm.Normal(), shape=len(expected))
    sigma, share = m.prior("sigma", bm.HalfNormal(1)), m.prior("share", bm.Beta(1, 1))
    effect = sigma * (np.sqrt(share) * spatial + np.sqrt(1 - share) * local)
    risk = m.deterministic("risk", np.exp(m.prior("intercept", bm.Normal(0, 1)) + effect))
    m.observe("cases", bm.Poisson(expected * risk), cases)


def simulated():
    rng = np.random.default_rng(0)
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(SIDE, SIDE))
    row, column = np.divmod(np.arange(SIDE**2), SIDE)
    risk = np.exp(np.exp(-((row - 3) ** 2 + (column - 6) ** 2) / 8) + rng.normal(0, 0.15, SIDE**2))
    expected = rng.gamma(4, 4, SIDE**2)
    return sparse.kronsum(line, line), expected, rng.poisson(expected * risk)


def plot(ratio, fit, folder=Path("output")):
    smoothed = fit.posterior["risk"].mean(("chain", "draw")).to_numpy()
    maps = {"cases / expected": ratio, "posterior mean risk": smoothed}
    figure, panels = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
    for axes, (title, values) in zip(panels, maps.items(), strict=True):
        image = axes.imshow(values.reshape(SIDE, SIDE), vmin=0.5, vmax=3)
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(image, ax=panels, extend="both")
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "disease_map.png", dpi=120)
    plt.close(figure)


def main():
    adjacency, expected, cases = simulated()
    fit = bm.sample(risks(adjacency, expected, cases), seed=1)
    print(fit, fit.summary(["intercept", "sigma", "share"]), sep="\n\n")
    raised = (fit.posterior["risk"] > 1.5).mean(("chain", "draw")).to_numpy()
    print("\nThe probability, in percent, that a region's relative risk is over 1.5:")
    print(np.round(100 * raised).astype(int).reshape(SIDE, SIDE))
    plot(cases / expected, fit)


if __name__ == "__main__":
    main()
