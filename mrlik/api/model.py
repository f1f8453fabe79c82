"""The base class of every family: how a model is declared, and what a user can do with it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, ClassVar, Self

import numpy as np

from mrlik.api.fit import Fit
from mrlik.api.fitting import Settings, fit_model, traceable_likelihood
from mrlik.api.posterior import Posterior, sample_model
from mrlik.chains.chain import Chain, Real
from mrlik.data.encounters import Data
from mrlik.design.by_hand import ByHand
from mrlik.design.declarations import Declaration, declare
from mrlik.design.derived import Derived, Stratum
from mrlik.design.design import Design
from mrlik.design.extras import Extras
from mrlik.design.individuals import sd_name
from mrlik.design.links import LINKS
from mrlik.design.model_declaration import (
    SETTINGS,
    ModelDeclaration,
    checked_nodes,
    checked_report_at,
    checked_start,
)
from mrlik.design.study import Parameter, Study
from mrlik.engine.run import lay_out
from mrlik.engine.traceable import LogLikelihood
from mrlik.errors import MrlikError, check_choice, listing, unknown
from mrlik.estimates.criteria import checked_npar
from mrlik.limits import check_limit
from mrlik.posteriors.settings import Sampling
from mrlik.simulation.simulate import simulate_model

FAMILIES: dict[str, type[Model]] = {}
"""Every family that has been imported, by its name in a spec."""

Choices = Sequence[object] | Callable[[Any], object]
"""The values of an option, the default first; or a function that checks one, and is given None by default."""

_NO_EXTRAS = Extras()
_LONGEST_ARGUMENT_SHOWN = 200
_NOW_IN_EXTRAS = {
    **dict.fromkeys(["study", "windows", "encode", "decode"], "history_format"),
    **dict.fromkeys(["sample_size", "constant", "saturated_constant"], "conventions"),
    **{name: name for name in ("sample_space", "check", "cautions")},
    "slack": "constraint",
    "tally": "shortcut",
    "derive_all": "derive_across_strata",
}
"""Internal methods that mrlik 0.1 called. To ignore one that a family overrides would change its results."""


class Model:
    """A declared model. Each family, such as `CJS`, is a subclass that gives `parameters` and `chain`.

    A model holds no data and cannot be changed, so one can be fitted to many data sets.

    Args:
        name: Its name in tables. By default it is made from the declaration.
        design: For parameters declared by `PIM`, the design matrix: a row for each PIM index, or a table of
            named columns. A cell is a number or a covariate. By default each index has a beta of its own.
        link: The link of every probability: "logit", "log", "identity", "sin", "loglog" or "cloglog". Or a
            list with a link for each PIM index.
        fixed: The values of some PIM indices, such as `{4: 0.9}`.
        npar: A parameter count to use in place of the structural one. It may be a fraction.
        start: One more point to search from, as `{"phi": 0.9}`: real values by parameter, or betas by name.
        report_at: Values of individual covariates, as `{"mass": 20}`, at which the tables are given in place
            of their means.
        nodes: For `(1 | animal)`, the number of Gauss-Hermite nodes for each such effect.
        **parameters_and_options: The family's own. A parameter is a formula such as `"~ time"`, a `PIM`, the
            name of another parameter, a number at which it is fixed, or a dict with any of `formula`, `pim`,
            `same_as`, `link` and `fixed`. One that is left out is constant. The SD among animals of any of
            them is declared in the same ways, as `sd_phi="~ sex"`.

    Examples:
        >>> import mrlik as mr
        >>> mr.CJS(phi="~ new", p={"formula": "~ time", "link": "sin"}).name
        'phi(new) p(time, sin)'
    """

    family: ClassVar[str]
    """Its name in a spec."""
    names: tuple[str, ...] = ()
    """Every parameter that the family can have."""
    options: ClassVar[Mapping[str, Choices]] = {}
    """The choices of each option, the default first. Each option becomes an attribute."""
    given_first_event: bool = True
    """Whether the likelihood is conditional on the event that starts a history."""
    given_capture: bool = False
    """Whether it is conditional on some capture in the period that starts a history."""
    multimodal: bool = False
    """Whether to look for other optima even when the first looks sound."""

    def __init_subclass__(cls) -> None:
        for method, extra in _NOW_IN_EXTRAS.items():
            if callable(getattr(cls, method, None)):
                raise MrlikError(
                    f"{cls.__name__}.{method} would never be called. If it overrides the internal method of "
                    f"mrlik 0.1, give it as Extras({extra}=...) in `extras`. Otherwise rename it."
                )
        if "family" in vars(cls):
            FAMILIES[cls.family] = cls

    def __init__(
        self,
        *,
        name: str | None = None,
        design: object = None,
        link: str | Sequence[str] | None = None,
        fixed: Mapping[Any, float] | None = None,
        npar: float | None = None,
        start: Mapping[str, Any] | None = None,
        report_at: Mapping[str, float] | None = None,
        nodes: int | None = None,
        **parameters_and_options: object,
    ) -> None:
        if not hasattr(self, "family"):
            raise MrlikError(f'{type(self).__name__} needs a name for its family, as in family = "mine".')
        given = {key: value for key, value in parameters_and_options.items() if value is not None}
        # A user's family may have taken these names.
        given |= {key: value for key, value in (("start", start), ("nodes", nodes)) if value is not None}
        for option, choices in self.options.items():
            setattr(self, option, _chosen(option, choices, given.pop(option, None)))
        self.settle_options()
        starting_values = None if "start" in self.names else given.pop("start", None)
        stated_nodes = None if "nodes" in self.names else given.pop("nodes", None)
        with_sd = tuple(own for own in self.names if sd_name(own) in given.keys() - set(self.names))
        names = (*self.names, *map(sd_name, with_sd))
        for key in given:
            if key not in names:
                kind = f"parameter or option of the {self.family} family"
                raise MrlikError(unknown(kind, key, [*self.names, *self.options, *SETTINGS]))
        if not isinstance(name, str | None):
            raise MrlikError(f"name must be text, not {name!r:.40}.")
        one_link = link if isinstance(link, str) else None
        if one_link is not None:
            check_choice("link", one_link, (choice for choice in LINKS if choice != "mlogit"))
        parameters = {key: declare(key, given[key], names) for key in names if key in given}
        self.declaration = ModelDeclaration(
            name=name or self._default_name(parameters, one_link),
            parameters=parameters,
            options=self._changed_options(),
            link=one_link,
            by_hand=ByHand.of(design, None if one_link else link, fixed),
            npar=checked_npar(npar),
            start=checked_start(starting_values),
            report_at=checked_report_at(report_at),
            nodes=checked_nodes(stated_nodes),
            with_stated_sd=with_sd,
        )
        self.npar = self.declaration.npar
        self.name = self.declaration.name  # set last, because it closes the model to changes

    def __setattr__(self, attribute: str, value: object) -> None:
        if "name" in vars(self):
            raise AttributeError("a model cannot be changed; declare a new one")
        super().__setattr__(attribute, value)

    def __setstate__(self, state: dict[str, object]) -> None:
        if "declaration" not in state:
            raise MrlikError(
                "this was pickled by mrlik 0.1, and pickles do not carry over between releases. "
                "Open it there and call save(), which every later release can load."
            )
        vars(self).update(state)

    # What a user does with a model.

    @classmethod
    def grid(cls, **choices: Any) -> list[Self]:
        """A model for every combination of the arguments that are given as lists.

        Args:
            **choices: The family's arguments. The last list varies fastest.

        Examples:
            >>> import mrlik as mr
            >>> [model.name for model in mr.CJS.grid(phi=["~ 1", "~ time"], p="~ 1")]
            ['phi(1) p(1)', 'phi(time) p(1)']
        """
        crossed = {
            key: value
            for key, value in choices.items()
            if isinstance(value, list | tuple) and key != "design" and not callable(cls.options.get(key))
        }
        check_limit("models in a grid", math.prod(map(len, crossed.values())), "the grid")
        if empty := [key for key, value in crossed.items() if not value]:
            raise MrlikError(f"{empty[0]}: the list of choices is empty.")
        combinations = itertools.product(*crossed.values())
        return [cls(**(choices | dict(zip(crossed, values, strict=True)))) for values in combinations]

    def design(self, data: Data) -> Design:
        """The PIMs and design matrix that the model has on some data. Nothing is fitted.

        Args:
            data: From `mrlik.read` or `mrlik.plan`.

        Examples:
            >>> import mrlik as mr
            >>> mr.CJS(phi="~ new").design(mr.plan([10, 10, 10, 0])).pims["phi"]
            [[2, 1, 1], [2, 1], [2]]
        """
        return lay_out(self, data)

    def fit(
        self,
        data: Data,
        *,
        drop_impossible: bool = False,
        n_eff: str | float | None = None,
        starts: int | None = None,
        executor: Executor | None = None,
    ) -> Fit[Self]:
        """Fit by maximum likelihood.

        Args:
            data: From `mrlik.read`.
            drop_impossible: Leave out the histories that the fixed values rule out. Otherwise they are
                refused.
            n_eff: The effective sample size in AICc: a number, "releases", "primary_releases", "captures" or
                "animals". By default it is MARK's for the family.
            starts: The number of starting points. By default it follows how doubtful the optimum is.
            executor: Any `concurrent.futures` executor, to run the starts on.

        Examples:
            >>> import mrlik as mr
            >>> mr.CJS(phi="~ new").fit(mr.datasets.load("gull")).npar
            3
        """
        settings = Settings(n_eff=n_eff, drop_impossible=drop_impossible, starts=starts, executor=executor)
        return Fit(fit_model(self, data, settings))

    def log_likelihood(self, data: Data, *, drop_impossible: bool = False) -> LogLikelihood:
        """The log likelihood as a pure JAX function of the betas, to use in a model of your own.

        It takes a vector in the order of its `beta_names`, and works under `jit`, `grad`, `hessian` and
        `vmap`. At a fit's betas it is `-fit.neg2loglik / 2`. It is minus infinity where they break a
        constraint. Random effects and the coefficients of smooths are among its betas, and are not integrated
        out: their distribution is for your model to give.

        Args:
            data: From `mrlik.read`.
            drop_impossible: As for `fit`.

        Examples:
            >>> import mrlik as mr
            >>> log_likelihood = mr.CJS().log_likelihood(mr.datasets.load("gull"))
            >>> log_likelihood.beta_names
            ['phi:Intercept', 'p:Intercept']
        """
        return traceable_likelihood(self, data, drop_impossible)

    def sample(
        self,
        data: Data,
        *,
        seed: int,
        priors: Mapping[str, object] | None = None,
        draws: int = 1000,
        warmup: int = 500,
        chains: int = 4,
        target_accept: float = 0.9,
        level: float = 0.95,
        drop_impossible: bool = False,
    ) -> Posterior:
        """Draw from the posterior with NumPyro's NUTS, starting from the fit. It needs the `bayes` extra.

        Args:
            data: From `mrlik.read`.
            seed: The same seed gives the same draws.
            priors: NumPyro distributions by the names of betas, or of random terms for their SDs, on the
                scale of the link. The others get weak priors, which the result lists.
            draws: The number kept from each chain.
            warmup: The number before those, in which each chain tunes its steps.
            chains: The number of chains. They share the cores.
            target_accept: The acceptance rate that the step size is tuned to. A higher one is slower, and
                diverges less.
            level: The probability within the credible limits.
            drop_impossible: As for `fit`.

        Examples:
            >>> import mrlik as mr
            >>> posterior = mr.CJS(phi="~ new").sample(mr.datasets.load("gull"), seed=1)
            >>> posterior.real.estimate.round(1).tolist()
            [0.8, 0.5, 0.2]
        """
        sampling = Sampling(
            seed=seed, draws=draws, warmup=warmup, chains=chains, target_accept=target_accept, level=level
        )
        return sample_model(self, data, priors, sampling, drop_impossible)

    def simulate(self, releases: Data, values: Mapping[str, Any] | Sequence[float], *, seed: int) -> Data:
        """New histories, drawn at random from the model.

        Args:
            releases: Data whose first captures and covariates are kept, such as those of `mrlik.plan`.
            values: For each parameter, one real value or one for each of its rows in `Fit.real`. Or the
                betas, as a list or by name. A random effect is drawn with the SD under its name, "phi:time".
            seed: The same seed gives the same data.

        Examples:
            >>> import mrlik as mr
            >>> mr.CJS().simulate(mr.plan([100, 100, 0]), {"phi": 0.8, "p": 0.5}, seed=1).n_animals
            200.0
        """
        return simulate_model(self.design(releases), values, seed)

    def expected(self, releases: Data, values: Mapping[str, Any] | Sequence[float]) -> Data:
        """Every possible history with its expected count. A fit to these shows a study's precision.

        Args:
            releases: As for `simulate`.
            values: As for `simulate`.

        Examples:
            >>> import mrlik as mr
            >>> mr.CJS().expected(mr.plan([100, 0]), {"phi": 0.8, "p": 0.5}).to_frame().round(6)
               ch  freq
            0  10  60.0
            1  11  40.0
        """
        return simulate_model(self.design(releases), values, None)

    # What a family gives.

    def parameters(self, study: Study) -> Sequence[Parameter]:
        """Each parameter with its cells. Every family defines this.

        Args:
            study: When the samples were taken. It gives the cells, as in `study.intervals()`.
        """
        raise MrlikError(f"{type(self).__name__} must define parameters(study).")

    def chain(self, real: Real, study: Study) -> Chain:
        """One animal's hidden Markov chain, written for JAX. Every family defines this.

        Beside its arguments it may depend only on `options`, because models share compiled kernels.

        Args:
            real: Each parameter in the shape of its cells, with the length of its interval applied.
            study: When the samples were taken.
        """
        raise MrlikError(f"{type(self).__name__} must define chain(real, study).")

    def derive(self, stratum: Stratum) -> Iterable[Derived]:
        """Yield any quantities that follow from the real parameters, in plain NumPy.

        Args:
            stratum: The animals that share their PIMs, and their real parameters.
        """
        yield from ()

    def settle_options(self) -> None:
        """Check the options against each other, and set any attribute that follows from them."""

    @property
    def extras(self) -> Extras:
        """What only some families need, such as paired histories or a constraint."""
        return _NO_EXTRAS

    # The declaration itself.

    def _changed_options(self) -> dict[str, object]:
        return {
            option: getattr(self, option)
            for option, choices in self.options.items()
            if getattr(self, option) != (None if callable(choices) else choices[0])
        }

    def _default_name(self, parameters: Mapping[str, Declaration], link: str | None) -> str:
        words = [f"{name}({declaration})" for name, declaration in parameters.items()]
        for option, value in self._changed_options().items():
            if not callable(self.options[option]):  # a list of states or a matrix is too long for a name
                words.append(f"{option}={value}")
        if link:
            words.append(f"link={link}")
        return " ".join(words) or self.family

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or type(other) is not type(self):
            return False
        return self.declaration.arguments() == other.declaration.arguments()

    def __hash__(self) -> int:
        return hash((type(self), self.name))

    def __repr__(self) -> str:
        arguments = self.declaration.arguments()
        if self.name == self._default_name(self.declaration.parameters, self.declaration.link):
            del arguments["name"]
        texts = {key: repr(value) for key, value in arguments.items()}
        shown = (
            f"{key}={text if len(text) < _LONGEST_ARGUMENT_SHOWN else '...'}" for key, text in texts.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _chosen(option: str, choices: Choices, value: object) -> object:
    if callable(choices):
        return choices(value)
    if value is None:
        return choices[0]
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) is not type(choices[0]) or value not in choices:
        raise MrlikError(f"{option} cannot be {value!r:.40}. Choose from: {listing(map(repr, choices))}.")
    return value
