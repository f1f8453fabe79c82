"""The data of a deck, and the covariate values at which it asks for estimates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.readers.build import with_notes
from mrlik.data.readers.inp import Statement, records_to_data
from mrlik.decks.syntax import Deck, DeckModel
from mrlik.decks.types import DeckType
from mrlik.errors import MrlikError, listing
from mrlik.families.barker import Barker
from mrlik.families.nest import Nest
from mrlik.families.occupancy import Occupancy
from mrlik.families.parts.pairs import DEATH, SIGHTING, holds
from mrlik.families.parts.states import recoded


def deck_data(deck: Deck, deck_type: DeckType, source: str, occasions: int, groups: list[str]) -> Data:
    """With the covariates as written."""
    has_histories = deck_type.family is not Nest
    records, notes = _without_surplus(deck, len(groups), source) if has_histories else (deck.records, [])
    data = records_to_data(
        records,
        source=source,
        groups={"group": groups},
        covariates=deck.covariates or None,
        files=[source],
        occasions=occasions,
    )
    data = with_notes(data, notes)
    is_paired = data.n_occasions == 2 * occasions  # a live code and a dead code for each occasion
    if data.n_occasions != occasions and not is_paired:
        raise MrlikError(
            f"{data.place_of(0)}: the histories have {data.n_occasions} codes, but occasions={occasions}."
        )
    if deck.intervals is not None and deck_type.has_seasons is not False:
        needed = occasions if is_paired else occasions - 1
        data = replace(data, intervals=_checked_intervals(deck.intervals, needed, data.source))
    if len(groups) == 1:
        data = replace(data, groups=(), columns=data.columns.drop(columns="group"))
    if deck_type.family is Barker and is_paired:
        return _with_early_deaths_as_sightings(data)
    return data.as_sites() if deck_type.family is Occupancy else data


def _without_surplus(deck: Deck, n_groups: int, source: str) -> tuple[list[Statement], list[str]]:
    """MARK reads of a record only what the header declares, and ignores the rest.

    That is followed, with a note, only if the header has counted the records and covariates as they stand.
    Otherwise a surplus is more likely a slip in editing, and is refused as in any file.
    """
    needed, words = 1 + n_groups + len(deck.covariates), [text.split(" ") for _, text in deck.records]
    counted = deck.header.get("hist"), deck.header.get("icovar", "0")
    long = [line for (line, _), own in zip(deck.records, words, strict=True) if len(own) > needed]
    may_be_groups = len(long) == len(words) and not deck.covariates
    if not long or may_be_groups or counted != (str(len(words)), str(len(deck.covariates))):
        return deck.records, []
    surplus = next(" ".join(own[needed:]) for own in words if len(own) > needed)
    note = (
        f"{source}, line {listing(long, 3)}: a record has more than the counts and covariates that the deck "
        f'declares. As in MARK, the rest ("{surplus:.60}") was ignored. If it is another record, a ";" is '
        "missing and its animals were left out."
    )
    return [(line, " ".join(own[:needed])) for (line, _), own in zip(deck.records, words, strict=True)], [
        note
    ]


def _checked_intervals(listed: list[float], needed: int, source: str) -> tuple[float, ...]:
    """MARK reads as many intervals as it needs, and its own decks can list one more."""
    gaps = np.array(listed[:needed])
    are_lengths = (np.isfinite(gaps) & (gaps >= 0)).all()
    if len(listed) not in (needed, needed + 1) or not are_lengths:
        raise MrlikError(
            f"{source}: time interval must list {needed} lengths, none below 0; it has {listing(listed)}."
        )
    return tuple(gaps.tolist())


def _with_early_deaths_as_sightings(data: Data) -> Data:
    """A deck means what MARK takes it to. Elsewhere such histories are refused."""
    column = np.arange(data.n_occasions)
    too_early = holds(data, DEATH) & (column % 2 == 1) & (column < data.last[:, None])
    records = np.flatnonzero(too_early.any(axis=1))
    if not records.size:
        return data
    note = (
        f"{data.place_of(records)}: {data.freq[records].sum():,.10g} animals are encountered after a death, "
        f'as in "{data.histories[records[0]]}". As MARK does without a word, each such 1 was read as a live '
        "sighting, 2. If sightings were written as 1, an animal's last is still taken for its death, and "
        "the estimates are wrong: correct the data."
    )
    codes = (DEATH, SIGHTING)
    data = recoded(data, codes, "codes of Barker's model")
    events = np.where(too_early, codes.index(SIGHTING) + 1, data.events).astype(np.int8)
    return replace(data, events=events, notes=(*data.notes, note))


class Covariates:
    """Those of a deck, on the scale that its betas have."""

    def __init__(self, deck: Deck, data: Data) -> None:
        self._deck, self._data = deck, data
        self._values = data.columns[deck.covariates]
        self._mean, self._sd = np.zeros(len(deck.covariates)), np.ones(len(deck.covariates))
        self._are_standardised = "standardize" in deck.flags and bool(deck.covariates)
        if self._are_standardised:
            animals = self._values.notna().mul(data.freq, axis=0).sum()
            self._mean = (self._values.mul(data.freq, axis=0).sum() / animals).to_numpy()
            squares = ((self._values - self._mean) ** 2).mul(data.freq, axis=0).sum()
            sd = np.sqrt(squares / (animals - 1)).to_numpy()
            self._sd = np.where(sd > 0, sd, 1)

    def data(self) -> Data:
        if not self._are_standardised:
            return self._data
        scales = zip(self._deck.covariates, self._mean, self._sd, strict=True)
        note = (
            "As the deck says Standardize, betas and predictions are in terms of "
            f"{listing(f'({name} - {mean:.6g}) / {sd:.6g}' for name, mean, sd in scales)}."
        )
        columns = self._data.columns.assign(**((self._values - self._mean) / self._sd))
        return replace(self._data, columns=columns, notes=(*self._data.notes, note), undetected=None)

    def reported_at(self, model: DeckModel) -> dict[str, float] | None:
        """None for their means. Stated values are on the scale of the records."""
        names, values = self._deck.covariates, model.covariate_values
        if values is None and "icuserspecified" in self._deck.flags and names:
            raise MrlikError("ICUserSpecified needs an icvalues statement in each model.")
        if values is None and "icfirst" in self._deck.flags:
            values = self._values.iloc[0].tolist()
        if values is None:
            return None
        if len(values) != len(names):
            raise MrlikError(f"icvalues lists {len(values)} values, but there are {len(names)} covariates.")
        scaled = ((np.array(values) - self._mean) / self._sd).tolist()
        return {name: value for name, value in zip(names, scaled, strict=True) if np.isfinite(value)} or None
