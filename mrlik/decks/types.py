"""MARK's names for the families and their parameters, and what its decks list that a model may lack."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mrlik.design.family import Family
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, listing
from mrlik.families import Model
from mrlik.families.cjs import CJS
from mrlik.families.closed import Closed
from mrlik.families.known_fate import KnownFate
from mrlik.families.live_dead import LiveDead
from mrlik.families.multistate import Multistate
from mrlik.families.parts import emigration
from mrlik.families.popan import POPAN
from mrlik.families.pradel import Pradel
from mrlik.families.recovery import Recovery
from mrlik.families.robust import Robust


@dataclass(frozen=True)
class DeckType:
    """What the `etype` of a deck stands for."""

    family: type[Model]
    options: Mapping[str, object] = field(default_factory=dict)

    def describes(self, model: Family) -> bool:
        """A subclass counts only while it keeps the family's likelihood."""
        return (
            isinstance(model, self.family)
            and type(model).chain is self.family.chain
            and type(model).parameters is self.family.parameters
            and all(getattr(model, option) == value for option, value in self.options.items())
        )


DECK_TYPES = {
    "Live": DeckType(CJS),
    "Huggins": DeckType(Closed, {"likelihood": "huggins", "mixtures": 1}),
    "Closed": DeckType(Closed, {"likelihood": "full", "mixtures": 1}),
    "HugFullHet": DeckType(Closed, {"likelihood": "huggins"}),
    "FullHet": DeckType(Closed, {"likelihood": "full"}),
    "HugHet": DeckType(Closed, {"likelihood": "huggins"}),
    "HetClosed": DeckType(Closed, {"likelihood": "full"}),
    "Known": DeckType(KnownFate),
    "Both": DeckType(LiveDead),
    "Multistrata": DeckType(Multistate),
    "POPAN": DeckType(POPAN),
    "PradRec": DeckType(Pradel, {"form": "f"}),
    "PradLambda": DeckType(Pradel, {"form": "lam"}),
    "PradSen": DeckType(Pradel, {"form": "gamma"}),
    "Dead": DeckType(Recovery, {"form": "seber"}),
    "Brownie": DeckType(Recovery, {"form": "brownie"}),
    "RDHuggins": DeckType(Robust, {"likelihood": "huggins", "mixtures": 1}),
    "Robust": DeckType(Robust, {"likelihood": "full", "mixtures": 1}),
    "RDHFHet": DeckType(Robust, {"likelihood": "huggins"}),
    "RDFullHet": DeckType(Robust, {"likelihood": "full"}),
    "RDHHet": DeckType(Robust, {"likelihood": "huggins"}),
    "RDHet": DeckType(Robust, {"likelihood": "full"}),
}
"""A model is written as the first type that describes it."""

_PARAMETER_NAMES = {
    "phi": "Phi",
    "psi": "Psi",
    "lam": "Lambda",
    "gamma": "Gamma",
    "gamma_pp": "Gamma''",
    "gamma_p": "Gamma'",
}
"""Where MARK's name differs from ours."""


def type_named(etype: str) -> DeckType:
    for name, deck_type in DECK_TYPES.items():
        if name.lower() == etype.lower():
            return deck_type
    raise MrlikError(
        f'mrlik has no model of the type "{etype}". It has: {listing(DECK_TYPES, len(DECK_TYPES))}.'
    )


def etype_of(model: Family) -> str:
    for name, deck_type in DECK_TYPES.items():
        if deck_type.describes(model):
            return name
    raise MrlikError(
        f"MARK has no type with the likelihood of the {model.family} family, so there is no deck."
    )


def name_in_decks(parameter: Parameter) -> str:
    return parameter.deck or _PARAMETER_NAMES.get(parameter.name, parameter.name)


@dataclass(frozen=True)
class DeckParameters:
    """MARK's parameters for a model, which can have more cells than the model's own."""

    parameters: list[Parameter]
    stand_ins: dict[str, str | float]
    """For the cells that the model lacks: a value to fix them at, or the parameter that they equal."""


def deck_parameters(model: Family, study: Study) -> DeckParameters:
    own = list(model.parameters(study))
    if isinstance(model, Multistate):
        return _with_p_in_every_state(own, study)
    if isinstance(model, Robust):
        return _with_both_gammas(model, own, study)
    return DeckParameters(own, {})


def _with_p_in_every_state(own: list[Parameter], study: Study) -> DeckParameters:
    """MARK has a p for an unobservable state too, fixed at 0."""
    survival, _, movement = own
    states = list(dict.fromkeys(survival.cells.labels["state"].tolist()))
    detection = Parameter("p", study.recaptures().by(state=states))
    return DeckParameters([survival, detection, movement], {"p": 0.0})


def _with_both_gammas(model: Robust, own: list[Parameter], study: Study) -> DeckParameters:
    """MARK always has Markovian emigration. Random emigration equates the gammas, and none fixes them."""
    if model.emigration == "random" and set(study.gaps) != {1}:
        raise MrlikError(
            "MARK scales its two gammas differently by interval, so it has no random emigration here."
        )
    between = emigration.parameters(study, "markovian", "free", per_unit_time=True)
    within = [parameter for parameter in own if parameter.name in Closed.names]
    return DeckParameters([*between, *within], {"gamma_pp": 0.0, "gamma_p": "gamma_pp"})
