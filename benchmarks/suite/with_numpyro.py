import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr
from numpyro import sample
from numpyro.distributions import constraints
from numpyro.infer import MCMC, NUTS, init_to_uniform, init_to_value

from . import hard, hard_numpyro
from .hard_numpyro import flat

numpyro.enable_x64()
numpyro.set_host_device_count(4)

# JAX compiles inside the sampling call, so it is asked when, and that time is taken off.
# Each stage of compiling, and they nest, records a scalar as it starts and a span as it ends.
compiling = []  # (the time, 1 for a start or -1 for an end)


def note(change, event, *_, **__):
    if event.startswith("/jax/core/compile/"):
        compiling.append((time.perf_counter(), change))


jax.monitoring.register_scalar_listener(partial(note, 1))
jax.monitoring.register_event_time_span_listener(partial(note, -1))


def linear_predictor(data):
    return data["X"] @ sample("beta", dist.Normal(0, data["prior_sd"]).expand(data["X"].shape[1:]))


def logit(data):
    sample("y", dist.Bernoulli(logits=linear_predictor(data)), obs=data["y"])


def wells_probit(data):
    numpyro.factor("y", log_ndtr((2 * data["y"] - 1) * linear_predictor(data)))


def first(data):
    mean, spread = sample("mean", dist.Normal(0, 3)), sample("spread", dist.HalfNormal(3))
    sample("y", dist.Normal(mean, spread), obs=data["y"])


def eight_schools(data):
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    z = sample("z", dist.Normal().expand([8]))
    sample("y", dist.Normal(mu + tau * z, data["sigma"]), obs=data["y"])


def kidiq(data):
    school, iq = data["mom_hs"], data["mom_iq"]
    X = np.column_stack([np.ones(len(iq)), school, iq, school * iq])
    mean, sigma = X @ flat("beta", shape=(4,)), sample("sigma", dist.HalfCauchy(2.5))
    sample("kid_score", dist.Normal(mean, sigma), obs=data["kid_score"])


def diamonds(data):
    centred = data["X"][:, 1:] - data["X"][:, 1:].mean(axis=0)
    b = sample("b", dist.Normal().expand(centred.shape[1:]))
    intercept = sample("Intercept", dist.StudentT(3, 8, 10))
    sigma = sample("sigma", dist.FoldedDistribution(dist.StudentT(3, 0, 10)))
    sample("Y", dist.Normal(intercept + centred @ b, sigma), obs=data["Y"])


def radon(data):
    mu, b = sample("mu", dist.Normal(0, 10)), sample("b", dist.Normal(0, 10).expand([2]))
    sa, s = sample("sa", dist.HalfNormal(1)), sample("s", dist.HalfNormal(1))
    alpha = mu + sa * sample("z", dist.Normal().expand([int(data["J"])]))
    mean = alpha[data["county_idx"] - 1] + b[0] * data["log_uppm"] + b[1] * data["floor_measure"]
    sample("log_radon", dist.Normal(mean, s), obs=data["log_radon"])


def irt(data):
    items, people = data["y"].shape
    st, sa, sb = (sample(name, dist.HalfCauchy(2)) for name in ("st", "sa", "sb"))
    theta = sample("theta", dist.Normal(0, st).expand([people]))
    a = sample("a", dist.LogNormal(0, sa).expand([items]))
    b = sample("b", dist.Normal(sample("mb", dist.Normal(0, 5)), sb).expand([items]))
    sample("y", dist.Bernoulli(logits=a[:, None] * (theta - b[:, None])), obs=data["y"])


def gauss_mix(data):
    mu = flat("mu", constraints.ordered_vector, (2,))
    numpyro.factor("mu_prior", dist.Normal(0, 2).log_prob(mu))
    sigma, theta = sample("sigma", dist.HalfNormal(2).expand([2])), sample("theta", dist.Beta(5, 5))
    labels = dist.Categorical(jnp.stack([theta, 1 - theta]))
    sample("y", dist.MixtureSameFamily(labels, dist.Normal(mu, sigma)), obs=data["y"])


def garch(data):
    mu, alpha0 = flat("mu"), flat("alpha0", constraints.positive)
    alpha1 = sample("alpha1", dist.Beta(1, 2))
    beta1 = sample("beta1", dist.Uniform(0, 1 - alpha1))

    def step(variance, value):
        return alpha0 + alpha1 * (value - mu) ** 2 + beta1 * variance, variance

    _, variances = jax.lax.scan(step, data["sigma1"] ** 2, data["y"])
    sample("y", dist.Normal(mu, jnp.sqrt(variances)), obs=data["y"])


_NAMED = (first, eight_schools, wells_probit, kidiq, diamonds, radon, irt, gauss_mix, garch)
MODELS = {
    **{model.__name__: model for model in _NAMED},
    **dict.fromkeys(("wells_logit", "german", "sonar"), logit),
}


def seconds_compiling():
    times, changes = np.array(sorted(compiling)).T
    depth = np.cumsum(changes)
    assert depth.min() == depth[-1] == 0, "JAX's starts and ends of compiling do not pair up"
    return float(np.diff(times)[depth[:-1] > 0].sum())


def declare(name, data, form):
    if name in hard.FORMS:
        return lambda: getattr(hard_numpyro, name)(data, form)
    return lambda: MODELS[name](data)


def run(name, data, seed, form, max_tree_depth=10, **options):
    compiling.clear()
    start = time.perf_counter()
    starts = hard.starts(name, data)
    strategy = init_to_value(values=starts) if starts else init_to_uniform
    kernel = NUTS(declare(name, data, form), init_strategy=strategy, max_tree_depth=max_tree_depth)
    options = {"num_warmup": 1000, "num_samples": 1000, "num_chains": 4, **options}
    mcmc = MCMC(kernel, progress_bar=False, **options)
    mcmc.run(jax.random.key(seed))
    draws = {key: np.asarray(value) for key, value in mcmc.get_samples(group_by_chain=True).items()}
    seconds = time.perf_counter() - start - seconds_compiling()
    return draws, seconds, {"divergences": int(np.sum(mcmc.get_extra_fields()["diverging"]))}
