"""What every family has in common: how a model is declared, and what a family must say."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from mrlik.data.encounters import SUMMARIES, Data
from mrlik.data.options import is_count
from mrlik.design.build import build_design
from mrlik.design.declarations import declare
from mrlik.design.design import Design
from mrlik.design.from_pims import ByHand
from mrlik.design.links import LINKS
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, check_choice, listing, unknown
from mrlik.families.chain import Chain
from mrlik.families.covariates import doubtful_features
from mrlik.families.derived import Conversion, Derived, Stratum
from mrlik.families.histories import Histories, captures, releases
from mrlik.families.lazy import Array
from mrlik.families.summaries import check_summary
from mrlik.limits import check_limit

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from mrlik.inference.fit import Fit

FAMILIES: dict[str, type[Model]] = {}
SETTINGS = ("name", "design", "link", "fixed", "npar")
Real = Mapping[str, Array]
"""Each parameter for one animal, in the shape of its cells, with the length of its interval applied."""


class Model:
    """A declared model. Each family is a subclass that gives `parameters` and `chain`.

    Besides a family's own parameters and options, every model takes a `name`; a `link` for its
    probabilities; `design`, `fixed` and a list for `link`, which go by PIM index; and `npar`, which
    overrides the parameter count.
    """

    family: ClassVar[str]
    """Its name in a spec."""
    names: tuple[str, ...] = ()
    """Every parameter that the family can have."""
    options: ClassVar[Mapping[str, Sequence[Any] | Callable[[Any], Any]]] = {}
    """The choices of each option, the default first; or a function that checks it, given None by default."""
    deck_types: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """MARK's names for the family, with the options that each implies."""
    summaries: ClassVar[tuple[str, ...]] = ()
    """The kinds of summary statistics that are enough for its likelihood."""
    given_first_event: bool = True
    """Whether the likelihood is conditional on the event that starts a history."""
    given_capture: bool = False
    """Whether it is conditional on some encounter in each history's `start:stop`."""
    multimodal: bool = False
    """Whether to look for other optima even when the first looks sound."""
    has_slack: bool = False
    """Whether `slack` must be watched."""
    constraint: str = "a constraint of the family"
    """What `slack` keeps true, for a fit at which that binds."""
    deviance_measures_fit: bool = True
    """False where MARK's -2logL and its saturated model hold different constants."""

    def __init_subclass__(cls) -> None:
        if "family" in vars(cls):
            FAMILIES[cls.family] = cls

    def __init__(
        self,
        *,
        name: str | None = None,
        design: Any = None,
        link: str | Sequence[str] | None = None,
        fixed: Mapping[Any, float] | None = None,
        npar: int | None = None,
        **parameters_and_options: Any,
    ) -> None:
        given = {key: value for key, value in parameters_and_options.items() if value is not None}
        for option, choices in self.options.items():
            setattr(self, option, _chosen(option, choices, given.pop(option, None)))
        self.settle_options()
        for key in given:
            if key not in self.names:
                kind = f"parameter or option of the {self.family} family"
                raise MrlikError(unknown(kind, key, [*self.names, *self.options, *SETTINGS]))
        if not isinstance(name, str | None):
            raise MrlikError(f"name must be text, not {name!r:.40}.")
        if isinstance(link, str):
            check_choice("link", link, LINKS[:-1])
        self._declared = {key: declare(key, given[key], self.names) for key in self.names if key in given}
        self._link = link if isinstance(link, str) else None
        self._by_hand = ByHand.of(design, None if self._link else link, fixed)
        self.npar = checked_npar(npar)
        self.name = name or self._default_name()

    def __setattr__(self, attribute: str, value: Any) -> None:
        if "name" in vars(self):
            raise AttributeError("a model cannot be changed; declare a new one")
        super().__setattr__(attribute, value)

    @classmethod
    def grid(cls, **choices: Any) -> list[Self]:
        """A model for every combination of the arguments given as lists. The last varies fastest."""
        crossed = {
            key: value
            for key, value in choices.items()
            if isinstance(value, list | tuple) and key != "design" and not callable(cls.options.get(key))
        }
        check_limit("models in a grid", math.prod(map(len, crossed.values())), "the grid")
        for key in (key for key, value in crossed.items() if not value):
            raise MrlikError(f"{key}: the list of choices is empty.")
        combinations = itertools.product(*crossed.values())
        return [cls(**(choices | dict(zip(crossed, values, strict=True)))) for values in combinations]

    def design(self, data: Data) -> Design:
        """The PIMs and design matrix that the model has on `data`."""
        return self._design(data, None)

    def _design(self, data: Data, fitted: Design | None) -> Design:
        if not isinstance(data, Data):
            raise MrlikError(f"a model needs data from mrlik.read, not a {type(data).__name__}.")
        if data.summary and data.summary not in self.summaries:
            raise MrlikError(
                f"{data.source} holds {SUMMARIES[data.summary]}; the {self.family} family needs histories."
            )
        design = build_design(self, data, fitted)
        check_summary(design)
        histories = self.encode(data, design.study)
        if doubtful_features(design, histories).any():
            from mrlik.engine.missing import check_missing

            design = replace(design, notes=(*design.notes, *check_missing(design, histories)))
        self.check(design)
        return design

    def fit(
        self,
        data: Data,
        *,
        drop_impossible: bool = False,
        n_eff: str | float | None = None,
        starts: int | None = None,
        executor: Executor | None = None,
    ) -> Fit:
        """Fit by maximum likelihood.

        `drop_impossible` leaves out the histories that the fixed values rule out, where they are otherwise
        refused. `n_eff` is a number, "releases", "primary_releases", "captures" or "animals". `starts` sets
        the number of starting points, which is otherwise chosen by how doubtful the optimum is.
        """
        from mrlik.inference.fitting import fit_model

        return fit_model(
            self, data, drop_impossible=drop_impossible, n_eff=n_eff, starts=starts, executor=executor
        )

    def simulate(self, releases: Data, values: Mapping[str, Any] | Sequence[float], *, seed: int) -> Data:
        """New histories for the animals of `releases`, from real `values` by parameter or from betas."""
        from mrlik.inference.simulation import simulate_model

        return simulate_model(self, releases, values, seed)

    def expected(self, releases: Data, values: Mapping[str, Any] | Sequence[float]) -> Data:
        """Every possible history with its expected count. A fit to these shows a study's precision."""
        from mrlik.inference.simulation import simulate_model

        return simulate_model(self, releases, values, None)

    # What a family gives.

    def parameters(self, study: Study) -> Sequence[Parameter]:
        raise MrlikError(f"{type(self).__name__} must define parameters(study).")

    def chain(self, real: Real, study: Study) -> Chain:
        raise MrlikError(f"{type(self).__name__} must define chain(real, study).")

    def settle_options(self) -> None:
        """Check the options against each other, and set whatever follows from them."""

    def study(self, data: Data) -> Study:
        """By default each occasion is a period of its own, and there is one kind of encounter."""
        check_one_code(data, self.family)
        return open_study(data)

    def windows(self, study: Study) -> np.ndarray:
        """The edges of the runs of occasions in which a history can start: by default the periods."""
        return study.edges

    def encode(self, data: Data, study: Study) -> Histories:
        """By default a history starts with the window of its first encounter."""
        edges = self.windows(study)
        window = np.searchsorted(edges, data.first, side="right") - 1
        return Histories(
            data.events, edges[window], edges[window + 1], window, data.freq, data.lost, np.arange(len(data))
        )

    def decode(self, histories: Histories) -> np.ndarray:
        """The events of `Data` again."""
        return histories.events

    def check(self, design: Design) -> None:
        """Refuse a design that the data cannot support."""

    def cautions(self, data: Data) -> Iterator[str]:
        """What a user of these data should know, among the fit's warnings."""
        if max(data.periods) > 1 == max(self.study(data).periods):
            yield (
                "Some intervals are 0, so survival across them is taken as 1. For one occasion to each "
                "primary period use data.pool_periods(), or else a robust family."
            )
        if sum(self.study(data).periods) == data.n_occasions and _looks_paired(data):
            yield (
                "These histories look like live-dead pairs: none begins in an even column, or goes on after "
                "one. If they are, every figure here is wrong: use recovery, known_fate or live_dead."
            )

    def sample_size(self, histories: Histories, study: Study) -> float:
        return captures(histories) if self.given_capture else releases(histories)

    def constant(self, histories: Histories, study: Study) -> float:
        """What MARK adds to one group's log likelihood."""
        return 0.0

    def saturated_constant(self, histories: Histories, study: Study) -> float:
        """What MARK adds to one group's saturated log likelihood."""
        return 0.0

    def saturated_blocks(self, histories: Histories) -> list[np.ndarray]:
        """What is taken as given in the saturated model, beside the group. MARK's is not the likelihood's."""
        return [] if self.given_capture else self.conditions(histories)

    def conditions(self, histories: Histories) -> list[np.ndarray]:
        """What a history's probability is conditional on, beside group and covariates."""
        first_event = histories.events[np.arange(len(histories)), histories.start] * self.given_first_event
        return [histories.start, first_event]

    def sample_space(self, study: Study) -> str:
        """Models can be ranked together only if they agree on what the likelihood is the probability of."""
        return "histories given first capture" if self.given_first_event else f"the {self.family} likelihood"

    def slack(self, real: Real, study: Study) -> Array | None:
        """Quantities that must not be negative, where links alone do not see to that."""
        return None

    def in_decks(self, study: Study) -> tuple[list[Parameter], dict[str, str | float]]:
        """MARK's parameters, and the value or parameter that stands in for any that the model lacks."""
        return list(self.parameters(study)), {}

    def tally(self, histories: Histories) -> np.ndarray | None:
        """[record, ...]: counts whose sums are sufficient, for a family with a way faster than its chain."""
        return None

    def tallied_loglik(self, real: Real, tally: Array) -> Array:
        """The log likelihood of summed counts. Both arguments have extra last axes to vectorise over."""
        raise MrlikError(f"{type(self).__name__} defines tally, so it must define tallied_loglik.")

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        yield from ()

    def derive_all(
        self, design: Design, strata: Sequence[Stratum]
    ) -> Iterator[tuple[dict[str, Any], Derived]]:
        """Each derived quantity with the labels of its animals. Override it to combine strata."""
        return ((stratum.labels, derived) for stratum in strata for derived in self.derive(stratum))

    def convert(self, name: str, stratum: Stratum) -> Conversion | None:
        """A parameter as other models mean it, for an average with those, where its own form differs."""
        return None

    def order_of_classes(self, name: str, strata: Sequence[Stratum]) -> str | None:
        """For a parameter of hidden classes that no `mixture` label names: in what order a fit left them."""
        return None

    # The declaration itself.

    @property
    def _has_pims(self) -> bool:
        return any(declaration.pim for declaration in self._declared.values())

    def _changed_options(self) -> dict[str, Any]:
        values = {option: getattr(self, option) for option in self.options}
        return {
            option: values[option]
            for option, choices in self.options.items()
            if values[option] != (None if callable(choices) else choices[0])
        }

    def _arguments(self) -> dict[str, Any]:
        """Plain values from which the constructor makes this model again."""
        settings = {"name": self.name, "link": self._link, "npar": self.npar}
        return (
            {key: value for key, value in settings.items() if value is not None}
            | self._changed_options()
            | {name: declaration.plain() for name, declaration in self._declared.items()}
            | self._by_hand.plain()
        )

    def _default_name(self) -> str:
        words = [f"{name}({declaration})" for name, declaration in self._declared.items()]
        words += [f"{k}={v}" for k, v in self._changed_options().items() if not callable(self.options[k])]
        return " ".join([*words, *([f"link={self._link}"] if self._link else [])]) or self.family

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Model) and type(other) is type(self) and self._arguments() == other._arguments()
        )

    def __hash__(self) -> int:
        return hash((type(self), self.name))

    def __repr__(self) -> str:
        arguments = {k: v for k, v in self._arguments().items() if (k, v) != ("name", self._default_name())}
        shown = (
            f"{key}={text if len(text := repr(value)) < 200 else '...'}" for key, value in arguments.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def checked_npar(npar: int | None) -> int | None:
    if npar is not None and not (is_count(npar) and npar >= 0):
        raise MrlikError(f"npar must be a whole number, not {npar!r:.40}.")
    return None if npar is None else int(npar)


def _chosen(option: str, choices: Sequence[Any] | Callable[[Any], Any], value: Any) -> Any:
    if callable(choices):
        return choices(value)
    value = value.item() if isinstance(value, np.generic) else value
    if value is not None and (type(value) is not type(choices[0]) or value not in choices):
        raise MrlikError(f"{option} cannot be {value!r:.40}. Choose from: {listing(map(repr, choices))}.")
    return choices[0] if value is None else value


def _looks_paired(data: Data) -> bool:
    dead = data.events[:, 1::2] > 0
    if data.n_occasions % 2 or data.summary or (data.first % 2).any() or len(np.unique(data.first)) < 2:
        return False
    found_dead = dead.any(axis=1)
    return bool(found_dead.any() and (data.last == 2 * dead.argmax(axis=1) + 1)[found_dead].all())


def check_one_code(data: Data, family: str) -> None:
    if len(data.codes) > 1:
        rarest = 1 + int(np.argmin([(data.events == code + 1).sum() for code in range(len(data.codes))]))
        raise MrlikError(
            f"{data._place(np.flatnonzero((data.events == rarest).any(axis=1)))}: the code "
            f'"{data.codes[rarest - 1]}" is one of {len(data.codes)} ({listing(data.codes)}), '
            f"but the {family} family knows one kind of encounter. "
            "Correct it, use the multistate family, or call data.pool_states()."
        )


def study_of(data: Data, periods: Sequence[int], intervals: int) -> Study:
    """The study of `data`, whose intervals must number `intervals`."""
    gaps = (1.0,) * intervals if data.intervals is None else data.intervals
    if len(gaps) != intervals:
        raise MrlikError(
            f"{data.source}: {len(gaps)} intervals are given, but this family needs {intervals}."
        )
    return Study(tuple(periods), gaps, data.start, data.codes)


def open_study(data: Data) -> Study:
    if data.n_occasions < 2:
        raise MrlikError(f"{data.source}: a model of survival needs at least 2 occasions.")
    return study_of(data, (1,) * data.n_occasions, data.n_occasions - 1)
