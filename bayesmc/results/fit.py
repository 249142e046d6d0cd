"""`Fit`: the draws that an algorithm returns, and all that can be asked of them."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ..arguments import Seed, generator
from ..doubts import Doubt, Doubtful, warn
from ..keywords import naming_our_keywords
from ..language.model import Model
from ..mc.estimate import Estimate
from . import display
from .additions import additions, layout_of, own_posterior, with_additions
from .convergence import convergence_warnings
from .pointwise import Observations, factor_doubts
from .prediction import Prediction
from .record import INTERNAL, Deferred, Record
from .storage import PathLike
from .summary import summarise

if TYPE_CHECKING:
    import pandas
    import xarray


class Fit(Record, Doubtful):
    """Draws from a posterior, as every method of inference returns them.

    Each method adds attributes of its own, such as ``log_evidence``. The constructor is for the
    package's algorithms, and may change.

    Attributes
    ----------
    posterior : xarray.Dataset
        Equally weighted draws of the unknowns and deterministics, ``(chain, draw, ...)``. A
        variable that is added to it reaches `summary`, `to_arviz` and `save`.
    sample_stats : xarray.Dataset
        What the algorithm recorded at each of those draws.
    method : str
        The algorithm's name.
    model : Model or None
        The model that was fitted. None after ``bm.load(path)``.
    warnings : list of str
        What is doubtful about this fit. Each has a ``kind`` and ``variables``.
    transforms : sequence of str
        What was done to the model before it was run, in plain words.
    interrupted : bool
        Whether Ctrl-C ended the run early.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> @bm.model
    ... def line(m, x, y=None):
    ...     slope = m.prior("slope", bm.Normal(0, 10))
    ...     m.observe("y", bm.Normal(slope * x, 0.5), y)
    >>> fit = bm.sample(line(np.array([1, 2, 3]), [2.1, 3.8, 6.1]), seed=1)
    >>> fit.posterior["slope"].dims
    ('chain', 'draw')
    """

    def convergence_doubts(self, *, exempt: Iterable[str] = ()) -> list[Doubt]:
        """Stuck chains, high R-hat and low ESS. Empty for draws that are no chain."""
        if self.sampling.design != "chains":
            return []
        unknowns = {} if self.model is None else self.model.unknowns
        # A simplex of one entry, for instance, has nothing that could move.
        fixed = {name for name, v in unknowns.items() if 0 in v.dist.support.free_shape(v.shape)}
        fixed.update(exempt)
        free = {name: values for name, values in self.recorded.items() if name not in fixed}
        return convergence_warnings(free, self.layout)

    @cached_property
    def posterior(self) -> "xarray.Dataset":
        """Equally weighted draws of the unknowns and deterministics, ``(chain, draw, ...)``.

        A variable that is added to it reaches `summary`, `to_arviz` and `save`.
        """
        return with_additions(own_posterior(self), self.saved.get("added", {}))

    @cached_property
    def sample_stats(self) -> "xarray.Dataset":
        """What the algorithm recorded at each of the draws in `posterior`."""
        return self.layout.with_dims({}).dataset(self.equally_weighted(self.stats))

    @naming_our_keywords
    def summary(
        self, names: str | Iterable[str] | None = None, *, prob: float = 0.9
    ) -> "pandas.DataFrame":
        """Tabulate the posterior of each scalar, with its Monte Carlo error and diagnostics.

        Parameters
        ----------
        names : str or list of str, optional
            The variables to show. By default, all.
        prob : float
            The probability between the two outer quantiles, which bound an equal-tailed credible
            interval.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``sd``, three quantiles, the mean's Monte Carlo error ``mcse`` and the
            effective sample size ``ess``. For chains that is the bulk ESS, and ``ess_tail`` and
            ``r_hat`` follow. The table prints rounded, and holds full precision.

        References
        ----------
        Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
        localization: an improved R̂ for assessing convergence of MCMC. Bayesian Analysis 16.

        Examples
        --------
        >>> list(fit.summary(prob=0.95).columns)
        ['mean', 'sd', '2.5%', '50%', '97.5%', 'mcse', 'ess', 'ess_tail', 'r_hat']
        """
        import pandas as pd

        from .rounding import Rounded

        added = {
            name: each
            for name, each in additions(self).items()
            if not each["is_coordinate"] and each["values"].dtype.kind in "biuf"
        }
        if names is None:
            names = [*self.all_draws, *added]
        chosen = dict.fromkeys([names] if isinstance(names, str) else names)
        tables = []
        for is_added, run in groupby(chosen, added.__contains__):
            if not is_added:
                draws = {name: self.draws_of(name) for name in run}
                tables.append(summarise(draws, self.sampling, self.layout, prob))
                continue
            for name in run:
                sampling, values = self.sampling.of_resampled(added[name]["values"])
                tables.append(summarise({name: values}, sampling, layout_of(self, added), prob))
        return Rounded(pd.concat(tables or [summarise({}, self.sampling, self.layout, prob)]))

    def expect(
        self, fn: Callable[[Mapping[str, Any]], Any], *, control_variates: bool = False
    ) -> Estimate:
        """Estimate the posterior mean of ``fn(draw)``, such as a probability.

        Parameters
        ----------
        fn : callable
            Takes a mapping of name to value, for one draw. Returns a number or an array.
        control_variates : bool
            Cut the error by regression on the gradient of the log posterior.

        Returns
        -------
        Estimate
            The mean, with its Monte Carlo error.

        References
        ----------
        Mira, Solgi and Imparato (2013). Zero variance Markov chain Monte Carlo for Bayesian
        estimators. Statistics and Computing 23.

        Examples
        --------
        >>> round(fit.expect(lambda draw: 1 / draw["slope"]).value, 1)
        0.5
        """
        from .expectation import expectation

        return expectation(self, fn, control_variates)

    def probabilities(self, name: str) -> "xarray.DataArray":
        """Estimate the posterior probability of each value of each entry of a discrete unknown.

        They are means of exact conditional probabilities (Rao-Blackwellised), and so more precise
        than shares of the draws.

        Parameters
        ----------
        name : str
            A discrete unknown. Or a variable that follows a `Mixture`, for the probability that
            each of its members came from each component.

        Returns
        -------
        xarray.DataArray
            The last dimension is ``value``, and the coordinate ``stderr`` holds the Monte Carlo
            errors.

        Examples
        --------
        >>> @bm.model
        ... def screening(m):
        ...     ill = m.prior("ill", bm.Bernoulli(0.01))
        ...     m.observe("positive", bm.Bernoulli(np.where(ill, 0.9, 0.1)), 1)
        >>> bm.sample(screening(), seed=1).probabilities("ill").values.round(3)
        array([0.917, 0.083])
        """
        from .probabilities import probabilities

        return probabilities(self, name)

    @naming_our_keywords
    def predict(
        self,
        model: Model | None = None,
        *,
        extend: bool = False,
        redraw: str | Iterable[str] = (),
        draws: int | None = None,
        seed: Seed = None,
    ) -> "xarray.Dataset":
        """Draw from the posterior predictive distribution, for the fitted data or for new data.

        Parameters
        ----------
        model : Model, optional
            The same declaration on other data, with any number of rows. By default, the model that
            was fitted.
        extend : bool
            Draw whatever `model` has and the fit lacks, such as new groups or later times, from its
            prior given the fitted values.
        redraw : str or list of str
            Unknowns to draw afresh from their priors, with those whose priors read them.
        draws : int, optional
            At most so many, spread over the fit's and returned as one chain.
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        xarray.Dataset
            The outcomes, the deterministics and any unknowns that were drawn, with the axes
            ``(chain, draw, ...)``.

        Examples
        --------
        >>> predicted = fit.predict(line(np.array([4, 5])), seed=1)
        >>> predicted["y"].mean(("chain", "draw")).values.round()
        array([ 8., 10.])
        """
        prediction = self._applied("predict", model, extend, redraw, draws, seed)
        result = prediction.predictive()
        warn(*prediction.doubts)
        return result

    @naming_our_keywords
    def log_likelihood(
        self,
        model: Model | None = None,
        *,
        extend: bool = False,
        redraw: str | Iterable[str] = (),
        draws: int | None = None,
        seed: Seed = None,
    ) -> "xarray.Dataset":
        """The pointwise log likelihood, as cross-validation needs it.

        Parameters
        ----------
        model : Model, optional
            The same declaration on held-out data, with their outcomes. By default, the model that
            was fitted.
        extend : bool
            As for `predict`.
        redraw : str or list of str
            As for `predict`.
        draws : int, optional
            As for `predict`.
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        xarray.Dataset
            For each outcome, the term of each observation at each draw of `posterior`.

        Examples
        --------
        >>> fit.log_likelihood(line(np.array([4, 5]), [8.3, 9.6]))["y"].shape
        (4, 1000, 2)
        """
        saved = self.saved.get("log_likelihood")
        if model is None and self.model is None and saved and not redraw and draws is None:
            warn(*factor_doubts(self.layout.factors))
            return Observations(self.layout, self.observed_data, saved).terms(saved)
        prediction = self._applied("log_likelihood", model, extend, redraw, draws, seed)
        result = prediction.log_likelihood()
        warn(*prediction.doubts)
        return result

    def _applied(
        self, call: str, model: Model | None, extend: bool, redraw: Any, draws: Any, seed: Seed
    ) -> Prediction:
        model = self.require_model(call) if model is None else model
        return Prediction(self, model, generator(seed), extend=extend, redraw=redraw, draws=draws)

    @naming_our_keywords
    def to_arviz(
        self, log_likelihood: bool = True, predictive: bool | None = None, prior: bool | None = None
    ) -> Any:
        """Convert the fit for ArviZ's plots, diagnostics and cross-validation.

        Its random draws are the same on each call.

        Parameters
        ----------
        log_likelihood : bool
            Whether to include the pointwise log likelihood.
        predictive : bool, optional
            Whether to include ``posterior_predictive``; by default, up to 256 MiB.
        prior : bool, optional
            Likewise for ``prior``, ``prior_predictive`` and ``log_prior``.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x.

        Examples
        --------
        >>> fit.to_arviz()["posterior_predictive"]["y"].shape
        (4, 1000, 3)
        """
        from .export import to_arviz

        return to_arviz(self, log_likelihood, predictive, prior)

    def save(self, path: PathLike, *, log_likelihood: bool | None = None) -> None:
        """Write a netCDF file that `load` and ArviZ both open.

        Parameters
        ----------
        path : path
            The file. One that exists is replaced.
        log_likelihood : bool, optional
            Whether to include the pointwise log likelihood, which ArviZ's ``loo`` needs. By default
            it is included up to 256 MiB.

        Examples
        --------
        >>> fit.save("line.nc")
        >>> bm.load("line.nc").posterior.equals(fit.posterior)
        True
        """
        from .saving import save

        save(self, path, log_likelihood)

    __repr__ = display.as_text
    _repr_html_ = display.as_html

    def __getattr__(self, name: str) -> Any:
        extras = self.__dict__.get("extras", {})
        if name in extras:
            return extras[name].value if isinstance(extras[name], Deferred) else extras[name]
        if hasattr(type(self), name):  # a property raised AttributeError; let it say why
            return object.__getattribute__(self, name)
        raise AttributeError(
            f"a fit by {self.__dict__.get('method')} has no {name!r}; beyond what every fit has, "
            f"it has {', '.join(extras) or 'nothing'}"
        )

    def __dir__(self) -> list[str]:
        return [*(name for name in super().__dir__() if name not in INTERNAL), *self.extras]
