"""Eight schools (Rubin, 1981): does the effect of coaching differ from school to school?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayesmc as bm

EFFECT = np.array([28, 8, -3, 7, -1, 1, 18, 12])
ERROR = np.array([15, 10, 16, 11, 9, 11, 10, 18])


@bm.model
def schools(m, effect, error, pooled=False):
    m.coords(school=list("ABCDEFGH"))
    theta = mu = m.prior("mu", bm.Normal(0, 5))
    if not pooled:
        tau = m.prior("tau", bm.HalfCauchy(5))
        theta = m.prior("theta", bm.Normal(mu, tau), dims="school")
    m.observe("effect", bm.Normal(theta, error), effect, dims="school")


def plot(fit, folder=Path("output")):
    theta = fit.posterior["theta"]
    low, middle, high = theta.quantile([0.05, 0.5, 0.95], ("chain", "draw")).to_numpy()
    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    axes.plot(theta["school"], EFFECT, "kx", label="the school's own estimate")
    spans = [middle - low, high - middle]
    axes.errorbar(theta["school"], middle, spans, fmt="o", label="posterior median, 90% interval")
    axes.set(xlabel="school", ylabel="effect of coaching")
    axes.legend()
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "eight_schools.png", dpi=120)
    plt.close(figure)


def main():
    model = schools(EFFECT, ERROR)
    fit = bm.sample(model, seed=1)
    print(fit.summary())
    print("\nP(school A beats school C) =", fit.expect(lambda d: d["theta"][0] > d["theta"][2]))
    models = {"effects differ": model, "one effect": schools(EFFECT, ERROR, pooled=True)}
    print("", bm.compare(models, seed=1), sep="\n")
    plot(fit)


if __name__ == "__main__":
    main()
