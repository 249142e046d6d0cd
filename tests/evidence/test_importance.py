import numpy as np
import pytest
from scipy import integrate, stats

import bayesmc as bm
from bayesmc.inference.integrand import Integrand
from bayesmc.inference.proposals.defensive import Proposal
from bayesmc.inference.proposals.fitting import match_gradients
from bayesmc.inference.proposals.mixture import NormalMixture
from bayesmc.target import Target
from benchmarks import evidence_problems as known
from tests.evidence import hard_models as hard
from tests.evidence.checks import assert_close


@pytest.mark.parametrize(
    ("link", "scale", "means", "sds"),
    [
        ("logit", 10, [-0.9805, 0.5803, 1.1484, 0.5898, 0.4762], [1219, 1152, 1295, 1257, 1254]),
        ("probit", None, [-0.5822, 0.3324, 0.6609, 0.3399, 0.2343], [683, 650, 713, 706, 667]),
    ],
)
def test_pima_posterior(link, scale, means, sds):
    fit = bm.importance(known.pima(link, scale), seed=0)
    summary = fit.summary()
    assert np.all(np.abs(summary["mean"] - means) < 4 * summary["mcse"] + 5e-5)
    np.testing.assert_allclose(summary["sd"], np.array(sds) / 1e4, rtol=4 / np.sqrt(2 * fit.ess))
    assert fit.pareto_k < 0.5 and fit.ess > 6000
    assert np.isnan(fit.log_evidence.value) == (scale is None)


@pytest.mark.parametrize(
    "proposal",
    [None, "prior", bm.StudentT(5, 1, 1), {"x": stats.norm(0.5, 2)}],
    ids=["default", "prior", "ours", "scipy"],
)
def test_weighted_draws_of_a_normal(proposal):
    model, truth = hard.normal_pair()
    fit = bm.importance(model, proposal=proposal, draws=6000, seed=0)
    assert_close(fit.log_evidence, truth)
    assert_close(fit.expect(lambda draw: (draw["x"] - 1) ** 2), 0.5)
    weights = np.exp(fit.log_weights)
    assert len(weights) == 6000
    assert fit.ess == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    assert float(fit.posterior["x"].mean()) == pytest.approx(1, abs=5 * np.sqrt(0.5 / fit.ess))


@pytest.mark.parametrize("proposal", [bm.Beta(2, 5), bm.Normal(0.3, 0.3), stats.uniform()])
def test_a_proposal_is_on_the_natural_scale(proposal):
    model, truth = hard.two_in_ten()
    fit = bm.importance(model, proposal=proposal, seed=0)
    assert_close(fit.log_evidence, truth)
    assert fit.n_nan == 0


def test_proposals_for_arrays_simplexes_and_integers():
    def body(m):
        m.prior("x", bm.Normal(0, 1), shape=2)
        m.prior("w", bm.Dirichlet([2, 2, 2]))
        m.prior("k", bm.Poisson(2))

    model = hard.declared(body)
    ours = {"x": bm.Normal(0, 2), "w": bm.Dirichlet([1, 1, 1]), "k": bm.Poisson(2.5)}
    scipys = {
        "x": stats.multivariate_t([0, 0], df=4),
        "w": stats.dirichlet([1, 1, 1]),
        "k": stats.poisson(2.5),
    }
    for proposal in (ours, scipys):
        assert_close(bm.importance(model, proposal=proposal, seed=0).log_evidence, 0)
    for name, wrong in [("x", bm.Normal(np.zeros(3), 1)), ("w", bm.Beta(1, 1)), ("k", ours["x"])]:
        with pytest.raises(bm.ModelError, match=f"'{name}'"):
            bm.importance(model, proposal={**ours, name: wrong})
    with pytest.raises(bm.ModelError, match="'x', 'w', 'k'"):
        bm.importance(model, proposal={"x": ours["x"]})


@pytest.mark.parametrize("proposal", [bm.Normal(1, 0.2), bm.Uniform(-5, 1.5), bm.Normal(-3, 0.5)])
def test_a_proposal_that_leaves_mass_out_warns(proposal):
    with pytest.warns(bm.ReliabilityWarning):
        fit = bm.importance(hard.normal_pair()[0], proposal=proposal, seed=0)
    assert not fit.log_evidence.reliable


@pytest.mark.parametrize("draws", [1009, 1000, 4096])
def test_the_number_of_draws_is_the_one_asked_for(draws):
    model, truth = hard.two_in_ten()
    fit = bm.importance(model, draws=draws, seed=0)
    assert fit.posterior["p"].size == draws
    assert_close(fit.log_evidence, truth)


def test_the_change_point_of_the_coal_mines():
    fit = bm.importance(known.coal(), seed=0)
    assert_close(fit.expect(lambda draw: draw["last"] == 1891), 0.2450, 5e-5)


def test_the_proposals_density_is_that_of_its_draws():
    """With no data the weights are prior over proposal, so each interval must get its mass."""
    model = hard.declared(lambda m: m.prior("x", bm.StudentT(3, 0, 4)))
    core = NormalMixture(np.array([0.3, 0.7]), np.array([[-2.0], [3]]), np.array([[[0.5]], [[2]]]))
    proposal, rng = Proposal(Integrand(Target.of(model)), core), np.random.default_rng(0)
    grid = np.linspace(-500, 500, 200_001)
    density = stats.t(3, 0, 4).pdf(grid) / np.exp(proposal.log_weights(grid[:, None]))
    cumulative = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert cumulative[-1] == pytest.approx(1, abs=1e-5)
    draws = proposal.draw(rng.random((50_000, 3)), rng)[:, 0]
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cumulative)).pvalue > 1e-3


def test_gradients_give_a_normal_exactly_from_few_draws():
    rng = np.random.default_rng(0)
    root, mean = np.eye(20) + 0.1 * rng.normal(size=(20, 20)), rng.normal(size=20)
    points = mean + rng.normal(size=(60, 20)) @ root.T
    fitted = match_gradients(points, (mean - points) @ np.linalg.inv(root @ root.T))
    np.testing.assert_allclose(fitted.means[0], mean, atol=1e-8)
    np.testing.assert_allclose(fitted.roots[0] @ fitted.roots[0].T, root @ root.T, atol=1e-8)


def test_no_points_have_no_weights():
    """A run may have no draw that is heavy enough to look at."""

    @bm.model
    def normal(m):
        m.observe("y", bm.Normal(m.prior("x", bm.Normal(), shape=2), 1), [0.5, 1.0])

    core = NormalMixture.single(np.zeros(2), np.eye(2))
    assert Proposal(Integrand(Target.of(normal())), core).log_weights(np.zeros((0, 2))).shape == (
        0,
    )
