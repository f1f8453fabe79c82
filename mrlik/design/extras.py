"""What only some families need. A family names those that it has in its `extras`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mrlik.arrays import Array
from mrlik.chains.chain import Real
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.derived import Conversion, DesignView, Labelled, Stratum
from mrlik.design.history_format import HistoryFormat
from mrlik.design.study import Study


@dataclass(frozen=True)
class Conventions:
    """Where a family's printed -2logL, deviance and AICc rest on a convention. None changes an estimate."""

    sample_size: Callable[[Histories], float] | None = None
    """The n of AICc. By default the captures if the family conditions on capture, or else the releases."""
    sample_size_of_data: Callable[[Data], float] | None = None
    """In its place, where the chain's histories do not hold all that it takes."""
    constant: Callable[[Histories, Study], float] | None = None
    """What is added to one group's log likelihood."""
    saturated_constant: Callable[[Histories, Study], float] | None = None
    """What is added to one group's saturated log likelihood."""
    has_saturated_model: bool = True
    """Without one the deviance is -2logL."""
    saturated_by_release: bool = False
    """Whether the saturated model takes each history's start as given even under `given_capture`."""
    deviance_measures_fit: bool = True
    """False where -2logL and the saturated model hold different constants."""


@dataclass(frozen=True)
class Constraint:
    """A condition on several parameters that their links alone do not keep."""

    slack: Callable[[Real], Array]
    """For one animal, quantities that must not be negative. Written for JAX."""
    when_binding: str
    """What it means that the slack is 0, for the fit's warnings."""


@dataclass(frozen=True)
class Shortcut:
    """A likelihood from sufficient counts. It must equal the chain's, which is used where there are dots."""

    tally: Callable[[Histories], np.ndarray]
    """[record, ...]: counts whose sums are sufficient."""
    loglik: Callable[[Real, Array], Array]
    """The log likelihood of summed counts. Both arguments have two more last axes to vectorise over."""


@dataclass(frozen=True)
class Generalisation:
    """A model of the same family that has the same likelihood when its further parameters are 0, or tied."""

    without: tuple[str, ...]
    """The options that it leaves at their defaults."""
    equal_to: Mapping[str, str]
    """For a further parameter that is not 0, the one whose last cells it has."""


@dataclass(frozen=True)
class Hidden:
    """A function of the hidden state, whose mean given each record's history is wanted."""

    name: str
    by_state: np.ndarray
    """[state]: its value."""
    scale: Literal["probability", "positive"] = "probability"


@dataclass(frozen=True)
class Truncation:
    """A count with no upper limit is cut off at the chain's last state, which takes all that lies beyond."""

    advice: str
    """What to do when a history can well start there."""


@dataclass(frozen=True)
class Wording:
    """How printouts and reports speak of a family."""

    in_a_paper: str = ""
    """Its models, with their source, as a methods section would name them."""
    quantities: Mapping[str, str] = field(default_factory=dict)
    """What each parameter and derived quantity is. One that has a parameter's name is as in "derived N"."""

    def of(self, name: str, *, is_derived: bool = False) -> str:
        own = self.quantities.get(name, "")
        return self.quantities.get(f"derived {name}", own) if is_derived else own


@dataclass(frozen=True, kw_only=True)
class Extras:
    """Every default is what a family like CJS needs."""

    wording: Wording = field(default_factory=Wording)
    history_format: HistoryFormat = field(default_factory=HistoryFormat)
    summaries: tuple[str, ...] = ()
    """The kinds of summary statistics that are enough for the likelihood: keys of `SUMMARIES`."""
    conventions: Conventions = field(default_factory=Conventions)
    sample_space: str | None = None
    """What the likelihood is the probability of. Only models that agree on it are ranked together."""
    constraint: Constraint | None = None
    shortcut: Shortcut | None = None
    special_case_of: Callable[[Study], Generalisation | None] | None = None
    """So that it can share that model's kernels."""
    check: Callable[[DesignView], None] | None = None
    """Refuses a design that the data cannot support."""
    cautions: Callable[[Data], Iterable[str]] | None = None
    """What a user of these data should know, for the fit's warnings."""
    hidden: tuple[Hidden, ...] = ()
    """What `Fit.given_history` estimates, in each primary period."""
    truncation: Truncation | None = None
    derive_across_strata: Callable[[DesignView, Sequence[Stratum]], Iterable[Labelled]] | None = None
    """Derived quantities that combine strata, such as a total. They are listed before those of `derive`."""
    convert: Callable[[str, Stratum], Conversion | None] | None = None
    """The named parameter as other models mean it, for an average with those, where its own form differs."""
    order_of_classes: Callable[[str, Sequence[Stratum]], str | None] | None = None
    """For a parameter of hidden classes that no `mixture` label names: in what order a fit left them."""
