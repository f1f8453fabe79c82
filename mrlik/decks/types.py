"""MARK's names for the families and their parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mrlik.design.family import Family
from mrlik.design.individuals import sd_parameter
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, listing
from mrlik.families import Model
from mrlik.families.barker import Barker
from mrlik.families.cjs import CJS
from mrlik.families.closed import Closed
from mrlik.families.known_fate import KnownFate
from mrlik.families.live_dead import LiveDead
from mrlik.families.multistate import Multistate
from mrlik.families.nest import Nest
from mrlik.families.occupancy import Occupancy
from mrlik.families.open_robust import OpenRobust
from mrlik.families.popan import POPAN
from mrlik.families.pradel import Pradel
from mrlik.families.recovery import Recovery
from mrlik.families.robust import Robust


@dataclass(frozen=True)
class DeckType:
    """What the `etype` of a deck stands for."""

    family: type[Model]
    options: Mapping[str, object] = field(default_factory=dict)
    written_if: Mapping[str, object] | None = None
    """The options that a model must have, where it need not have those with which a deck is read."""
    has_seasons: bool | None = None
    """For occupancy, whose seasons are told by the data."""
    always_log: tuple[str, ...] = ()
    """The parameters that have the log link in a deck whose one link is for probabilities."""
    heterogeneous: tuple[str, ...] = ()
    """The parameters that have an effect of the animal, whose SDs have PIMs."""

    def describes(self, model: Family, study: Study) -> bool:
        """A subclass counts only while it keeps the family's likelihood."""
        return (
            isinstance(model, self.family)
            and type(model).chain is self.family.chain
            and type(model).parameters is self.family.parameters
            and all(getattr(model, name) == own for name, own in (self.written_if or self.options).items())
            and self.has_seasons in (None, bool(study.gaps))
        )


def with_sds(parameters: Sequence[Parameter], heterogeneous: Sequence[str], study: Study) -> list[Parameter]:
    """As MARK lists them: each SD before its parameter."""
    return [
        own
        for parameter in parameters
        for own in (
            [sd_parameter(parameter.name, study), parameter]
            if parameter.name in heterogeneous
            else [parameter]
        )
    ]


def _robust(likelihood: str, **more: object) -> DeckType:
    return DeckType(Robust, {"likelihood": likelihood, "multistate": False, **more})


def _of_abundance(distribution: str) -> DeckType:
    options = {"abundance": distribution, "mixtures": 1}
    return DeckType(Occupancy, options, has_seasons=False, always_log=("lam", "extra_variance"))


_OCCUPANCY_FORMS = {"EG": "epsilon_gamma", "PE": "psi_epsilon", "PG": "psi_gamma"}

DECK_TYPES = {
    "Live": DeckType(CJS, {"mixtures": 1}),
    "CJSMixture": DeckType(CJS),
    "CJSRandom": DeckType(CJS, {"mixtures": 1}, always_log=("sd_phi", "sd_p"), heterogeneous=("phi", "p")),
    "HugginsRE": DeckType(
        Closed, {"likelihood": "huggins", "mixtures": 1}, always_log=("sd_p",), heterogeneous=("p",)
    ),
    "Huggins": DeckType(Closed, {"likelihood": "huggins", "mixtures": 1}),
    "Closed": DeckType(Closed, {"likelihood": "full", "mixtures": 1}),
    "HugFullHet": DeckType(Closed, {"likelihood": "huggins"}),
    "FullHet": DeckType(Closed, {"likelihood": "full"}),
    "HugHet": DeckType(Closed, {"likelihood": "huggins"}),
    "HetClosed": DeckType(Closed, {"likelihood": "full"}),
    "Known": DeckType(KnownFate),
    "Nest": DeckType(Nest),
    "Both": DeckType(LiveDead, {"multistate": False}),
    "MSLiveDead": DeckType(LiveDead, {"multistate": True}),
    "Barker": DeckType(Barker),
    "Multistrata": DeckType(Multistate),
    "POPAN": DeckType(POPAN),
    "PradRec": DeckType(Pradel, {"form": "f", "robust": False}),
    "PradLambda": DeckType(Pradel, {"form": "lam", "robust": False}),
    "PradSen": DeckType(Pradel, {"form": "gamma", "robust": False}),
    "Pradel": DeckType(Pradel, {"form": "seniority"}),
    "LinkBarker": DeckType(Pradel, {"form": "link_barker", "robust": False}),
    **{
        f"RDPd{letter}{word}": DeckType(Pradel, {"form": form, "robust": True, "likelihood": likelihood})
        for letter, form in (("G", "gamma"), ("L", "lam"), ("f", "f"))
        for word, likelihood in (("Closed", "full"), ("Huggins", "huggins"))
    },
    "Dead": DeckType(Recovery, {"form": "seber"}),
    "Brownie": DeckType(Recovery, {"form": "brownie"}),
    "RDHuggins": _robust("huggins", mixtures=1),
    "Robust": _robust("full", mixtures=1),
    "RDHFHet": _robust("huggins"),
    "RDFullHet": _robust("full"),
    "RDHHet": _robust("huggins"),
    "RDHet": _robust("full"),
    "HCRDMS": _robust("huggins", mixtures=1, multistate=True),
    "CRDMS": _robust("full", mixtures=1, multistate=True),
    "ORDMS": DeckType(
        OpenRobust,
        {"multistate": True, "since_arrival": True, "remainder": "last"},
        written_if={"arrival": "before_sample"},
    ),
    "OccupRNPoisson": _of_abundance("poisson"),
    "OccupRNNegBin": _of_abundance("negative_binomial"),
    "Occupancy": DeckType(Occupancy, {"mixtures": 1}, has_seasons=False),
    "OccupHet": DeckType(Occupancy, has_seasons=False),
    **{
        f"RDOccup{word}{letters}": DeckType(Occupancy, {"form": form, **classes}, has_seasons=True)
        for word, classes in (("", {"mixtures": 1}), ("Het", {}))
        for letters, form in _OCCUPANCY_FORMS.items()
    },
}
"""A model is written as the first type that describes it."""

_PARAMETER_NAMES = {
    "phi": "Phi",
    "psi": "Psi",
    "lam": "Lambda",
    "gamma": "Gamma",
    "gamma_pp": "Gamma''",
    "gamma_p": "Gamma'",
    "epsilon": "Epsilon",
    "extra_variance": "VarAdd",
    "R_p": "R'",
    "F_p": "F'",
}
"""Where MARK's name differs from ours."""


def type_named(etype: str) -> DeckType:
    for name, deck_type in DECK_TYPES.items():
        if name.lower() == etype.lower():
            return deck_type
    raise MrlikError(
        f'mrlik has no model of the type "{etype}". It has: {listing(DECK_TYPES, len(DECK_TYPES))}.'
    )


def etype_of(model: Family, study: Study, *, is_heterogeneous: bool = False) -> str:
    for name, deck_type in DECK_TYPES.items():
        if deck_type.describes(model, study) and bool(deck_type.heterogeneous) == is_heterogeneous:
            return name
    raise MrlikError(
        f"MARK has no type with the likelihood of this {model.family} model, so there is no deck."
    )


def name_in_decks(parameter: Parameter) -> str:
    return parameter.deck or _PARAMETER_NAMES.get(parameter.name, parameter.name)
