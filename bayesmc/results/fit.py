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
    """Draws from a posterior.

    Attributes:
        method: The algorithm's name.
        model: The model that was fitted. None after ``bm.load(path)``.
        warnings: What is doubtful about this fit.
        transforms: What was done to the model before it was run, in plain words.
        interrupted: Whether Ctrl-C ended the run early.

    Each method adds attributes of its own, such as ``log_evidence``. The constructor is for
    the package's algorithms, and may change; see `Record`.
    """

    def convergence_doubts(self) -> list[Doubt]:
        """Stuck chains, high R-hat and low ESS. Empty for draws that are no chain."""
        if self.sampling.design != "chains":
            return []
        unknowns = {} if self.model is None else self.model.unknowns
        # A simplex of one entry, for instance, has nothing that could move.
        fixed = {name for name, v in unknowns.items() if 0 in v.dist.support.free_shape(v.shape)}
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
        """A row for each scalar: moments, quantiles, Monte Carlo error and diagnostics.

        The table prints rounded, and holds full precision.

        Args:
            names: The variables to show; all by default.
            prob: The probability between the two outer quantiles.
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
        """The posterior mean of ``fn(draw)``, with its Monte Carlo error.

        Args:
            fn: Takes a mapping of name to value, for one draw. Returns a number or an array.
            control_variates: Cut the error by regression on the gradient of the log posterior.
        """
        from .expectation import expectation

        return expectation(self, fn, control_variates)

    def probabilities(self, name: str) -> "xarray.DataArray":
        """The posterior probability of each value of each entry of a discrete unknown.

        They are means of exact conditional probabilities (Rao-Blackwellised), and so more precise
        than shares of the draws. The last dimension is ``value``, and the coordinate ``stderr``
        holds the Monte Carlo errors.

        Args:
            name: A discrete unknown. Or a variable that follows a `Mixture`, for the probability
                that each of its members came from each component.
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
        """Posterior predictive draws of the outcomes, the deterministics and any unknowns drawn.

        Args:
            model: The same declaration on other data, with any number of rows. By default, the
                model that was fitted.
            extend: Draw whatever `model` has and the fit lacks, such as new groups or later times,
                from its prior given the fitted values.
            redraw: Unknowns to draw afresh from their priors, with those whose priors read them.
            draws: At most so many, spread over the fit's and returned as one chain.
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
        """The log likelihood of each observation at each draw of `posterior`.

        Args:
            model: The same declaration on held-out data, with their outcomes. By default, the
                model that was fitted.
            extend, redraw, draws: As for `predict`.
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
        """An ``InferenceData`` under ArviZ 0.x, and a ``DataTree`` under 1.x.

        Its random draws are the same on each call.

        Args:
            log_likelihood: Whether to include the pointwise log likelihood.
            predictive: Whether to include ``posterior_predictive``; by default, up to 256 MiB.
            prior: Likewise for ``prior``, ``prior_predictive`` and ``log_prior``.
        """
        from .export import to_arviz

        return to_arviz(self, log_likelihood, predictive, prior)

    def save(self, path: PathLike, *, log_likelihood: bool | None = None) -> None:
        """Write a netCDF file that `bayesmc.load` and ArviZ both open.

        Args:
            log_likelihood: Whether to include the pointwise log likelihood, which ArviZ's
                ``loo`` needs. By default it is included up to 256 MiB.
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
