"""A stochastic epidemic, which is easy to simulate and has no tractable likelihood.

In a school of 400, each case infects others at `r0 / duration` a day while all are susceptible,
and recovers after `duration` days on average. Only the number ill each morning is seen. The
outbreak here is itself simulated, so that the fit can be set beside the truth.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bayesmc as bm

PUPILS, FIRST_CASES, DAYS = 400, 3, np.arange(1, 21)
TRUTH = {"r0": 3.0, "duration": 2.5}


def outbreaks(rng, r0, duration):
    """The number ill on each day, by Gillespie's algorithm, for each pair of values."""
    school = bm.mc.Reactions(
        {"S + I -> 2 I": r0 / duration / PUPILS, "I ->": 1 / duration},
        start={"S": PUPILS - FIRST_CASES, "I": FIRST_CASES},
        times=DAYS,
    )
    return school.sample(np.size(r0), seed=rng)[:, :, 1]


@bm.model
def epidemic(m, ill):
    m.coords(day=DAYS)
    r0 = m.prior("r0", bm.LogNormal(np.log(2), 0.6))
    duration = m.prior("duration", bm.LogNormal(np.log(3), 0.6))
    m.observe("ill", bm.Simulator(outbreaks, r0, duration, vectorized=True), ill, dims="day")


def curve_shape(ill):
    """Peak, area, centre and width of each curve. Chance mostly shifts it, and spares the rest."""
    area = ill.sum(axis=1) + 1
    centre = ill @ DAYS / area
    width = np.sqrt(np.maximum(ill @ DAYS**2 / area - centre**2, 0))
    return np.log1p(ill.max(axis=1)), np.log(area), centre, width


def plot(ill, low, high, folder=Path("output")):
    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    axes.fill_between(DAYS, low, high, alpha=0.25, label="90% predictive interval")
    axes.plot(DAYS, ill, "k.", label="observed")
    axes.set(xlabel="day", ylabel="pupils ill", xticks=DAYS[::2])
    axes.legend()
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "epidemic.png", dpi=120)
    plt.close(figure)


def main():
    ill = outbreaks(np.random.default_rng(1), **TRUTH)[0]
    fit = bm.abc(epidemic(ill), summary=curve_shape, vectorized=True, particles=500, seed=1)
    print(fit, "\n")
    print(fit.summary().assign(truth=TRUTH), "\n")
    low, high = fit.predict(seed=1)["ill"].quantile([0.05, 0.95], ["chain", "draw"]).values
    covered = np.sum((low <= ill) & (ill <= high))
    print(f"The 90% predictive interval holds the count on {covered} of {len(DAYS)} days.")
    plot(ill, low, high)


if __name__ == "__main__":
    main()
