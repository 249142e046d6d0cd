"""Population pharmacokinetics: an oral dose, and elimination that saturates.

The drug passes from the gut to the blood, and leaves it at a Michaelis–Menten rate, so there is no
closed form. Each subject has rates and sampling times of their own, and all are solved in one call.
The trial is simulated, so that the fit can be set beside the truth.
"""

import numpy as np

import bayesmc as bm

SUBJECTS, HALF_SATURATION = 8, 2.0  # the second in mg/L
TRUTH = {"absorption": 1.2, "capacity": 0.9, "volume": 30.0}  # in 1/h, mg/L/h and L


def concentrations(dose, hours, absorption, capacity, volume):
    """`hours` has a column for each subject, as the result has."""

    def rates(y, t):
        gut, blood = y
        cleared = capacity * blood / (HALF_SATURATION + blood)
        return [-absorption * gut, absorption * gut / volume - cleared]

    times = np.vstack([np.zeros(len(dose)), hours])
    return bm.odeint(rates, [dose, 0], times, method="adaptive")[1:, 1]


@bm.model
def trial(m, dose, hours, measured):
    m.coords(quantity=list(TRUTH))
    typical = m.prior("typical", bm.LogNormal(np.log([1, 1, 40]), 0.7), dims="quantity")
    spread = m.prior("spread", bm.LogNormal(np.log(0.3), 0.5), dims="quantity")
    effects = m.prior("effects", bm.Normal(0, spread), shape=(len(dose), 3))
    expected = concentrations(dose, hours, *(typical * np.exp(effects)).T)
    m.observe("measured", bm.Normal(expected, m.prior("noise", bm.HalfNormal(0.5))), measured)


def simulated():
    rng = np.random.default_rng(0)
    dose = rng.choice([200.0, 400.0], SUBJECTS)
    hours = np.array([[0.5, 1, 2, 4, 7, 12]]).T * rng.uniform(0.85, 1.15, (6, SUBJECTS))
    own = [value * rng.lognormal(0, 0.25, SUBJECTS) for value in TRUTH.values()]
    return dose, hours, rng.normal(concentrations(dose, hours, *own), 0.3)


def main():
    fit = bm.sample(trial(*simulated()), draws=600, seed=1)
    print(fit, "\n")
    print(fit.summary("typical").assign(truth=list(TRUTH.values())))


if __name__ == "__main__":
    main()
