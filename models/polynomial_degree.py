"""The degree of a polynomial, chosen by evidence and by BIC.

The data come from a cubic. The likelihood rises with every term added; the evidence charges for
each term by how much of its prior the data rule out, and BIC by ln n.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import legendre

import bayesmc as bm


@bm.model
def polynomial(m, x, y, degree):
    basis = legendre.legvander(x, degree)
    coefficients = m.prior("coefficients", bm.Normal(0, 2), shape=degree + 1)
    noise = m.prior("noise", bm.HalfNormal(1))
    m.observe("y", bm.Normal(basis @ coefficients, noise), y)


def plot(table, folder=Path("output")):
    figure = bm.plot_compare(table.rename(index="degree {}".format)).figure
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "polynomial_degree.png", dpi=120)
    plt.close(figure)


def main():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 60)
    y = 1 - 2 * x + 0.5 * x**2 + 3 * x**3 + rng.normal(0, 0.3, len(x))

    models = {degree: polynomial(x, y, degree) for degree in range(7)}
    table = bm.compare(models, seed=1)
    print(table.rename_axis("degree"))
    print(f"\nThe evidence chooses degree {table.index[0]}, and BIC {table['bic'].idxmin()}.")

    # Just past the data, the doubt about the degree matters.
    fits = {degree: bm.importance(model, seed=1) for degree, model in models.items()}
    beyond = {degree: polynomial(np.array([1.2]), None, degree) for degree in models}
    draws = bm.predict_averaged(table, fits, beyond, seed=1)["y"]
    print(f"Averaged over degrees, y at x = 1.2 is {draws.mean():.2f} with sd {draws.std():.2f}.")
    plot(table)


if __name__ == "__main__":
    main()
