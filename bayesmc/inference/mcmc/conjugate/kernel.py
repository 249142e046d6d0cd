"""`bm.Conjugate`: looking up each unknown's prior, and proving that its terms match."""

from collections.abc import Sequence
from contextlib import suppress

from ....errors import ModelError
from ....target import Target
from ..kernel import Kernel, Update, require_continuous
from . import table, tallies
from .children import NotConjugateError
from .quadratic import Quadratic
from .updates import GammaUpdate, NormalUpdate

_BUILT_ON_GAMMAS = {
    **dict.fromkeys(table.GAMMA_PRIORS, tallies.gamma),
    **dict.fromkeys(table.BETA_PRIORS, tallies.beta),
    **dict.fromkeys(table.DIRICHLET_PRIORS, tallies.dirichlet),
}
# Normal unknowns that share a term are drawn jointly, up to this many entries in all.
_MOST_JOINT = 50


class Conjugate(Kernel):
    """Draw each unknown from its exact conditional, where the prior is conjugate.

    It knows normal means and regression coefficients, probit coefficients, gamma precisions and
    rates, inverse-gamma variances, and beta and Dirichlet probabilities. For any other unknown it
    raises a `ModelError` that names the term in the way.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.

    References
    ----------
    Gelfand and Smith (1990). Sampling-based approaches to calculating marginal densities. Journal
    of the American Statistical Association 85.

    Albert and Chib (1993). Bayesian analysis of binary and polychotomous response data. Journal of
    the American Statistical Association 88.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), bm.Conjugate(), seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        require_continuous(self, target, names)
        target.model.require_likelihood()
        forms: list[Quadratic] = []
        others: list[Update] = []
        for name in names:
            prior = _checked_prior(target, name)
            if prior in _BUILT_ON_GAMMAS:
                others.append(GammaUpdate(target, name, _BUILT_ON_GAMMAS[prior](target, name)))
            else:
                _join(forms, Quadratic(target, (name,)))
        # Means go first: far from the data, they would blow the scales up.
        return [*map(NormalUpdate, forms), *others]


def is_conjugate(target: Target, name: str) -> bool:
    try:
        Conjugate().bind(target, (name,))
    except ModelError:
        return False
    return True


def _checked_prior(target: Target, name: str) -> type:
    dist, known = target.model.unknowns[name].dist, (*table.NORMAL_PRIORS, *_BUILT_ON_GAMMAS)
    if type(dist) not in known:
        families = ", ".join(family.__name__ for family in known)
        raise NotConjugateError(name, f"its prior is {dist.family}, not one of {families}")
    if name not in target.terms or not target.with_jacobian:
        raise NotConjugateError(name, "its prior or its Jacobian is left out of the target")
    if moved := target.followers(name):
        raise NotConjugateError(name, f"the bounds of {moved[0]!r} depend on it")
    return type(dist)


def _join(forms: list[Quadratic], new: Quadratic) -> None:
    """Add `new` to the first form with which it is jointly normal, or else to the list."""
    target, terms = new.target, set(new.target.terms_on(new.names))
    for place, form in enumerate(forms):
        fits = len(form.blocks) + len(new.blocks) <= _MOST_JOINT
        if fits and not terms.isdisjoint(target.terms_on(form.names)):
            with suppress(NotConjugateError):
                forms[place] = Quadratic(target, form.names + new.names)
                return
    forms.append(new)
