"""The hard suite in PyMC. Each function declares a model, given its data and its form."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import Ordered

from . import hard
from .hard import AUXILIARY, CENTRED, NON_CENTRED


def effect(name, loc, scale, shape, form):
    """A normal effect that is judged as it stands."""
    if form == CENTRED:
        return pm.Normal(name, loc, scale, shape=shape)
    return pm.Deterministic(name, loc + scale * pm.Normal(AUXILIARY + name, shape=shape))


def scaled(name, loc, scale, shape, form):
    """A normal effect whose standard score, `name`, is judged."""
    if form != CENTRED:
        return loc + scale * pm.Normal(name, shape=shape)
    value = pm.Normal(AUXILIARY + name, loc, scale, shape=shape)
    pm.Deterministic(name, (value - loc) / scale)
    return value


def standard_scores(name, z, log_determinant):
    """The prior of a flat variable that is linear in the standard normal `z`."""
    pm.Potential(f"{name}_prior", -0.5 * (pm.Deterministic(name, z) ** 2).sum() - log_determinant)


def scan(step, sequences, first, constants):
    sequences = [pt.as_tensor(sequence) for sequence in sequences]
    return pytensor.scan(step, sequences, first, constants, strict=True, return_updates=False)


def solve(slope, first, times, args, longest=np.inf):
    """Each state at the times after the first."""

    def step(t, h, *rest):
        return hard.runge_kutta_step(slope, rest[: len(first)], t, h, rest[len(first) :])

    first = [pt.as_tensor(np.asarray(state, dtype=float)) for state in first]
    steps, ends = hard.fixed_steps(times, longest)
    paths = scan(step, steps, first, list(args))
    paths = paths if isinstance(paths, list) else [paths]
    return [path[ends] for path in paths]


def eight_schools_centered(d, form):
    theta = effect("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), d["J"], form)
    pm.Normal("y", theta, d["sigma"], observed=d["y"])


def glmm_poisson(d, form):
    alpha, beta = pm.Uniform("alpha", -20, 20), pm.Uniform("beta", -10, 10, shape=3)
    eps = effect("eps", 0, pm.Uniform("sigma", 0, 5), d["n"], form)
    trend = pt.dot(d["year"][:, None] ** [1, 2, 3], beta)
    pm.Poisson("C", pt.exp(alpha + trend + eps), observed=d["C"])


def dogs_nonhierarchical(d, form):
    shocks, avoided, y = hard.dog_histories(d)
    mu = pm.Logistic("mu_logit_ab", 0, 1, shape=2)
    sigma = pm.HalfNormal("sigma_logit_ab", 1, shape=2)
    root = sigma[:, None] * pm.LKJCorr("L_logit_ab", n=2, eta=2)
    if form == CENTRED:
        logits = pm.Flat("aux_logits", shape=(len(y), 2))
        second = (logits[:, 1] - mu[1]) / root[1, 1]
        first = (logits[:, 0] - mu[0] - second * root[1, 0]) / root[0, 0]
        z = pt.stack([first, second], axis=1)
        standard_scores("z", z, len(y) * pt.log(root[0, 0] * root[1, 1]))
    else:
        logits = mu + pm.Normal("z", shape=(len(y), 2)) @ root
    log_ab = -pt.softplus(-logits)
    pm.Bernoulli("y", pt.exp(log_ab[:, :1] * shocks + log_ab[:, 1:] * avoided), observed=y)


def one_comp_mm_elim_abs(d, form):
    *rates, sigma = (pm.HalfCauchy(name, 1) for name in ("k_a", "K_m", "V_m", "sigma"))
    slope = partial(hard.elimination_slope, dose=d["D"], volume=d["V"], exp=pt.exp)
    (concentration,) = solve(slope, [0], np.append(d["t0"], d["times"]), rates)
    pm.LogNormal("C_hat", pt.log(concentration), sigma, observed=d["C_hat"])


def sir(d, form):
    scales = {"beta": 2.5, "gamma": 1, "xi": 25, "delta": 1}
    rates = [pm.HalfCauchy(name, scale) for name, scale in scales.items()]
    first = d["y0"][[0, 1, 3]]
    susceptible, _, bacteria = solve(hard.epidemic_slope, first, np.append(0, d["t"]), rates)
    infections = -pt.diff(pt.concatenate([first[:1], susceptible]))
    pm.Poisson("stoi_hat", infections, observed=d["stoi_hat"])
    pm.LogNormal("B_hat", pt.log(bacteria), 0.15, observed=d["B_hat"])


def hmm_gaussian(d, form):
    k = int(d["K"])
    first, A = pm.Dirichlet("pi1", np.ones(k)), pm.Dirichlet("A", np.ones((k, k)))
    mu, sigma = pm.Flat("mu", shape=k, transform=Ordered()), pm.HalfFlat("sigma", shape=k)
    emission = pm.logp(pm.Normal.dist(mu, sigma), d["y"][:, None])
    peak = pytensor.gradient.disconnected_grad(emission[1:].max(axis=1, keepdims=True))

    # Rescaling at each step keeps logarithms out of the loop.
    def step(likelihood, last, A):
        return (last[:, None] * A).sum(axis=0) * likelihood / last.sum()

    forward = scan(step, [pt.exp(emission[1:] - peak)], [first], [A])
    pm.Potential("hmm", emission[0].sum() + peak.sum() + pt.log(forward.sum(axis=1)).sum())


def mth_discrete(d, form):
    omega, mean_p = pm.Uniform("omega", 0, 1), pm.Uniform("mean_p", 0, 1, shape=d["T"])
    eps = scaled("eps_raw", 0, pm.Uniform("sigma", 0, 5), d["M"], form)
    eta = pm.math.logit(mean_p) + eps[:, None]
    present = pt.log(omega) + (d["y"] * eta - pt.softplus(eta)).sum(axis=1)
    seen, unseen = np.flatnonzero(d["y"].any(axis=1)), np.flatnonzero(~d["y"].any(axis=1))
    pm.Potential("y", present[seen].sum() + pt.logaddexp(present[unseen], pt.log1p(-omega)).sum())


def theophylline(d, form):
    times, concentration, dose = hard.theophylline_columns(d)
    typical = pm.Normal("typical", [0.4, -2.5, -0.7], 1)
    own = pt.exp(scaled("z", typical, pm.HalfNormal("spread", 0.5, shape=3), (12, 3), form))
    first, rates = [dose, 0 * dose], [own[:, 0], own[:, 1]]
    _, amount = solve(hard.absorption_slope, first, times, rates, hard.THEOPHYLLINE_STEP)
    mean = pt.concatenate([np.zeros((1, 12)), amount / own[:, 2]])
    pm.Normal("c", mean, pm.HalfNormal("s", 1), observed=concentration)


def accel_gp(d, form):
    def gp(tag):
        roots = d[f"slambda_{tag}"][:, 0]
        sd = pm.HalfStudentT(f"sdgp_{tag}", nu=3, sigma=36)
        length = pm.InverseGamma(f"lscale_{tag}", 1.124909, 0.0177)
        scale = sd * pt.sqrt(np.sqrt(2 * np.pi) * length) * pt.exp(-0.25 * (length * roots) ** 2)
        return pt.dot(d[f"Xgp_{tag}"], scaled(f"zgp_{tag}", 0, scale, len(roots), form))

    mu = pm.StudentT("Intercept", nu=3, mu=-13, sigma=36) + gp("1")
    log_sigma = pm.StudentT("Intercept_sigma", nu=3, mu=0, sigma=10) + gp("sigma_1")
    pm.Normal("Y", mu, pt.exp(log_sigma), observed=d["Y"])


def uk_drivers(d, form):
    """The level is bounded, so only the seasonal effects have a non-centred form."""
    y, n = d["y"], int(d["n"])
    reach = 3 * y.std(ddof=1)
    mu = pm.Uniform("mu", y.mean() - reach, y.mean() + reach, shape=n)
    increasing = Ordered(positive=True)
    sigma = pm.HalfStudentT("sigma", nu=4, sigma=1, shape=3, default_transform=increasing)
    if form == CENTRED:
        seasonal = pm.Flat("seasonal", shape=n)
        running = pt.concatenate([np.zeros(1), pt.cumsum(seasonal)])
        pm.Potential("season", pm.logp(pm.Normal.dist(0, sigma[0]), running[12:] - running[:-12]))
    else:
        months, year = pm.Flat("aux_months", shape=11), pm.Normal("aux_year", shape=n - 11)
        year = sigma[0] * year
        changes = pt.concatenate([months, year[:1] - months.sum(), pt.diff(year)])
        seasonal = pm.Deterministic("seasonal", changes.reshape((-1, 12)).cumsum(axis=0).ravel())
    pm.Potential("level", pm.logp(pm.Normal.dist(mu[:-1], sigma[1]), mu[1:]))
    mean = mu + pm.Flat("beta") * d["x"] + pm.Flat("lambda") * d["w"] + seasonal
    pm.Normal("y", mean, sigma[2], observed=y)


def air_passengers(d, form):
    """The mixed form centres the level, which the data fix, and not the slope."""
    y = np.log(d["value"])

    def walk(name, scores, first, drift, sd, centred):
        if not centred:
            return first + pt.cumsum(drift + sd * pm.Normal(scores, shape=len(y)))
        path = pm.Flat(AUXILIARY + name, shape=len(y))
        steps = pt.diff(pt.concatenate([first[None], path]))
        standard_scores(scores, (steps - drift) / sd, len(y) * pt.log(sd))
        return path

    level_sd, slope_sd = pm.HalfNormal("level_sd", 0.05), pm.HalfNormal("slope_sd", 0.005)
    b0, l0 = pm.Normal("b0", 0, 0.05), pm.Normal("l0", round(y[0]), 1)
    slope = walk("slope", "eb", b0, 0, slope_sd, form == CENTRED)
    level = walk("level", "el", l0, slope, level_sd, form != NON_CENTRED)
    free = pm.Normal("season", 0, 0.3, shape=11)
    season = pt.concatenate([free, -free.sum(keepdims=True)])[np.arange(len(y)) % 12]
    pm.Normal("y", level + season, pm.HalfNormal("sigma", 0.05), observed=y)


def volatility(d, form):
    y = d["dat"] - d["dat"].mean()
    mu, phi, s = pm.Normal("mu", 0, 3), pm.Uniform("phi", -1, 1), pm.HalfNormal("s", 1)
    shrink = pt.sqrt(1 - phi**2)
    if form == CENTRED:
        h = pm.Flat("aux_h", shape=len(y))
        shocks = pt.concatenate([(h[:1] - mu) * shrink, h[1:] - mu - phi * (h[:-1] - mu)])
        standard_scores("z", shocks / s, len(y) * pt.log(s) - pt.log(shrink))
    else:
        z = pm.Normal("z", shape=len(y))
        shocks = s * pt.concatenate([z[:1] / shrink, z[1:]])
        h = mu + scan(lambda shock, last, phi: phi * last + shock, [shocks], [pt.zeros(())], [phi])
    pm.Normal("y", 0, pt.exp(h / 2), observed=y)


def bym2_offset_only(d, form):
    n = int(d["N"])
    beta0, sigma, rho = pm.Normal("beta0"), pm.HalfNormal("sigma", 1), pm.Beta("rho", 0.5, 0.5)
    scale = sigma * pt.sqrt(rho / d["scaling_factor"])
    if form == CENTRED:
        spatial = pm.Flat("aux_phi", shape=n)
        phi = pm.Deterministic("phi", spatial / scale)
        pm.Potential("jacobian", -n * pt.log(scale))
    else:
        phi = pm.Flat("phi", shape=n)
        spatial = scale * phi
    pm.Potential("icar", -0.5 * ((phi[d["node1"] - 1] - phi[d["node2"] - 1]) ** 2).sum())
    pm.Potential("sum_to_zero", pm.logp(pm.Normal.dist(0, 0.001 * n), phi.sum()))
    log_risk = scaled("theta", beta0 + spatial, sigma * pt.sqrt(1 - rho), n, form)
    pm.Poisson("y", pt.exp(np.log(d["E"]) + log_risk), observed=d["y"])


def logistic_regression_rhs(d, form):
    tau = pm.HalfStudentT("tau", nu=d["nu_global"], sigma=2 * d["scale_global"])
    lam = pm.HalfStudentT("lambda", nu=d["nu_local"], sigma=1, shape=d["d"])
    c2 = d["slab_scale"] ** 2 * pm.InverseGamma("caux", d["slab_df"] / 2, d["slab_df"] / 2)
    beta = scaled("z", 0, tau * lam * pt.sqrt(c2 / (c2 + (tau * lam) ** 2)), d["d"], form)
    eta = pm.Normal("beta0", 0, d["scale_icept"]) + pt.dot(d["x"], beta)
    pm.Bernoulli("y", logit_p=eta, observed=d["y"])


def kronecker_gp(d, form):
    x = d["x1"]
    var1, bw1 = pm.LogNormal("var1", 0, 1), pm.HalfCauchy("bw1", 2.5)
    L = pm.LKJCorr("L", n=int(d["n2"]), eta=2)
    sigma1 = pm.Truncated("sigma1", pm.LogNormal.dist(0, 1), lower=1e-5)
    K = var1 * pt.exp(-bw1 * (x[:, None] - x) ** 2) + 1e-5 * np.eye(len(x))
    y = d["y"].ravel()
    pm.KroneckerNormal("y", np.zeros(len(y)), covs=[L @ L.T, K], sigma=pt.sqrt(sigma1), observed=y)


def election88_full(d, form):
    eta = pt.dot(hard.election_design(d), pm.Normal("beta", 0, 100, shape=5))
    for name, group in hard.ELECTION_GROUPS.items():
        sigma = pm.Uniform(f"sigma_{name}", 0, 100)
        eta += effect(name, 0, sigma, d[f"n_{group}"], form)[d[group] - 1]
    pm.Bernoulli("y", logit_p=eta, observed=d["y"])


def ratings(d, form):
    mu = pm.Normal("a", 3, 1) + pm.Normal("b", 0, 1) * d["service"]
    for group in "s", "d", "dept":
        labels, index = np.unique(d[group], return_inverse=True)
        mu += scaled(f"z_{group}", 0, pm.HalfNormal(f"sd_{group}", 1), len(labels), form)[index]
    pm.Normal("y", mu, pm.HalfNormal("sigma", 2), observed=d["y"].astype(float))
