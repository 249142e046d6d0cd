"""What the engines share of the hard suite: its models' forms, starting values and equations.

A peer's model has every continuous unknown of bayesmc's, under the same name, as a variable or as
a function of others. The names of those others start with `AUXILIARY`, and they are not judged.
"""

import numpy as np

AUXILIARY = "aux_"
PLAIN, CENTRED, NON_CENTRED, MIXED = "plain", "centred", "non-centred", "mixed"
FIXED_STEPS, ADAPTIVE = "rk4", "adaptive"

# The forms in which the peers get each model. The one that is likelier to be better is first.
FORMS = {
    "eight_schools_centered": (NON_CENTRED, CENTRED),
    "glmm_poisson": (NON_CENTRED, CENTRED),
    "dogs_nonhierarchical": (NON_CENTRED, CENTRED),
    "one_comp_mm_elim_abs": (FIXED_STEPS, ADAPTIVE),
    "sir": (FIXED_STEPS, ADAPTIVE),
    "hmm_gaussian": (PLAIN,),
    "mth_discrete": (NON_CENTRED, CENTRED),
    "theophylline": (CENTRED, NON_CENTRED),
    "accel_gp": (NON_CENTRED, CENTRED),
    "uk_drivers": (NON_CENTRED, CENTRED),
    "air_passengers": (MIXED, NON_CENTRED, CENTRED),
    "volatility": (NON_CENTRED, CENTRED),
    "bym2_offset_only": (NON_CENTRED, CENTRED),
    "logistic_regression_rhs": (NON_CENTRED, CENTRED),
    "kronecker_gp": (PLAIN,),
    "election88_full": (NON_CENTRED, CENTRED),
    "ratings": (CENTRED, NON_CENTRED),
}
# Their entries on and above the diagonal are constant, or follow from the rest.
CHOLESKY_FACTORS = ("L", "L_logit_ab")
ELECTION_GROUPS = {"a": "age", "b": "edu", "c": "age_edu", "d": "state", "e": "region_full"}
SUBSTEPS = 4  # between one time and the next, as in `bayesmc.odeint`
# Four steps over theophylline's last twelve hours are unstable. These are stable for ka up to 18.
THEOPHYLLINE_STEP = 0.15


def forms(name, engine):
    """PyMC's adaptive solver calls SciPy through Python, so it gets only compiled fixed steps."""
    if engine == "bayesmc" or name not in FORMS:
        return (PLAIN,)
    return tuple(form for form in FORMS[name] if form != ADAPTIVE or engine == "numpyro")


def starts(name, data):
    """Starting values that a careful user would give a peer. bayesmc gets none."""
    if name == "hmm_gaussian":
        return {"mu": np.quantile(data["y"], (np.arange(data["K"]) + 0.5) / data["K"])}
    if name == "sir":  # at the prior medians there is no epidemic, and the counts have no chance
        return {"beta": 1.0, "gamma": 0.25, "xi": 10.0, "delta": 0.5}
    if name == "accel_gp":  # at a length near 1, the scales of most weights underflow
        return {"lscale_1": 0.05, "lscale_sigma_1": 0.05}
    if name == "election88_full":  # the middle of the prior is 50, on the logit scale
        return {f"sigma_{key}": 1.0 for key in ELECTION_GROUPS}
    if name == "uk_drivers":
        return {"sigma": np.array([0.25, 0.5, 1.0]) * data["y"].std()}
    if name == "air_passengers":
        return {"aux_level": np.log(data["value"])}
    return {}


def election_design(data):
    black, female = data["black"], data["female"]
    return np.column_stack(
        [np.ones(len(black)), black, female, data["v_prev_full"], female * black]
    )


def dog_histories(data):
    """Earlier shocks, earlier escapes and outcomes, less the first trial, whose shock is sure."""
    shocks = np.cumsum(data["y"], axis=1)[:, :-1]
    return shocks, np.arange(1, data["n_trials"]) - shocks, data["y"][:, 1:]


def theophylline_columns(data):
    """Times and concentrations with a column for each subject, and the doses."""
    times, concentration, dose = (data[key].reshape(12, 11).T for key in ("Time", "conc", "Dose"))
    return times, concentration, dose[0]


def elimination_slope(y, t, k_a, K_m, V_m, dose, volume, exp):
    return [(exp(-k_a * t) * dose * k_a - V_m * y[0] / (K_m + y[0])) / volume]


def epidemic_slope(y, t, beta, gamma, xi, delta):
    """The recovered act on nothing that is observed, so they are left out."""
    susceptible, infected, bacteria = y
    infections = beta * bacteria / (bacteria + 1e6) * susceptible
    return [-infections, infections - gamma * infected, xi * infected - delta * bacteria]


def absorption_slope(y, t, ka, ke):
    return [-ka * y[0], ka * y[0] - ke * y[1]]


def fixed_steps(times, longest=np.inf):
    """The start and length of each step, and the steps that end at `times`, the first axis."""
    gaps = np.diff(times, axis=0)
    counts = np.array([max(SUBSTEPS, int(np.ceil(gap.max() / longest))) for gap in gaps])
    lengths = np.repeat((gaps.T / counts).T, counts, axis=0)
    return (times[0] + np.cumsum(lengths, axis=0) - lengths, lengths), np.cumsum(counts) - 1


def runge_kutta_step(slope, y, t, h, args):
    def slope_ahead(direction, by):
        return slope([a + by * b for a, b in zip(y, direction, strict=True)], t + by, *args)

    k1 = slope(y, t, *args)
    k2 = slope_ahead(k1, h / 2)
    k3 = slope_ahead(k2, h / 2)
    stages = zip(y, k1, k2, k3, slope_ahead(k3, h), strict=True)
    return [start + h / 6 * (a + 2 * (b + c) + d) for start, a, b, c, d in stages]
