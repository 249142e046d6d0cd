"""The hard suite in NumPyro. Each function is a model, given its data and its form."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.experimental.ode import odeint
from numpyro import deterministic, factor, sample
from numpyro.distributions import constraints

from . import hard
from .hard import ADAPTIVE, AUXILIARY, CENTRED, NON_CENTRED


def flat(name, support=constraints.real, shape=()):
    return sample(name, dist.ImproperUniform(support, (), shape))


def half_t(df, scale):
    return dist.FoldedDistribution(dist.StudentT(df, 0, scale))


def poisson(name, log_rate, counts):
    factor(name, counts * log_rate - jnp.exp(log_rate))


def effect(name, loc, scale, shape, form):
    """A normal effect that is judged as it stands."""
    if form == CENTRED:
        return sample(name, dist.Normal(loc, scale).expand(shape))
    return deterministic(name, loc + scale * sample(AUXILIARY + name, dist.Normal().expand(shape)))


def scaled(name, loc, scale, shape, form):
    """A normal effect whose standard score, `name`, is judged."""
    if form != CENTRED:
        return loc + scale * sample(name, dist.Normal().expand(shape))
    value = sample(AUXILIARY + name, dist.Normal(loc, scale).expand(shape))
    deterministic(name, (value - loc) / scale)
    return value


def standard_scores(name, z, log_determinant):
    """The prior of a flat variable that is linear in the standard normal `z`."""
    factor(f"{name}_prior", -0.5 * (deterministic(name, z) ** 2).sum() - log_determinant)


def solve(slope, first, times, args, form, longest=np.inf):
    """Each state at the times after the first."""
    first = [jnp.asarray(state, dtype=float) for state in first]
    if form == ADAPTIVE:
        paths = odeint(slope, first, times.astype(float), *args, rtol=1e-6, atol=1e-8, mxstep=1000)
        return [path[1:] for path in paths]

    def step(y, when):
        return (hard.runge_kutta_step(slope, y, *when, args),) * 2

    steps, ends = hard.fixed_steps(times, longest)
    _, paths = jax.lax.scan(step, first, steps)
    return [path[ends] for path in paths]


def eight_schools_centered(d, form):
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    sample("y", dist.Normal(effect("theta", mu, tau, d["y"].shape, form), d["sigma"]), obs=d["y"])


def glmm_poisson(d, form):
    alpha = sample("alpha", dist.Uniform(-20, 20))
    beta = sample("beta", dist.Uniform(-10, 10).expand([3]))
    eps = effect("eps", 0, sample("sigma", dist.Uniform(0, 5)), d["C"].shape, form)
    trend = d["year"][:, None] ** [1, 2, 3] @ beta
    poisson("C", alpha + trend + eps, d["C"])


def dogs_nonhierarchical(d, form):
    shocks, avoided, y = hard.dog_histories(d)
    mu = sample("mu_logit_ab", dist.Logistic(0, 1).expand([2]))
    sigma = sample("sigma_logit_ab", dist.HalfNormal(1).expand([2]))
    root = sigma[:, None] * sample("L_logit_ab", dist.LKJCholesky(2, 2.0))
    if form == CENTRED:
        logits = flat("aux_logits", shape=(len(y), 2))
        second = (logits[:, 1] - mu[1]) / root[1, 1]
        first = (logits[:, 0] - mu[0] - second * root[1, 0]) / root[0, 0]
        z = jnp.stack([first, second], axis=1)
        standard_scores("z", z, len(y) * jnp.log(root[0, 0] * root[1, 1]))
    else:
        logits = mu + sample("z", dist.Normal().expand([len(y), 2])) @ root
    log_ab = jax.nn.log_sigmoid(logits)
    log_p = log_ab[:, :1] * shocks + log_ab[:, 1:] * avoided
    factor("y", jnp.where(y, log_p, jnp.log(-jnp.expm1(log_p))))


def one_comp_mm_elim_abs(d, form):
    *rates, sigma = (sample(name, dist.HalfCauchy(1)) for name in ("k_a", "K_m", "V_m", "sigma"))
    slope = partial(hard.elimination_slope, dose=d["D"], volume=d["V"], exp=jnp.exp)
    (concentration,) = solve(slope, [0], np.append(d["t0"], d["times"]), rates, form)
    sample("C_hat", dist.LogNormal(jnp.log(concentration), sigma), obs=d["C_hat"])


def sir(d, form):
    scales = {"beta": 2.5, "gamma": 1, "xi": 25, "delta": 1}
    rates = [sample(name, dist.HalfCauchy(scale)) for name, scale in scales.items()]
    first = d["y0"][[0, 1, 3]]
    susceptible, _, bacteria = solve(hard.epidemic_slope, first, np.append(0, d["t"]), rates, form)
    poisson("stoi_hat", jnp.log(-jnp.diff(susceptible, prepend=first[0])), d["stoi_hat"])
    sample("B_hat", dist.LogNormal(jnp.log(bacteria), 0.15), obs=d["B_hat"])


def hmm_gaussian(d, form):
    k = int(d["K"])
    first = sample("pi1", dist.Dirichlet(jnp.ones(k)))
    A = sample("A", dist.Dirichlet(jnp.ones((k, k))))
    mu = flat("mu", constraints.ordered_vector, (k,))
    emission = dist.Normal(mu, flat("sigma", constraints.positive, (k,))).log_prob(d["y"][:, None])
    peak = jax.lax.stop_gradient(emission[1:].max(axis=1, keepdims=True))

    # Rescaling at each step keeps logarithms out of the loop.
    def step(last, likelihood):
        forward = (last[:, None] * A).sum(axis=0) * likelihood
        return forward / forward.sum(), forward.sum()

    _, totals = jax.lax.scan(step, first, jnp.exp(emission[1:] - peak))
    factor("hmm", emission[0].sum() + peak.sum() + jnp.log(totals).sum())


def mth_discrete(d, form):
    omega = sample("omega", dist.Uniform(0, 1))
    mean_p = sample("mean_p", dist.Uniform(0, 1).expand(d["y"].shape[1:]))
    eps = scaled("eps_raw", 0, sample("sigma", dist.Uniform(0, 5)), d["y"].shape[:1], form)
    captures = dist.Bernoulli(logits=jax.scipy.special.logit(mean_p) + eps[:, None])
    present = jnp.log(omega) + captures.log_prob(d["y"]).sum(axis=1)
    factor("y", jnp.where(d["y"].any(axis=1), present, jnp.logaddexp(present, jnp.log1p(-omega))))


def theophylline(d, form):
    times, concentration, dose = hard.theophylline_columns(d)
    typical = sample("typical", dist.Normal(np.array([0.4, -2.5, -0.7]), 1))
    spread = sample("spread", dist.HalfNormal(0.5).expand([3]))
    ka, ke, volume = jnp.exp(scaled("z", typical, spread, (12, 3), form)).T
    first = [dose, 0 * dose]
    _, amount = solve(hard.absorption_slope, first, times, [ka, ke], form, hard.THEOPHYLLINE_STEP)
    mean = jnp.concatenate([np.zeros((1, 12)), amount / volume])
    sample("c", dist.Normal(mean, sample("s", dist.HalfNormal(1))), obs=concentration)


def accel_gp(d, form):
    def gp(tag):
        roots = d[f"slambda_{tag}"][:, 0]
        sd = sample(f"sdgp_{tag}", half_t(3, 36))
        length = sample(f"lscale_{tag}", dist.InverseGamma(1.124909, 0.0177))
        scale = sd * jnp.sqrt(np.sqrt(2 * np.pi) * length) * jnp.exp(-0.25 * (length * roots) ** 2)
        return d[f"Xgp_{tag}"] @ scaled(f"zgp_{tag}", 0, scale, roots.shape, form)

    mu = sample("Intercept", dist.StudentT(3, -13, 36)) + gp("1")
    log_sigma = sample("Intercept_sigma", dist.StudentT(3, 0, 10)) + gp("sigma_1")
    sample("Y", dist.Normal(mu, jnp.exp(log_sigma)), obs=d["Y"])


def uk_drivers(d, form):
    """The level is bounded, so only the seasonal effects have a non-centred form."""
    y, n = d["y"], int(d["n"])
    reach = 3 * y.std(ddof=1)
    mu = sample("mu", dist.Uniform(y.mean() - reach, y.mean() + reach).expand([n]))
    sigma = flat("sigma", constraints.positive_ordered_vector, (3,))
    factor("sigma_prior", dist.StudentT(4).log_prob(sigma))
    if form == CENTRED:
        seasonal = flat("seasonal", shape=(n,))
        running = jnp.append(0, jnp.cumsum(seasonal))
        factor("season", dist.Normal(0, sigma[0]).log_prob(running[12:] - running[:-12]))
    else:
        months = flat("aux_months", shape=(11,))
        year = sigma[0] * sample("aux_year", dist.Normal().expand([n - 11]))
        changes = jnp.concatenate([months, jnp.diff(year, prepend=months.sum())])
        seasonal = deterministic("seasonal", changes.reshape(-1, 12).cumsum(axis=0).ravel())
    factor("level", dist.Normal(mu[:-1], sigma[1]).log_prob(mu[1:]))
    mean = mu + flat("beta") * d["x"] + flat("lambda") * d["w"] + seasonal
    sample("y", dist.Normal(mean, sigma[2]), obs=y)


def air_passengers(d, form):
    """The mixed form centres the level, which the data fix, and not the slope."""
    y = np.log(d["value"])

    def walk(name, scores, first, drift, sd, centred):
        if not centred:
            return first + jnp.cumsum(drift + sd * sample(scores, dist.Normal().expand(y.shape)))
        path = flat(AUXILIARY + name, shape=y.shape)
        standard_scores(scores, (jnp.diff(path, prepend=first) - drift) / sd, len(y) * jnp.log(sd))
        return path

    level_sd = sample("level_sd", dist.HalfNormal(0.05))
    slope_sd = sample("slope_sd", dist.HalfNormal(0.005))
    b0, l0 = sample("b0", dist.Normal(0, 0.05)), sample("l0", dist.Normal(round(y[0]), 1))
    slope = walk("slope", "eb", b0, 0, slope_sd, form == CENTRED)
    level = walk("level", "el", l0, slope, level_sd, form != NON_CENTRED)
    free = sample("season", dist.Normal(0, 0.3).expand([11]))
    season = jnp.tile(jnp.append(free, -free.sum()), len(y) // 12)
    sample("y", dist.Normal(level + season, sample("sigma", dist.HalfNormal(0.05))), obs=y)


def volatility(d, form):
    y = d["dat"] - d["dat"].mean()
    mu, phi = sample("mu", dist.Normal(0, 3)), sample("phi", dist.Uniform(-1, 1))
    s, shrink = sample("s", dist.HalfNormal(1)), jnp.sqrt(1 - phi**2)
    if form == CENTRED:
        h = flat("aux_h", shape=y.shape)
        shocks = jnp.concatenate([(h[:1] - mu) * shrink, h[1:] - mu - phi * (h[:-1] - mu)])
        standard_scores("z", shocks / s, len(y) * jnp.log(s) - jnp.log(shrink))
    else:
        shocks = s * sample("z", dist.Normal().expand(y.shape)).at[0].divide(shrink)
        h = mu + jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks)[1]
    sample("y", dist.Normal(0, jnp.exp(h / 2)), obs=y)


def bym2_offset_only(d, form):
    n = int(d["N"])
    beta0, sigma = sample("beta0", dist.Normal()), sample("sigma", dist.HalfNormal(1))
    rho = sample("rho", dist.Beta(0.5, 0.5))
    scale = sigma * jnp.sqrt(rho / d["scaling_factor"])
    if form == CENTRED:
        spatial = flat("aux_phi", shape=(n,))
        phi = deterministic("phi", spatial / scale)
        factor("jacobian", -n * jnp.log(scale))
    else:
        phi = flat("phi", shape=(n,))
        spatial = scale * phi
    factor("icar", -0.5 * (phi[d["node1"] - 1] - phi[d["node2"] - 1]) ** 2)
    factor("sum_to_zero", dist.Normal(0, 0.001 * n).log_prob(phi.sum()))
    log_risk = scaled("theta", beta0 + spatial, sigma * jnp.sqrt(1 - rho), (n,), form)
    poisson("y", np.log(d["E"]) + log_risk, d["y"])


def logistic_regression_rhs(d, form):
    shape = d["x"].shape[1:]
    tau = sample("tau", half_t(d["nu_global"], 2 * d["scale_global"]))
    lam = sample("lambda", half_t(d["nu_local"], 1).expand(shape))
    c2 = d["slab_scale"] ** 2 * sample("caux", dist.InverseGamma(*[d["slab_df"] / 2] * 2))
    beta = scaled("z", 0, tau * lam * jnp.sqrt(c2 / (c2 + (tau * lam) ** 2)), shape, form)
    eta = sample("beta0", dist.Normal(0, d["scale_icept"])) + d["x"] @ beta
    sample("y", dist.Bernoulli(logits=eta), obs=d["y"])


def kronecker_gp(d, form):
    x = d["x1"]
    var1, bw1 = sample("var1", dist.LogNormal(0, 1)), sample("bw1", dist.HalfCauchy(2.5))
    L = sample("L", dist.LKJCholesky(int(d["n2"]), 2.0))
    sigma1 = flat("sigma1", constraints.greater_than(1e-5))
    factor("sigma1_prior", dist.LogNormal(0, 1).log_prob(sigma1))
    K = var1 * jnp.exp(-bw1 * (x[:, None] - x) ** 2) + 1e-5 * np.eye(len(x))
    (row_values, rows), (column_values, columns) = jnp.linalg.eigh(L @ L.T), jnp.linalg.eigh(K)
    variances = jnp.outer(row_values, column_values) + sigma1
    factor("y", -0.5 * ((rows.T @ d["y"] @ columns) ** 2 / variances + jnp.log(variances)))


def election88_full(d, form):
    eta = hard.election_design(d) @ sample("beta", dist.Normal(0, 100).expand([5]))
    for name, group in hard.ELECTION_GROUPS.items():
        sigma = sample(f"sigma_{name}", dist.Uniform(0, 100))
        eta += effect(name, 0, sigma, (int(d[f"n_{group}"]),), form)[d[group] - 1]
    sample("y", dist.Bernoulli(logits=eta), obs=d["y"])


def ratings(d, form):
    mu = sample("a", dist.Normal(3, 1)) + sample("b", dist.Normal(0, 1)) * d["service"]
    for group in "s", "d", "dept":
        labels, index = np.unique(d[group], return_inverse=True)
        sd = sample(f"sd_{group}", dist.HalfNormal(1))
        mu += scaled(f"z_{group}", 0, sd, labels.shape, form)[index]
    sample("y", dist.Normal(mu, sample("sigma", dist.HalfNormal(2))), obs=d["y"])
