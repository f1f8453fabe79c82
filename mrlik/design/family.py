"""A family as the core sees it. `Model`, in `api/model.py`, is the class that gives all this."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Protocol

from mrlik.chains.chain import Chain, Real
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum
from mrlik.design.extras import Extras
from mrlik.design.model_declaration import ModelDeclaration
from mrlik.design.study import Parameter, Study


class Family(Protocol):
    """One declared model of some family."""

    family: ClassVar[str]
    """The family's name in a spec."""

    @property
    def name(self) -> str:
        """The model's own name."""

    @property
    def declaration(self) -> ModelDeclaration:
        """What the user said of the model."""

    @property
    def given_first_event(self) -> bool:
        """Whether the likelihood is conditional on the event that starts a history."""

    @property
    def given_capture(self) -> bool:
        """Whether it is conditional on some encounter in the window that starts a history."""

    @property
    def multimodal(self) -> bool:
        """Whether to look for other optima even when the first looks sound."""

    @property
    def extras(self) -> Extras:
        """What only some families need."""

    def parameters(self, study: Study) -> Sequence[Parameter]:
        """Each parameter with its cells."""

    def chain(self, real: Real, study: Study) -> Chain:
        """One animal's hidden Markov chain, written for JAX."""

    def derive(self, stratum: Stratum) -> Iterable[Derived]:
        """The quantities that follow from a stratum's real parameters, written in NumPy."""


def study_for(model: Family, data: Data) -> Study:
    history_format = model.extras.history_format
    return history_format.study(history_format.records(data, model.family), model.family)


def sample_space(model: Family) -> str:
    """What the likelihood is the probability of, in words."""
    if model.extras.sample_space:
        return model.extras.sample_space
    return "histories given first capture" if model.given_first_event else f"the {model.family} likelihood"


def is_as_its_family(model: Family) -> bool:
    """False for a subclass that has a likelihood of its own, but still goes by its parent's `family`."""
    own = type(model)
    named: Any = next(base for base in own.__mro__ if "family" in vars(base))
    return own.chain is named.chain and own.parameters is named.parameters
