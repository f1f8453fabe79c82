"""A long table, with a row for each capture, turned into histories."""

import string
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_mapping, as_names, find_name, is_list, is_number
from mrlik.data.readers.build import build_data, check_size, join_letters, with_notes
from mrlik.data.readers.roles import covariate_columns
from mrlik.data.readers.schedule import Schedule, capture_days, schedule
from mrlik.data.readers.timing import age_column
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.limits import check_limit

_FATES = {
    "released": ("", "released", "alive", "live"),
    "lost": ("lost", "removed", "died", "killed"),
    "recovered": ("recovered",),
}
_LETTERS = string.ascii_uppercase + string.ascii_lowercase + "123456789"
_HISTORY_ROLES = ("date", "occasion", "period", "state", "fate", "freq")
"""The columns that go into the histories, and so are not covariates."""


@dataclass(frozen=True)
class _Animals:
    """Which rows belong to which animal. Animals are numbered from 0, as they first appear."""

    of_row: np.ndarray
    first_row: np.ndarray
    """[animal]: the row of its earliest encounter."""
    last_row: np.ndarray

    def __len__(self) -> int:
        return len(self.first_row)


def read_captures(
    table: Table,
    roles: dict[str, str],
    *,
    occasions: object = None,
    dayfirst: object = None,
    fates: object = None,
    groups: object = None,
    covariates: object = None,
    factors: object = None,
    **build_options: Any,
) -> Data:
    animal = _animal_numbers(table, roles)
    days = capture_days(table, roles, dayfirst)
    # Sizes of periods go on to `build_data`, and override what the table implies. Other `periods` bin dates.
    has_sizes = _are_sizes(build_options.get("periods"))
    period_bins = None if has_sizes else build_options.pop("periods", None)
    plan = schedule(table, roles, days, occasions, period_bins)
    implied = {} if has_sizes else plan.options
    notes = [] if has_sizes or "intervals" in build_options else list(plan.notes)
    notes += plan.samples_left_out

    fate = _fates(table, roles.get("fate"), fates)
    animals = _order_encounters(animal, plan.occasion, days, fate)
    if "fate" in roles:
        _check_fates(table, roles["fate"], fate, animals)
    recovered = fate == "recovered"
    paired = bool(recovered.any())
    if paired:
        if "state" in roles or "periods" in implied:
            raise MrlikError(
                f"{table.source}: dead recoveries cannot be combined with states or primary periods."
            )
        if "intervals" in implied:
            implied["intervals"].append(1.0)  # the last pair's recovery period
    histories = _histories(table, roles.get("state"), animals, plan, recovered, notes)

    used = [roles[role] for role in _HISTORY_ROLES if role in roles]
    age = build_options.get("age")
    factors = list(dict.fromkeys([*as_names(factors, "factors", table.source), roles["animal"]]))
    by_row, group_names = covariate_columns(table, used, groups, covariates, factors, age)
    data = build_data(
        histories,
        np.where(fate[animals.last_row] == "lost", -1.0, 1.0),
        _by_animal(table, by_row, animals, group_names, age, notes),
        groups=group_names,
        paired=paired,
        source=table.source,
        lines=None if table.lines is None else table.lines[animals.first_row],
        **(implied | build_options),
    )
    return with_notes(data, notes)


def _animal_numbers(table: Table, roles: dict[str, str]) -> np.ndarray:
    """[row]: its one animal, from 0."""
    if "freq" in roles:
        name = roles["freq"]
        table.check(table.numbers(name) != 1, name, "but each row must be one capture of one animal.")
    tags = table.text(roles["animal"]).as_labels()
    table.check(tags.missing, roles["animal"], "but each capture needs the animal's identity.")
    return pd.factorize(tags.index)[0]


def _are_sizes(periods: object) -> bool:
    return is_list(periods) and all(map(is_number, periods))


def _order_encounters(
    animal: np.ndarray, occasion: np.ndarray, days: np.ndarray | None, fate: np.ndarray
) -> _Animals:
    """Of two encounters at the same time, the one that ends the history is the later."""
    day = np.zeros(len(animal)) if days is None else days.astype(int)
    order = np.lexsort((fate != "released", day, occasion, animal))
    changes = np.flatnonzero(np.diff(animal[order]))
    return _Animals(
        animal, first_row=order[np.append(0, changes + 1)], last_row=order[np.append(changes, -1)]
    )


def _check_fates(table: Table, name: str, fate: np.ndarray, animals: _Animals) -> None:
    rows = np.arange(len(table))
    is_first = animals.first_row[animals.of_row] == rows
    is_last = animals.last_row[animals.of_row] == rows
    table.check((fate != "released") & ~is_last, name, "but the animal is encountered again later.")
    table.check((fate == "recovered") & is_first, name, "but no earlier row marks the animal.")


def _histories(
    table: Table,
    state: str | None,
    animals: _Animals,
    plan: Schedule,
    recovered: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """Each animal's history, in live-dead pairs if any row is `recovered`. Adds to `notes`."""
    if recovered.any():
        width = 2 * plan.n_occasions
        position = 2 * plan.occasion + np.where(recovered, 1, 0)
    else:
        width = plan.n_occasions
        position = plan.occasion
    check_size(len(animals), width, table.source)
    codes = _state_codes(table, state, notes) if state else np.full(len(table), "1")
    letters = np.full((len(animals), width), "0")
    # Backwards, so that the first of two rows for one occasion stands and the second is the one refused.
    letters[animals.of_row[::-1], position[::-1]] = codes[::-1]
    if state:
        complaint = (
            "but the animal has another state on the same occasion. Keep one, or use shorter occasions."
        )
        table.check(letters[animals.of_row, position] != codes, state, complaint)
    if repeats := len(table) - int((letters != "0").sum()):
        notes.append(f"An animal counts once on each occasion, so {repeats:,} repeat capture(s) add nothing.")
    return join_letters(letters)


def _fates(table: Table, name: str | None, given: object) -> np.ndarray:
    """[row]: a key of `_FATES`. `given` is the option `fates`."""
    meaning = {word: fate for fate, words in _FATES.items() for word in words}
    for word, fate in as_mapping(given, "fates", '{"D": "lost"}', table.source).items():
        check_choice("fate", fate, _FATES)
        meaning[word.strip().casefold()] = fate
    if name is None:
        if given is not None:
            raise MrlikError(
                f'{table.source} has no fate column for `fates`. Name it: columns={{"fate": ...}}.'
            )
        return np.full(len(table), "released")
    column = table.text(name).as_labels()
    fate = column.by_row([meaning.get(text.casefold(), "") for text in column.texts])
    complaint = (
        'which could mean "released", "lost" (caught, and not released alive) or "recovered" (found dead). '
        f'Say which, as in fates={{"{column[int(np.argmax(fate == ""))]}": "lost"}}.'
    )
    table.check(fate == "", name, complaint)
    return fate


def _state_codes(table: Table, name: str, notes: list[str]) -> np.ndarray:
    """Each row's state as one character: itself, its initial, or else a letter in the order of the states."""
    states = table.text(name).categories().remove_unused_categories()
    table.check(states.codes < 0, name, "but each capture needs a state. Use a code of its own for unknown.")
    levels = list(states.categories)
    check_limit("states", len(levels), table.source)
    if len({level.casefold() for level in levels}) < len(levels) and max(map(len, levels)) > 1:
        raise MrlikError(
            f"{table.source}: the states {listing(levels)} include two that differ only in case."
        )
    codes = [level[0] for level in levels]
    if len(set(codes)) < len(codes) or "0" in codes or not "".join(codes).isalnum():
        codes = list(_LETTERS[: len(levels)])
    if codes != levels:
        key = ", ".join(f"{code} = {level}" for code, level in zip(codes, levels, strict=True))
        notes.append(f"The states are coded {key}.")
    return np.array(codes)[states.codes]


def _by_animal(
    table: Table, by_row: pd.DataFrame, animals: _Animals, groups: list[str], age: object, notes: list[str]
) -> pd.DataFrame:
    """Each animal's one value, on whichever rows it is written; if values change, that at first capture.

    Adds to `notes`.
    """
    age_at_marking = find_name(age_column(age) or "", by_row.columns)
    columns = {}
    for name, column in by_row.items():
        if name == age_at_marking:
            columns[name] = column.array[animals.first_row]
            continue
        first_written = column.groupby(animals.of_row).first().array
        differs = column.notna().to_numpy() & np.asarray(column.array != first_written[animals.of_row])
        if name in groups:
            table.check(differs, name, "but an earlier row gives this animal another. A group cannot change.")
        if differs.any():
            notes.append(f"{name} changes between captures; each animal has its value at first capture.")
            columns[name] = column.array[animals.first_row]
        else:
            columns[name] = first_written
    return pd.DataFrame(columns, index=range(len(animals)))
