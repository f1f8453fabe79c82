"""Reading a MARK batch deck into data, and models that are declared by PIMs and a design matrix."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.decks.counterparts import own_indices
from mrlik.decks.records import Covariates, deck_data
from mrlik.decks.syntax import Deck, DeckModel, DeckPim, Indices, parse_deck
from mrlik.decks.types import DeckType, name_in_decks, type_named, with_sds
from mrlik.design.family import study_for
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, at, listing
from mrlik.families import Model
from mrlik.limits import check_limit
from mrlik.text import show

_COUNT = re.compile("0*[1-9][0-9]{0,8}")
_MARKS_NODES = "15"
"""Where a deck states none."""
_PIM_NAME = re.compile(
    r"(?P<parameter>\S+)"
    r"(?: (?!session)(?P<state>[^ :]+)(?::.*?)?)??"  # a colon begins the state's label, which is ignored
    r"(?: to (?P<to>[^ :]+)(?::.*?)?)?"
    r"(?: session (?P<session>\d{1,9}))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _PimName:
    """The parts of a name such as "Phi", "S A:Adult", "Psi A to B" or "p Session 2"."""

    parameter: str
    state: str | None
    to: str | None
    session: str | None


def read_deck(text: str, source: str) -> tuple[Data, list[Model]]:
    deck = parse_deck(text, source)
    with at(f"{source}, line {deck.line}"):
        deck_type = type_named(deck.header.get("etype", ""))
        options = _options(deck, deck_type)
        occasions = _count(deck, "occasions")
        groups = _group_labels(deck)
    covariates = Covariates(deck, deck_data(deck, deck_type, source, occasions, groups))
    data = covariates.data()
    models = []
    for written in deck.models:
        with at(f"{source}, model at line {written.line}"):
            models.append(
                _model(
                    deck_type, options | {"report_at": covariates.reported_at(written)}, written, data, groups
                )
            )
    return data, models


# The header.


def _count(deck: Deck, key: str, default: str = "") -> int:
    value = deck.header.get(key, default)
    if not _COUNT.fullmatch(value):
        raise MrlikError(f"proc chmatrix needs {key}= with a whole number above 0.")
    return int(value)


def _options(deck: Deck, deck_type: DeckType) -> dict[str, Any]:
    """Those that the deck's type implies or its header states."""
    family = deck_type.family
    options = dict(deck_type.options)
    if "mixtures" in family.options and "mixtures" not in options:
        options["mixtures"] = _count(deck, "mixtures", default="2")
    if "states" in family.options and options.get("multistate", True):
        options["states"] = deck.strata or None
    if deck_type.heterogeneous:
        options["nodes"] = _count(deck, "nodes", default=_MARKS_NODES)
    return options


def _group_labels(deck: Deck) -> list[str]:
    count = _count(deck, "groups", default="1")
    check_limit("groups", count, "the deck")
    return _distinct_labels(deck.group_labels, count, stem="Group ")


def _distinct_labels(given: Mapping[int, str], count: int, *, stem: str) -> list[str]:
    """A label for each number from 1. One that is missing or repeated is made from its number."""
    labels = [given.get(number) or f"{stem}{number}" for number in range(1, count + 1)]
    uses = Counter(labels)
    return [f"{label} ({number})" if uses[label] > 1 else label for number, label in enumerate(labels, 1)]


# The models.


def _model(
    deck_type: DeckType, options: dict[str, Any], written: DeckModel, data: Data, groups: list[str]
) -> Model:
    family, names = deck_type.family, [_pim_name(pim) for pim in written.pims]
    if "states" in options:
        states = options["states"] or list(dict.fromkeys(name.state for name in names if name.state))
        options = options | {"subtract": _subtracted(names, states)}
    pims = _nested_pims(family(**options), deck_type, written.pims, names, data, groups)
    parameters: dict[str, Any] = {name: {"pim": pim} for name, pim in pims.items()}
    return family(
        name=written.name or None,
        fixed=written.fixed,
        design=_design_columns(written),
        link=_links(written, [pims[name] for name in deck_type.always_log if name in pims]),
        **options,
        **parameters,
    )


def _pim_name(pim: DeckPim) -> _PimName:
    match = _PIM_NAME.fullmatch(pim.name)
    if not match:
        raise MrlikError(f'cannot read the name of the PIM "{pim.name}" at line {pim.line}.')
    return _PimName(**match.groupdict())


def _subtracted(names: Sequence[_PimName], states: Sequence[str]) -> dict[str, str]:
    """The one move out of each state that has no PIM, unless it is to stay, which is the default."""
    moves = {(name.state, name.to) for name in names}
    subtracted = {}
    for state in states:
        absent = [to for to in states if (state, to) not in moves]
        if len(absent) != 1:
            raise MrlikError(
                f"exactly one move out of {state} must be left without a PIM, not {len(absent)}."
            )
        if absent[0] != state:
            subtracted[state] = absent[0]
    return subtracted


def _nested_pims(
    model: Model,
    deck_type: DeckType,
    pims: Sequence[DeckPim],
    names: Sequence[_PimName],
    data: Data,
    groups: list[str],
) -> dict[str, Any]:
    """The indices by parameter, group, state, destination and session, as far as each of those applies.

    `model` has only the family's options, which are enough to say what its parameters are.
    """
    study = study_for(model, data)
    parameters = with_sds(model.parameters(study), deck_type.heterogeneous, study)
    nested: dict[str, Any] = {}
    for pim, name in zip(pims, names, strict=True):
        with at(f'the PIM "{pim.name}" at line {pim.line}'):
            parameter = _parameter(name.parameter, parameters)
            if not 1 <= pim.group <= len(groups):
                raise MrlikError(f"it is for group {pim.group}, but groups={len(groups)}.")
            group = groups[pim.group - 1] if data.groups else None
            keys = [parameter.name, group, name.state, name.to, _session_key(name.session, study)]
            if parameter.cells.size and pim.columns:
                _insert(nested, [key for key in keys if key is not None], own_indices(pim, parameter))
    for parameter in parameters:
        if parameter.cells.size and parameter.name not in nested and not parameter.same_as:
            raise MrlikError(f"there is no PIM for {name_in_decks(parameter)}.")
    return nested


def _parameter(name: str, parameters: Sequence[Parameter]) -> Parameter:
    """The parameter that a deck calls `name`. Its case need not be MARK's."""
    known = {name_in_decks(parameter): parameter for parameter in parameters}
    if name in known:
        return known[name]
    in_lower_case = {spelling.lower(): parameter for spelling, parameter in known.items()}
    if "f0" in known:  # older versions of MARK call it N, though its link still gives the number never caught
        in_lower_case["n"] = known["f0"]
    if name.lower() not in in_lower_case:
        raise MrlikError(f"this type of model has the parameters {listing(known)}.")
    return in_lower_case[name.lower()]


def _session_key(number: str | None, study: Study) -> str | None:
    """A deck numbers its sessions from 1, and mrlik names them by their time."""
    if number is None:
        return None
    if not 1 <= int(number) <= len(study.periods):
        raise MrlikError(
            f"the time intervals make {len(study.periods)} sessions, so there is no session {number}."
        )
    return show(study.times[int(number) - 1])


def _insert(nested: dict[str, Any], keys: list[str], indices: Indices) -> None:
    *outer_keys, last_key = keys
    for key in outer_keys:
        nested = nested.setdefault(key, {})
        if not isinstance(nested, dict):
            raise MrlikError("its name does not follow the pattern of the others.")
    if last_key in nested:
        raise MrlikError("it is given twice.")
    nested[last_key] = indices


def _design_columns(written: DeckModel) -> dict[str, Sequence[float | str]]:
    """The columns of the design matrix, by the names of their betas."""
    if not written.n_reals or not written.n_betas:
        raise MrlikError('there is no "design matrix" statement with rows and columns.')
    columns: Sequence[Sequence[float | str]]
    if written.design is None:
        columns = np.eye(written.n_betas, written.n_reals).tolist()
    else:
        columns = list(zip(*written.design, strict=True))
    names = _distinct_labels(written.beta_labels, written.n_betas, stem="beta")
    return dict(zip(names, columns, strict=True))


def _every_index(nested: Any) -> list[int]:
    if isinstance(nested, int):
        return [nested]
    return [
        index
        for part in (nested.values() if isinstance(nested, dict) else nested)
        for index in _every_index(part)
    ]


def _links(written: DeckModel, always_log: list[Any]) -> list[str]:
    """The link of each PIM index. `always_log` holds the PIMs that no link for probabilities applies to."""
    if written.link in ("sin", "logit", "loglog", "cloglog"):
        logged = set(_every_index(always_log))
        return ["log" if index in logged else written.link for index in range(1, written.n_reals + 1)]
    if written.link != "parm-specific":
        return [written.link] * written.n_reals
    if written.links is None:
        raise MrlikError("link=Parm-Specific needs a links statement.")
    return written.links
