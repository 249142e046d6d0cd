"""Later times and new inputs, against the joint distribution of the old and the new."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.signal import lfilter

import bayesmc as bm
from tests.results.closed_forms import SHAPE, assert_moments, conditional, exact_fit

OLD, ALL = 6, 10
RNG = np.random.default_rng(0)
Y = RNG.normal(size=OLD).cumsum()
SCALES = np.linspace(0.5, 1.5, ALL)
NOISE = 0.25 * np.eye(ALL)


def filtered(coefficients, scales, burn_in=0):
    """The covariance of an autoregression that starts from zero."""
    shocks = np.diag(np.append(np.full(burn_in, scales[0]), scales))
    response = lfilter([1], [1, *-np.array(coefficients)], shocks, axis=0)[burn_in:]
    return response @ response.T


def by_scan(m, n):
    def step(level, shock):
        level = 0.8 * level + shock
        return level, level

    return bm.scan(step, 0.0, m.prior("z", bm.Normal(), shape=n))[1]


def by_steps(m, n):
    steps = m.prior("steps", bm.Normal(0.3, 1), shape=n - 1)
    return m.prior("start", bm.Normal()) + np.concatenate([[0], np.cumsum(steps)])


def by_loop(m, n):
    levels = [0.0]
    for t in range(n):
        levels.append(m.prior(f"x{t}", bm.Normal(0.8 * levels[-1], 1)))
    return np.stack(levels[1:])


def declared(dist):
    return lambda m, n: m.prior("x", dist(n), shape=n)


TREND, ONES = 0.3 * np.arange(ALL), np.ones(ALL)
SERIES = {
    "walk": (
        declared(lambda n: bm.GaussianRandomWalk(1, bm.Normal(), 0.3)),
        TREND,
        filtered([1], ONES),
    ),
    "walk of changing scale": (
        declared(lambda n: bm.GaussianRandomWalk(SCALES[1:n], bm.Normal(0, 0.5))),
        0,
        filtered([1], SCALES),
    ),
    "stationary": (
        declared(lambda n: bm.AutoRegressive([0.5, 0.3], 1, mean=TREND[:n])),
        TREND,
        filtered([0.5, 0.3], ONES, 200),
    ),
    "longer than the data": (
        declared(lambda n: bm.AutoRegressive([0.1] * 8, 1)),
        0,
        filtered([0.1] * 8, ONES, 500),
    ),
    "explosive": (
        declared(lambda n: bm.AutoRegressive(1.1, SCALES[:n], init=bm.Normal(0, 0.5))),
        0,
        filtered([1.1], SCALES),
    ),
    "cumsum": (by_steps, TREND, filtered([1], ONES)),
    "scan": (by_scan, 0, filtered([0.8], ONES)),
    "loop": (by_loop, 0, filtered([0.8], ONES)),
}


@pytest.mark.parametrize("kind", SERIES)
def test_later_steps_of_a_latent_series(kind, opened):
    series, mean, cov = SERIES[kind]

    @bm.model
    def noisy(m, n, y=None):
        m.observe("y", bm.Normal(series(m, n), 0.5), y)

    predicted = opened(exact_fit(noisy(OLD, Y))).predict(noisy(ALL), extend=True, seed=1)
    assert_moments(predicted["y"][..., OLD:], *conditional(cov + NOISE, Y, mean))


def test_a_walk_with_a_flat_start_goes_on():
    @bm.model
    def walk(m, n, y=None):
        x = m.prior("x", bm.GaussianRandomWalk(1, bm.Flat()), shape=n)
        m.observe("y", bm.Normal(x, 0.5), y)

    predicted = exact_fit(walk(OLD, Y)).predict(walk(ALL), extend=True, seed=1)
    assert_moments(predicted["y"][..., OLD:], *conditional(1e6 + filtered([1], ONES) + NOISE, Y))


def test_new_series_and_later_times_together():
    @bm.model
    def panel(m, units, n, y=None):
        m.coords(unit=units, time=2000 + np.arange(n))
        x = m.prior("x", bm.GaussianRandomWalk(1, bm.Normal()), dims=("unit", "time"))
        m.observe("y", bm.Normal(x, 0.5), y, dims=("unit", "time"))

    fit = exact_fit(panel(["old"], OLD, Y[None]))
    y = fit.predict(panel(["new", "old"], ALL), extend=True, seed=1)["y"]
    cov = filtered([1], ONES) + NOISE
    assert_moments(y.sel(unit="old")[..., OLD:], *conditional(cov, Y))
    assert_moments(y.sel(unit="new"), np.zeros(ALL), cov)


@bm.model
def daily(m, day, y=None, form="walk"):
    codes = m.index("day", day)
    if form == "walk":
        x = m.prior("x", bm.GaussianRandomWalk(1, bm.Normal()), dims="day")
    else:
        x = np.cumsum(m.prior("x", bm.Normal(), dims="day"))
    m.observe("y", bm.Normal(x[codes], 0.5), y)


@pytest.mark.parametrize("form", ["walk", "cumsum"])
def test_dates_alone_can_ask_for_a_forecast(form):
    days = pd.date_range("2024-02-25", periods=ALL)
    fit = exact_fit(daily(days[:OLD], Y, form))
    predicted = fit.predict(daily(days[OLD:], form=form), extend=True, seed=1)
    assert_moments(predicted["y"], *conditional(filtered([1], ONES) + NOISE, Y))
    with pytest.warns(bm.ReliabilityWarning, match="Times are skipped.*2024-03-05"):
        fit.predict(daily(days[-1:], form=form), extend=True)
    for earlier in (
        days[:1] - pd.Timedelta(days=1),
        days[:OLD].insert(2, days[1] + pd.Timedelta(hours=9)),
    ):
        with pytest.raises(bm.ModelError, match="extended only at its end"):
            fit.predict(daily(earlier, form=form), extend=True)


@pytest.mark.parametrize(
    "use", [np.cumsum, lambda z: bm.scan(lambda a, b: (a + b, a + b), 0.0, z)[1]]
)
def test_later_labels_alone_would_restart_a_sum_and_are_refused(use):
    @bm.model
    def yearly(m, years):
        m.coords(year=years)
        m.deterministic("level", use(m.prior("z", bm.Normal(), dims="year")))

    with pytest.raises(bm.ModelError, match="'z' is a sequence along 'year'"):
        exact_fit(yearly([2001, 2002, 2003])).predict(yearly([2004, 2005, 2006]), extend=True)


def test_a_subject_whose_curve_is_a_scan_is_no_sequence():
    @bm.model
    def decay(m, subjects):
        m.coords(subject=subjects)
        start = m.prior("start", bm.Normal(), dims="subject")
        doses = start * np.ones((3, 1))
        m.deterministic("curve", bm.scan(lambda a, b: (a / 2 + b, a), start, doses)[1])

    predicted = exact_fit(decay(list("abc"))).predict(decay(list("xyz")), extend=True, seed=1)
    assert_moments(predicted["curve"][:, :, 0], np.zeros(3), np.eye(3))


def test_a_shorter_series_is_refused_with_the_remedy():
    walk = bm.model(lambda m, n: m.prior("x", bm.GaussianRandomWalk(1, bm.Normal()), shape=n))
    with pytest.raises(bm.ModelError, match="declare the fitted times and the later ones"):
        exact_fit(walk(OLD)).predict(walk(2), extend=True)


MOVES = np.array([[0.7, 0.2, 0.1], [0.1, 0.8, 0.1], [0.3, 0.3, 0.4]])


@pytest.mark.parametrize("varies", [False, True])
def test_later_states_of_a_markov_chain(varies):
    steps = np.array([MOVES, MOVES, MOVES[::-1] if varies else MOVES, MOVES])

    @bm.model
    def regimes(m, n):
        m.prior("state", bm.MarkovChain(steps[: n - 1] if varies else MOVES), shape=n)

    states = RNG.choice(3, (*SHAPE, 3), p=[0.6, 0.1, 0.3])
    fit = bm.Fit(regimes(3), {"state": states}, "mcmc")
    drawn = fit.predict(regimes(5), extend=True, seed=1)["state"].values
    np.testing.assert_array_equal(drawn[..., :3], states)
    counts = np.bincount(np.ravel(drawn[..., 2:] @ [9, 3, 1]), minlength=27)
    expected = np.einsum("i,ij,jk->ijk", np.bincount(states[..., 2].ravel()), *steps[2:])
    assert stats.chisquare(counts, expected.ravel(), ddof=2).pvalue > 1e-3


def test_an_observed_series_goes_on_from_its_data(opened):
    @bm.model
    def observed(m, n, y=None):
        m.coords(time=range(n))
        series = bm.AutoRegressive(0.8, 1, mean=m.prior("mu", bm.Normal(0, 2)))
        m.observe("y", series, y, dims="time")

    fit = opened(exact_fit(observed(OLD, Y)))
    y = fit.predict(observed(ALL), extend=True, seed=1)["y"]
    assert (y[..., :OLD] == Y).all()
    assert_moments(y[..., OLD:], *conditional(4 + filtered([0.8], ONES, 200), Y))
    with pytest.warns(bm.ReliabilityWarning, match="not conditioned.*extend=True"):
        fit.predict(observed(ALL))


def test_a_series_or_a_curve_that_was_dropped_starts_from_its_prior():
    for dist, cov in (
        (lambda n: bm.GaussianRandomWalk(1, bm.Normal()), filtered([1], ONES)),
        (lambda n: bm.GaussianProcess(bm.gp.Matern12(1), X[:n], noise=0.5), kernel(X) + NOISE),
    ):

        @bm.model
        def two(m, n, y=None, dist=dist):
            m.prior("unused", bm.Normal())
            m.coords(unit=["seen", "dropped"], time=range(n))
            m.observe("y", dist(n), y, dims=("unit", "time"), missing="drop")

        y = exact_fit(two(OLD, [Y, Y * np.nan])).predict(two(ALL), extend=True, seed=1)["y"]
        assert_moments(y.sel(unit="seen")[..., OLD:], *conditional(cov, Y))
        assert_moments(y.sel(unit="dropped"), np.zeros(ALL), cov)


X = np.array([0.0, 0.7, 1.1, 2.0, 2.4, 3.5, 0.3, 1.6, 2.9, 3.3])


def kernel(x):
    return np.exp(-np.abs(x[:, None] - x))


VECTORS = {
    "cov": lambda x: bm.MvNormal(x, kernel(x)),
    "chol": lambda x: bm.MvNormal(x, chol=np.linalg.cholesky(kernel(x))),
    "precision": lambda x: bm.MvNormal(x, precision=np.linalg.inv(kernel(x))),
    "sparse": lambda x: bm.MvNormal(
        x, precision=sparse.csr_array(np.linalg.inv(kernel(x)).round(9))
    ),
}


@bm.model
def field(m, x, y=None, form="cov"):
    m.observe("y", bm.Normal(m.prior("f", VECTORS[form](x)), 0.5), y)


@pytest.mark.parametrize("form", VECTORS)
def test_a_normal_vector_that_grows(form, opened):
    fit = opened(exact_fit(field(X[:OLD], Y, form)))
    predicted = fit.predict(field(X, form=form), extend=True, seed=1)
    assert_moments(predicted["y"][..., OLD:], *conditional(kernel(X) + NOISE, Y, X))
    with pytest.raises(bm.ModelError, match="another mean or covariance"):
        fit.predict(field(np.sort(X), form=form), extend=True)


def test_a_labelled_vector_grows_anywhere_but_needs_all_that_was_fitted():
    @bm.model
    def sites(m, x, y=None):
        m.coords(site=x)
        m.observe("y", bm.Normal(m.prior("f", VECTORS["cov"](x), dims="site"), 0.5), y, dims="site")

    fit = exact_fit(sites(X[:OLD], Y))
    y = fit.predict(sites(np.sort(X)), extend=True, seed=1)["y"]
    assert_moments(y.sel(site=X[OLD:]), *conditional(kernel(X) + NOISE, Y, X))
    with pytest.raises(bm.ModelError, match="given all the fitted ones"):
        fit.predict(sites(X[1:]), extend=True)


def test_a_student_vector_that_grows():
    heavy = bm.model(lambda m, x: m.prior("f", bm.MvStudentT(5, x, kernel(x))))
    fit = bm.Fit(heavy(X[:OLD]), {"f": np.tile(Y, (*SHAPE, 1))}, "mcmc")
    drawn = fit.predict(heavy(X), extend=True, seed=1)["f"].values[..., OLD:].reshape(-1, ALL - OLD)
    mean, scale = conditional(kernel(X), Y, X)
    scale *= (5 + (Y - X[:OLD]) @ np.linalg.solve(kernel(X[:OLD]), Y - X[:OLD])) / (5 + OLD)
    distances = np.vecdot(drawn - mean, np.linalg.solve(scale, (drawn - mean).T).T)
    assert stats.kstest(distances / 4, stats.f(4, 5 + OLD).cdf).pvalue > 1e-3


def test_a_normal_matrix_that_grows_both_ways():
    @bm.model
    def grid(m, rows, columns):
        m.prior("f", bm.MatrixNormal(1.0, kernel(X[:rows]), kernel(X[:columns]), 0.3))

    fit = bm.Fit(grid(2, 3), {"f": np.tile(Y.reshape(2, 3), (*SHAPE, 1, 1))}, "mcmc")
    drawn = fit.predict(grid(3, 4), extend=True, seed=1)["f"].values.reshape(-1, 12)
    order = [0, 1, 2, 4, 5, 6, 3, 7, 8, 9, 10, 11]
    cov = (np.kron(kernel(X[:3]), kernel(X[:4])) + 0.09 * np.eye(12))[np.ix_(order, order)]
    assert_moments(drawn[:, order[6:]], *conditional(cov, Y, 1.0))


@bm.model
def curve(m, x, y=None, latent=True, basis=None):
    mean = m.prior("slope", bm.Normal()) * x
    options = {"mean": mean, "basis": basis, "boundary": 3}
    if latent:
        f = m.prior("f", bm.GaussianProcess(bm.gp.ExpQuad(1), x, **options))
        m.observe("y", bm.Normal(f, 0.5), y)
    else:
        m.observe("y", bm.GaussianProcess(bm.gp.ExpQuad(1), x, noise=0.5, **options), y)


CURVE = np.outer(X, X) + np.exp(-0.5 * (X[:, None] - X) ** 2) + NOISE


@pytest.mark.parametrize("basis", [None, 20])
@pytest.mark.parametrize("latent", [True, False])
def test_a_process_at_new_inputs(latent, basis, opened):
    fit = opened(exact_fit(curve(X[:OLD], Y, latent, basis)))
    mean, cov = conditional(CURVE, Y)
    for options in {"extend": True}, {"draws": 3000}:
        predicted = fit.predict(curve(X[OLD:], None, latent, basis), seed=1, **options)
        assert_moments(predicted["y"], mean, cov)
    terms = fit.log_likelihood(curve(X[OLD:], mean + 0.4, latent, basis), seed=1)["y"].values
    densities = np.exp(terms.reshape(-1, ALL - OLD))
    exact, error = stats.norm.pdf(0.4, 0, np.sqrt(np.diag(cov))), densities.std(axis=0) / 6000**0.5
    assert (np.abs(densities.mean(axis=0) - exact) < 4 * error + 1e-5).all()


def test_a_process_for_each_group_with_a_new_group_at_new_inputs(opened):
    @bm.model
    def curves(m, units, x, y=None):
        m.coords(unit=units)
        f = m.prior("f", bm.GaussianProcess(bm.gp.Matern12(1), x), dims=("unit", None))
        m.observe("y", bm.Normal(f, 0.5), y, dims=("unit", None))

    fit = opened(exact_fit(curves(["old"], X[:OLD], Y[None])))
    y = fit.predict(curves(["new", "old"], X[OLD:]), extend=True, seed=1)["y"]
    assert_moments(y.sel(unit="old"), *conditional(kernel(X) + NOISE, Y))
    assert_moments(y.sel(unit="new"), np.zeros(4), (kernel(X) + NOISE)[OLD:, OLD:])


@pytest.mark.parametrize("basis", [None, 20])
def test_a_process_can_be_drawn_afresh(basis):
    fit = exact_fit(curve(X[:OLD], Y, basis=basis))
    f = fit.predict(curve(X[OLD:], basis=basis), redraw="f", seed=1)["f"]
    centred = f.values - fit.posterior["slope"].values[..., None] * X[OLD:]
    assert_moments(centred, np.zeros(4), (CURVE - np.outer(X, X) - NOISE)[OLD:, OLD:])


@pytest.mark.parametrize("curves", [(), (3,)])
@pytest.mark.parametrize("new", [X[OLD:], X[:OLD] + 0.1 * np.arange(OLD)])
def test_an_observed_normal_vector_warns_that_it_is_not_conditioned(new, curves, opened):
    @bm.model
    def by_hand(m, x, y=None):
        m.observe("y", bm.MvNormal(m.prior("mu", bm.Normal()), kernel(x)), y)

    fit = opened(exact_fit(by_hand(X[:OLD], np.tile(Y, (*curves, 1)))))
    with pytest.warns(bm.ReliabilityWarning, match=r"not conditioned.*bm\.GaussianProcess"):
        fit.predict(by_hand(new))


def test_independent_rows_of_normal_vectors_do_not_warn():
    @bm.model
    def pairs(m, x, y=None):
        slopes = m.prior("slopes", bm.Normal(), shape=2)
        m.observe("y", bm.MvNormal(x[:, None] * slopes, kernel(X[:2])), y)

    fit = exact_fit(pairs(X[:3], Y.reshape(3, 2)))
    for n in (1, 3, 4):
        assert fit.predict(pairs(X[OLD:][:n]))["y"].shape[2:] == (n, 2)
