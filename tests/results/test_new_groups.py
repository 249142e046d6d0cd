"""Predictions for groups that the fit lacks, against the joint normal of old and new rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmc as bm
from tests.results.closed_forms import assert_moments, conditional, exact_fit, same
from tests.results.examples import groups, groups_fit, weighted_fit

RNG = np.random.default_rng(0)
OLD = pd.DataFrame({"g": list("bbddffbd"), "h": list("uvuvuvvu"), "x": RNG.normal(size=8)})
NEW = pd.DataFrame({"g": list("adaczz"), "h": list("uwwvuw"), "x": RNG.normal(size=6)})
ALL, Y = pd.concat([OLD, NEW]), RNG.normal(2, 2, size=8)
NOISE = 0.25 * np.eye(len(ALL))
EFFECTS = np.array([[1.0, 0.6], [0.6, 0.8]])


def effect(m, name, labels, sd, centred):
    codes = m.index(labels.name, labels)
    if centred:
        return m.prior(name, bm.Normal(0, sd), dims=labels.name)[codes]
    return sd * m.prior(name, bm.Normal(), dims=labels.name)[codes]


@bm.model
def crossed(m, df, y=None, centred=True):
    mean = m.prior("mu", bm.Normal(0, 3)) + effect(m, "a", df["g"], 1.5, centred)
    m.observe("y", bm.Normal(mean + effect(m, "b", df["h"], 0.7, centred), 0.5), y)


CROSSED = 9 + 1.5**2 * same(ALL["g"]) + 0.7**2 * same(ALL["h"]) + NOISE


@pytest.mark.parametrize("centred", [True, False])
def test_crossed_effects(centred, opened):
    fit = opened(exact_fit(crossed(OLD, Y, centred)))
    predicted = fit.predict(crossed(NEW, centred=centred), extend=True, seed=1)
    assert_moments(predicted["y"], *conditional(CROSSED, Y))
    assert list(predicted["g"].values) == list("bdfacz")
    np.testing.assert_array_equal(predicted["a"].sel(g=list("bdf")), fit.posterior["a"])


@pytest.mark.parametrize("parents", ["by code", "by table"])
@pytest.mark.parametrize("rows", [NEW, ALL], ids=["new rows", "all rows"])
def test_nested_effects(parents, rows):
    @bm.model
    def nested(m, df, y=None):
        cell = m.index("cell", df["g"] + df["h"])
        if parents == "by table":  # a row for each cell of these data, in sorted order
            parent = m.index("g", df.groupby(df["g"] + df["h"])["g"].first())
        else:
            parent = np.zeros(m.prior("unused", bm.Normal(), dims="cell").shape, int)
            parent[cell] = m.index("g", df["g"])
        a = m.prior("a", bm.Normal(m.prior("mu", bm.Normal(0, 3)), 1.5), dims="g")
        m.observe(
            "y", bm.Normal(m.prior("b", bm.Normal(a[parent], 0.7), dims="cell")[cell], 0.5), y
        )

    cov = 9 + 1.5**2 * same(ALL["g"]) + 0.7**2 * same(ALL["g"] + ALL["h"]) + NOISE
    predicted = exact_fit(nested(OLD, Y)).predict(nested(rows), extend=True, seed=1)
    assert_moments(predicted["y"][..., -len(NEW) :], *conditional(cov, Y))


@pytest.mark.parametrize("form", ["centred", "rows", "columns"])
def test_correlated_effects(form, opened):
    @bm.model
    def slopes(m, df, y=None):
        codes, root = m.index("g", df["g"]), np.linalg.cholesky(EFFECTS)
        m.coords(term=["level", "slope"])
        mu = m.prior("mu", bm.Normal(0, 2), dims="term")
        if form == "centred":
            b = m.prior("b", bm.MvNormal(mu, chol=root), dims=("g", "term"))
        elif form == "rows":
            b = mu + m.prior("z", bm.Normal(), dims=("g", "term")) @ root.T
        else:
            b = mu + (root @ m.prior("z", bm.Normal(), dims=("term", "g"))).T
        m.observe("y", bm.Normal(b[codes, 0] + b[codes, 1] * df["x"], 0.5), y)

    design = np.column_stack([np.ones(len(ALL)), ALL["x"]])
    cov = 4 * design @ design.T + same(ALL["g"]) * (design @ EFFECTS @ design.T) + NOISE
    predicted = opened(exact_fit(slopes(OLD, Y))).predict(slopes(NEW), extend=True, seed=1)
    assert_moments(predicted["y"], *conditional(cov, Y))


def test_a_new_group_follows_the_spread_of_its_own_draw():
    @bm.model
    def spread(m, group):
        m.index("group", group)
        m.prior("a", bm.Normal(0, m.prior("tau", bm.HalfNormal())), dims="group")

    tau = np.exp(RNG.normal(size=(2, 3000)))
    fit = bm.Fit(spread(["old"]), {"tau": tau, "a": np.zeros((2, 3000, 1))}, "mcmc")
    new = fit.predict(spread(["new"]), extend=True, seed=1)["a"].sel(group="new")
    assert stats.kstest((new / tau).values.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("labels", [list("bdfa"), list("abdf"), list("fa")])
def test_declared_labels_are_matched_by_label(labels):
    @bm.model
    def declared(m, labels, y=None):
        m.coords(g=labels)
        a = m.prior("a", bm.Normal(m.prior("mu", bm.Normal(0, 3)), 1), dims="g")
        m.observe("y", bm.Normal(a, 0.5), y, dims="g")

    both = [*"bdf", *labels]
    fit = exact_fit(declared(list("bdf"), Y[:3]))
    predicted = fit.predict(declared(labels), extend=True, seed=1)
    assert_moments(predicted["y"], *conditional(9 + same(both) + 0.25 * np.eye(len(both)), Y[:3]))


def test_a_covariate_for_each_group_keeps_the_order_in_which_it_was_given():
    @bm.model
    def radon(m, county, uranium, y=None):
        codes = m.index("county", county)
        a = uranium + 0.01 * m.prior("z", bm.Normal(), dims="county")
        m.observe("y", bm.Normal(a[codes], 0.01), y)

    fit = exact_fit(radon(["b", "c"], np.array([2.0, 3]), [2, 3]))
    for counties, uranium in (["a", "b", "c"], [1.0, 2, 3]), (["a", "c"], [1.0, 3]):
        predicted = fit.predict(radon(counties, np.array(uranium)), extend=True, seed=1)
        np.testing.assert_allclose(predicted["y"].mean(["chain", "draw"]), uranium, atol=0.01)


def test_a_group_picked_by_position_stays_the_same_group():
    @bm.model
    def contrast(m, group):
        m.index("group", group)
        m.deterministic("first", m.prior("a", bm.Normal(), dims="group")[0])

    fit = exact_fit(contrast(["b", "c"]))
    predicted = fit.predict(contrast(["a", "b", "c"]), extend=True)
    np.testing.assert_array_equal(predicted["first"], fit.posterior["first"])


def test_codes_without_labels_go_on_after_the_fitted_ones():
    @bm.model
    def coded(m, codes, n, y=None):
        a = m.prior("a", bm.Normal(m.prior("mu", bm.Normal(0, 3)), 1), shape=n)
        m.observe("y", bm.Normal(a[codes], 0.5), y)

    old, new = np.array([0, 0, 1, 1, 1]), np.array([2, 1, 2, 3])
    predicted = exact_fit(coded(old, 2, Y[:5])).predict(coded(new, 4), extend=True, seed=1)
    cov = 9 + same([*old, *new]) + 0.25 * np.eye(9)
    assert_moments(predicted["y"], *conditional(cov, Y[:5]))


def test_an_unknown_that_the_fit_lacks_is_drawn_given_the_fit():
    @bm.model
    def future(m):
        m.prior("next", bm.Normal(m.prior("x", bm.Normal(0, 1)), 2))

    predicted = weighted_fit(n=40_000).predict(future(), extend=True, draws=2000, seed=1)
    assert_moments(predicted["next"], np.ones(1), np.array([[4.5]]))


def test_held_out_scores_match_the_predictive_density(opened):
    held_out = RNG.normal(2, 1, size=len(NEW))
    fit = opened(exact_fit(crossed(OLD, Y)))
    terms = fit.log_likelihood(crossed(NEW, held_out), extend=True, seed=1)["y"]
    densities = np.exp(terms.values.reshape(-1, len(NEW)))
    mean, cov = conditional(CROSSED, Y)
    error = densities.std(axis=0) / np.sqrt(len(densities))
    exact = stats.norm.pdf(held_out, mean, np.sqrt(np.diag(cov)))
    assert (np.abs(densities.mean(axis=0) - exact) < 4 * error).all()
    together = densities[:, [4, 5]].prod(axis=1)  # two rows of one new group
    exact = stats.multivariate_normal(mean[4:], cov[4:, 4:]).pdf(held_out[4:])
    assert abs(together.mean() - exact) < 4 * together.std() / np.sqrt(len(together))


def test_held_out_terms_of_fitted_groups_are_exact():
    fit = groups_fit()
    terms = fit.log_likelihood(groups(["west", "north"], [1.0, -1.0]))["y"]
    assert terms.dims == ("chain", "draw", "row")
    expected = stats.norm.logpdf([1, -1], fit.posterior["level"].values[..., [2, 0]])
    np.testing.assert_allclose(terms, expected, rtol=1e-12)
    with pytest.raises(bm.ModelError, match="no data to score"):
        fit.log_likelihood(groups(["west"]))


def test_gaps_in_held_out_covariates_are_drawn_and_not_taken_from_the_fit():
    @bm.model
    def gappy(m, x, y):
        x = m.observe("x", bm.Normal(m.prior("mu", bm.Normal()), 1), x, missing="impute")
        m.observe("y", bm.Normal(x, 1), y)

    fit = exact_fit(gappy([None, 1.0], [9.0, 0]))
    densities = np.exp(fit.log_likelihood(gappy([None, 2.0], [1.0, 0]), seed=1)["y"].values[..., 0])
    exact = stats.norm.pdf(1, fit.posterior["mu"].values, np.sqrt(2))
    assert abs((densities - exact).mean()) < 4 * (densities - exact).std() / np.sqrt(exact.size)
    assert np.isfinite(fit.log_likelihood(redraw="mu")["y"]).all()


def test_averaging_over_models_can_extend_them():
    table = pd.DataFrame({"probability": [1.0], "reliable": True}, ["only"])
    fits, new = {"only": groups_fit()}, {"only": groups(["east"])}
    predicted = bm.predict_averaged(table, fits, new, draws=2000, extend=True, seed=1)
    assert_moments(predicted["y"], np.zeros(1), np.array([[2.0]]))


def test_without_the_option_a_new_label_is_an_error_that_names_it():
    for call in (groups_fit().predict, groups_fit().log_likelihood):
        with pytest.raises(bm.ModelError, match=r"'east'.*extend=True"):
            call(groups(["east"], [0.0]))


def test_redraw_gives_a_typical_new_group(opened):
    fit = opened(exact_fit(crossed(OLD, Y)))
    rows = OLD.iloc[:4]
    both = pd.concat([OLD, rows.assign(g=rows["g"] + " again")])
    cov = 9 + 1.5**2 * same(both["g"]) + 0.7**2 * same(both["h"]) + 0.25 * np.eye(12)
    for new in rows, rows.assign(g=rows["g"] + " again"):
        assert_moments(fit.predict(crossed(new), redraw="a", seed=1)["y"], *conditional(cov, Y))


def test_redraw_takes_along_what_rests_on_it():
    @bm.model
    def chain(m):
        a = m.prior("a", bm.Normal(m.prior("mu", bm.Normal()), 1))
        m.observe("y", bm.Normal(m.prior("b", bm.Normal(a, 1)), 1), 4.0)

    predicted = exact_fit(chain()).predict(redraw=["a"], seed=1)
    assert list(predicted) == ["a", "b", "y"]
    assert_moments(predicted["y"], np.ones(1), np.array([[0.75 + 3]]))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"redraw": "levels"}, bm.ModelError, "the unknowns are level"),
        ({"redraw": ["total"]}, bm.ModelError, "not an unknown.*reads level"),
        ({"redraw": True}, TypeError, "names of unknowns"),
        ({"extend": "level"}, TypeError, "True or False"),
        ({"draws": 0}, ValueError, "draws must be"),
    ],
)
def test_mistaken_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        groups_fit().predict(**options)


def test_draws_bounds_the_size_and_says_which_were_used():
    fit = groups_fit()
    predicted = fit.predict(groups(["east", "west"]), extend=True, draws=50, seed=1)
    assert predicted["y"].shape == (1, 50, 2)
    assert np.ptp(np.bincount(predicted["source_chain"])) <= 2
    used = fit.posterior["level"].values[predicted["source_chain"], predicted["source_draw"]]
    np.testing.assert_array_equal(predicted["level"][0, :, :3], used)
    assert fit.predict(draws=10**6)["y"].shape == (4, 500, 9)
    assert fit.log_likelihood(draws=1)["y"].shape == (1, 1, 9)


def ring(n):
    return np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)


@pytest.mark.parametrize(
    "prior",
    [
        lambda n: bm.ZeroSumNormal(),
        lambda n: bm.ICAR(ring(n)),
        lambda n: bm.CAR(ring(n), 0.5),
        lambda n: bm.Dirichlet(np.ones(n)),
        lambda n: bm.Ordered(bm.Normal()),
        lambda n: bm.Flat(),
    ],
)
@pytest.mark.parametrize("labels", ["abcd", "bxyz"])
def test_what_cannot_be_extended_is_refused(prior, labels):
    @bm.model
    def joint(m, group):
        codes = m.index("group", group)
        m.observe("y", bm.Normal(m.prior("a", prior(len(group)), dims="group")[codes], 1), None)

    fit = bm.Fit(joint(list("abc")), {"a": np.full((1, 5, 3), 1 / 3)}, "mcmc")
    with pytest.raises(bm.ModelError, match="'a' cannot be extended"):
        fit.predict(joint(list(labels)), extend=True)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda z, codes: (z - z.mean())[codes], "centred or normalised"),
        (lambda z, codes: z[codes] - z.mean(), "centred or normalised"),
        (lambda z, codes: (np.exp(z) / np.exp(z).sum())[codes], "centred or normalised"),
    ],
)
def test_effects_centred_by_hand_warn(use, message):
    @bm.model
    def centred(m, group):
        codes = m.index("group", group)
        m.observe("y", bm.Normal(use(m.prior("z", bm.Normal(), dims="group"), codes), 1), None)

    with pytest.warns(bm.ReliabilityWarning, match=message):
        exact_fit(centred(list("abc"))).predict(centred(list("ad")), extend=True)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda z: z.reshape(2, -1)[1, :2], "reshaped"),
        (lambda z: np.vander([0.1, 0.5], z.size) @ z, "more columns"),
    ],
)
def test_unlabelled_entries_that_move_warn(use, message):
    @bm.model
    def flat(m, n):
        m.observe("y", bm.Normal(use(m.prior("z", bm.Normal(), shape=n)), 1), None)

    with pytest.warns(bm.ReliabilityWarning, match=message):
        exact_fit(flat(6)).predict(flat(8), extend=True)


def test_a_factor_on_what_is_drawn_warns():
    @bm.model
    def smooth(m, n):
        m.factor("penalty", -(np.diff(m.prior("z", bm.Normal(), shape=n)) ** 2))

    with pytest.warns(bm.ReliabilityWarning, match="does not apply the factor 'penalty'"):
        exact_fit(smooth(3)).predict(smooth(4), extend=True)
