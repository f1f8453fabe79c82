"""Reading a MARK batch deck into data and models."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.readers.inp import records_to_data
from mrlik.decks.syntax import Deck, DeckModel, DeckPim, parse_deck
from mrlik.decks.types import name_in_decks, type_named
from mrlik.design.family import study_for
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, at, listing
from mrlik.families import Model
from mrlik.limits import check_limit
from mrlik.text import show

_PIM_NAME = re.compile(
    r"(\S+)(?: (?!session)([^ :]+)(?::.*?)?)??(?: to ([^ :]+)(?::.*?)?)?(?: session (\d{1,9}))?",
    re.IGNORECASE,
)


def read_deck(text: str, source: str) -> tuple[Data, list[Model]]:
    deck = parse_deck(text, source)
    with at(f"{source}, line {deck.line}"):
        family, options = _family(deck)
        occasions, groups = _count(deck, "occasions"), _group_labels(deck)
    data = records_to_data(
        deck.records,
        source=source,
        groups={"group": groups},
        covariates=deck.covariates or None,
        files=[source],
    )
    data = _with_intervals(data, deck, occasions)
    if len(groups) == 1:
        data = replace(data, groups=(), columns=data.columns.drop(columns="group"))
    models = []
    for model in deck.models:
        with at(f"{source}, model at line {model.line}"):
            models.append(_model(family, options, model, data, groups))
    return data, models


def _count(deck: Deck, key: str, default: str = "") -> int:
    value = deck.header.get(key, default)
    if not re.fullmatch("0*[1-9][0-9]{0,8}", value):
        raise MrlikError(f"proc chmatrix needs {key}= with a whole number above 0.")
    return int(value)


def _family(deck: Deck) -> tuple[type[Model], dict[str, Any]]:
    """The family, and the options that the deck's type implies or its header states."""
    deck_type = type_named(deck.header.get("etype", ""))
    family, options = deck_type.family, dict(deck_type.options)
    if "mixtures" in family.options and "mixtures" not in options:
        options["mixtures"] = _count(deck, "mixtures", "2")
    if "states" in family.options:
        options["states"] = deck.strata or None
    return family, options


def _group_labels(deck: Deck) -> list[str]:
    count = _count(deck, "groups", "1")
    check_limit("groups", count, "the deck")
    return _labels(deck.group_labels, count, "Group ")


def _labels(given: dict[int, str], count: int, stem: str) -> list[str]:
    labels = [given.get(number) or f"{stem}{number}" for number in range(1, count + 1)]
    uses = Counter(labels)
    return [f"{label} ({number})" if uses[label] > 1 else label for number, label in enumerate(labels, 1)]


def _with_intervals(data: Data, deck: Deck, occasions: int) -> Data:
    if data.n_occasions not in (occasions, 2 * occasions):
        raise MrlikError(
            f"{data.place_of(0)}: the histories have {data.n_occasions} codes, but occasions={occasions}."
        )
    if deck.intervals is None:
        return data
    # MARK reads as many intervals as it needs, and its own decks can list one more.
    needed = occasions - (data.n_occasions == occasions)
    gaps = np.array(deck.intervals[:needed])
    if not needed <= len(deck.intervals) <= needed + 1 or not (np.isfinite(gaps) & (gaps >= 0)).all():
        raise MrlikError(
            f"{data.source}: time interval must list {needed} lengths, none below 0; "
            f"it has {listing(deck.intervals)}."
        )
    return replace(data, intervals=tuple(gaps.tolist()))


def _model(
    family: type[Model], options: dict[str, Any], deck: DeckModel, data: Data, groups: list[str]
) -> Model:
    names = [(pim, _parts(pim)) for pim in deck.pims]
    if "subtract" in family.options:
        options = options | {
            "subtract": _subtracted([parts for _, parts in names], options["states"] or data.codes)
        }
    bare = family(**options)
    study = study_for(bare, data)
    pims: dict[str, Any] = {}
    for pim, (name, state, to, session) in names:
        with at(f'the PIM "{pim.name}" at line {pim.line}'):
            parameter = _parameter(name, bare.parameters(study))
            if not 1 <= pim.group <= len(groups):
                raise MrlikError(f"it is for group {pim.group}, but groups={len(groups)}.")
            keys = [groups[pim.group - 1] if data.groups else None, state, to, _session(session, study)]
            if parameter.cells.size and pim.columns:
                _place(pims, [parameter.name, *(key for key in keys if key is not None)], pim.indices)
    for parameter in bare.parameters(study):
        if parameter.cells.size and parameter.name not in pims and not parameter.same_as:
            raise MrlikError(f"there is no PIM for {name_in_decks(parameter)}.")
    declared: dict[str, Any] = {name: {"pim": pim} for name, pim in pims.items()}
    return family(name=deck.name or None, fixed=deck.fixed, **_design_and_links(deck), **options, **declared)


def _parts(pim: DeckPim) -> tuple[Any, ...]:
    match = _PIM_NAME.fullmatch(pim.name)
    if not match:
        raise MrlikError(f'cannot read the name of the PIM "{pim.name}" at line {pim.line}.')
    return match.groups()


def _subtracted(names: Sequence[tuple[Any, ...]], states: Sequence[str]) -> dict[str, str]:
    """The one move out of each state that has no PIM."""
    moves = {(state, to) for _, state, to, _ in names}
    absent = {state: [to for to in states if (state, to) not in moves] for state in states}
    for state, own in absent.items():
        if len(own) != 1:
            raise MrlikError(f"exactly one move out of {state} must be left without a PIM, not {len(own)}.")
    return {state: own[0] for state, own in absent.items() if own != [state]}


def _parameter(name: str, parameters: Sequence[Parameter]) -> Parameter:
    """Older versions of MARK call f0 N, though its link still gives the number never caught."""
    known = {name_in_decks(parameter): parameter for parameter in parameters}
    spellings = {key.lower(): parameter for key, parameter in known.items()} | known
    if "f0" in known:
        spellings["n"] = known["f0"]
    if name not in spellings and name.lower() not in spellings:
        raise MrlikError(f"this type of model has the parameters {listing(known)}.")
    return spellings.get(name) or spellings[name.lower()]


def _session(number: str | None, study: Study) -> str | None:
    if number is not None and not 1 <= int(number) <= len(study.periods):
        raise MrlikError(
            f"the time intervals make {len(study.periods)} sessions, so there is no session {number}."
        )
    return None if number is None else show(study.times[int(number) - 1])


def _place(pims: dict[str, Any], keys: list[str], indices: Any) -> None:
    for key in keys[:-1]:
        pims = pims.setdefault(key, {})
        if not isinstance(pims, dict):
            raise MrlikError("its name does not follow the pattern of the others.")
    if keys[-1] in pims:
        raise MrlikError("it is given twice.")
    pims[keys[-1]] = indices


def _design_and_links(deck: DeckModel) -> dict[str, Any]:
    if deck.size is None or not all(deck.size):
        raise MrlikError('there is no "design matrix" statement with rows and columns.')
    reals, betas = deck.size
    columns = np.eye(betas, reals).tolist() if deck.design is None else list(zip(*deck.design, strict=True))
    if deck.link == "parm-specific" and deck.links is None:
        raise MrlikError("link=Parm-Specific needs a links statement.")
    links = deck.links if deck.link == "parm-specific" else [deck.link] * reals
    return {
        "design": dict(zip(_labels(deck.beta_labels, betas, "beta"), columns, strict=True)),
        "link": links,
    }
