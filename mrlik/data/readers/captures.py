"""A long table, with a row for each capture, turned into histories."""

import string
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_mapping, as_names, is_list, is_number
from mrlik.data.readers.build import build_data, check_size, join_letters, with_notes
from mrlik.data.readers.by_animal import Animals, by_animal
from mrlik.data.readers.capture_dates import DATE_PARTS, check_dates, with_dates
from mrlik.data.readers.roles import covariate_columns
from mrlik.data.readers.schedule import Schedule, needs_dates, schedule
from mrlik.data.readers.where import Dates, rows_where
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.limits import check_limit

_FATES = {
    "released": ("", "released", "alive", "live"),
    "lost": ("lost", "removed", "died", "killed"),
    "sighted": (),
    "recovered": ("recovered",),
}
"""The words that need no `fates`. An animal's rows for one time are taken in this order."""
_BETWEEN_OCCASIONS = {"recovered": "1", "sighted": "2"}
"""The fates that go in the second column of a live-dead pair, with their codes."""
_LETTERS = string.ascii_uppercase + string.ascii_lowercase + "123456789"
_HISTORY_ROLES = ("date", *DATE_PARTS, "occasion", "period", "state", "fate", "freq")
"""The columns that go into the histories, and so are not covariates."""


def read_captures(table: Table, roles: dict[str, str], *, dayfirst: object = None, **options: Any) -> Data:
    periods = options.get("periods")
    is_dated = needs_dates(roles, options.get("occasions"), None if _are_sizes(periods) else periods)
    if "date" in roles or not is_dated or not roles.keys() >= set(DATE_PARTS):  # they are then covariates
        roles = {role: name for role, name in roles.items() if role not in DATE_PARTS}
    table.check_unique(roles[role] for role in _HISTORY_ROLES if role in roles)
    return with_dates(table, roles, dayfirst, partial(_of_chosen_rows, table, roles, is_dated, **options))


def _of_chosen_rows(
    table: Table,
    roles: dict[str, str],
    is_dated: bool,
    dates: Dates | None,
    where: object = None,
    **options: Any,
) -> Data:
    """Unless the study `is_dated`, by its occasions or periods, a date that cannot be read stops nothing."""
    days, notes = None if dates is None else dates.days, list[str]()
    if where is not None:
        kept, notes = rows_where(table, where, dates)
        table, days = table.only(kept), None if days is None else days[kept]
    table.check_no_totals()
    if days is not None and is_dated:
        check_dates(table, roles, days)
    return with_notes(_of_every_row(table, roles, days, **options), notes)


def _of_every_row(
    table: Table,
    roles: dict[str, str],
    days: np.ndarray | None,
    *,
    occasions: object = None,
    fates: object = None,
    groups: object = None,
    groups_at: object = None,
    covariates: object = None,
    factors: object = None,
    **build_options: Any,
) -> Data:
    animal = _animal_numbers(table, roles)
    # Sizes of periods go on to `build_data`, and override what the table implies. Other `periods` bin dates.
    has_sizes = _are_sizes(build_options.get("periods"))
    period_bins = None if has_sizes else build_options.pop("periods", None)
    plan = schedule(table, roles, days, occasions, period_bins)
    implied = {} if has_sizes else plan.options
    notes = [] if has_sizes or "intervals" in build_options else list(plan.notes)
    notes += plan.samples_left_out

    fate = _fates(table, roles.get("fate"), fates)
    animals = _order_encounters(animal, plan.occasion, days, fate, roles["animal"])
    if "fate" in roles:
        _check_fates(table, roles["fate"], fate, animals)
    is_between = np.isin(fate, list(_BETWEEN_OCCASIONS))
    paired, state = bool(is_between.any()), roles.get("state")
    if paired:
        if "periods" in implied:
            raise MrlikError(
                f"{table.source}: recoveries and sightings cannot be combined with primary periods."
            )
        if "intervals" in implied:
            implied["intervals"].append(1.0)  # the last pair's recovery period
    if (fate == "sighted").any():
        _check_sightings(table, roles, fate, animal * plan.n_occasions + plan.occasion, days)
    codes, state_names = _state_codes(table, state, ~is_between) if state else (np.full(len(table), "1"), {})
    for name, code in _BETWEEN_OCCASIONS.items():
        codes[fate == name] = code
    if state_names:
        notes.append(f"The states are coded {', '.join(map(' = '.join, state_names.items()))}.")
    if taken := [name for code, name in state_names.items() if name != code and name in state_names]:
        notes.append(
            f'Models and results know the states only by those letters, because "{taken[0]}" would mean '
            "two of them. To have their names, give that state a longer one."
        )
        state_names = {}
    histories = _histories(table, state, codes, animals, plan, fate, notes)

    used = [roles[role] for role in _HISTORY_ROLES if role in roles]
    age = build_options.get("age")
    factors = list(dict.fromkeys([*as_names(factors, "factors", table.source), roles["animal"]]))
    by_row, group_names, faults = covariate_columns(table, used, groups, covariates, factors, age)
    columns, notes_on_columns = by_animal(table, by_row, animals, group_names, groups_at, age)
    data = build_data(
        histories,
        np.where(fate[animals.last_row] == "lost", -1.0, 1.0),
        columns,
        groups=group_names,
        faults=faults,
        paired=paired,
        source=table.source,
        lines=None if table.lines is None else table.lines[animals.first_row],
        **(implied | build_options),
    )
    data = replace(
        data, state_names=state_names, subjects_of_notes={**data.subjects_of_notes, **notes_on_columns}
    )
    return with_notes(data, [*notes, *notes_on_columns])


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
    animal: np.ndarray, occasion: np.ndarray, days: np.ndarray | None, fate: np.ndarray, tags: str
) -> Animals:
    """Of two encounters at the same time, the later is the one that ends the history, or has no date."""
    day = np.zeros(len(animal)) if days is None else np.where(np.isnat(days), np.inf, days.astype(float))
    rank = np.select([fate == name for name in _FATES], range(len(_FATES)))
    order = np.lexsort((rank, day, occasion, animal))
    changes = np.flatnonzero(np.diff(animal[order]))
    return Animals(
        animal, first_row=order[np.append(0, changes + 1)], last_row=order[np.append(changes, -1)], tags=tags
    )


def _check_fates(table: Table, name: str, fate: np.ndarray, animals: Animals) -> None:
    rows = np.arange(len(table))
    is_first = animals.first_row[animals.of_row] == rows
    is_last = animals.last_row[animals.of_row] == rows
    table.check(
        np.isin(fate, ("lost", "recovered")) & ~is_last, name, "but the animal is encountered again later."
    )
    table.check(
        np.isin(fate, list(_BETWEEN_OCCASIONS)) & is_first, name, "but no earlier row marks the animal."
    )


def _check_sightings(
    table: Table, roles: dict[str, str], fate: np.ndarray, pair: np.ndarray, days: np.ndarray | None
) -> None:
    """`pair` is the same for the rows of one animal and occasion."""
    if "state" in roles:
        raise MrlikError(
            f"{table.source}: sightings cannot be combined with states. Rename {roles['state']}."
        )
    if days is None:
        return
    day = np.where(np.isnat(days), np.nan, days.astype(float))
    caught = pd.Series(np.where(fate == "released", day, np.nan)).groupby(pair).transform("min")
    complaint = (
        "but the animal is caught later in the same occasion, and a sighting belongs to the interval after "
        "one. Divide the occasions at the dates on which catching began."
    )
    table.check((fate == "sighted") & (day < caught.to_numpy()), roles["fate"], complaint)


def _histories(
    table: Table,
    state: str | None,
    codes: np.ndarray,
    animals: Animals,
    plan: Schedule,
    fate: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """Each animal's history, in live-dead pairs if any row is between occasions. Adds to `notes`."""
    is_between, recovered = np.isin(fate, list(_BETWEEN_OCCASIONS)), fate == "recovered"
    if is_between.any():
        width = 2 * plan.n_occasions
        position = 2 * plan.occasion + is_between
    else:
        width = plan.n_occasions
        position = plan.occasion
    check_size(len(animals), width, table.source)
    letters = np.full((len(animals), width), "0")
    # Backwards, so that the first of two rows for one occasion stands and the second is the one refused.
    letters[animals.of_row[::-1], position[::-1]] = codes[::-1]
    letters[animals.of_row[recovered], position[recovered]] = codes[recovered]  # a death outranks a sighting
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
        'which could mean "released", "lost" (caught, and not released alive), "recovered" (found dead) or '
        '"sighted" (seen alive between occasions). '
        f'Say which, as in fates={{"{column[int(np.argmax(fate == ""))]}": "lost"}}; or leave such rows '
        "out with `where`."
    )
    table.check(fate == "", name, complaint)
    return fate


def _state_codes(table: Table, name: str, is_capture: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Each row's state as one character, and `Data.state_names`.

    The character is the state itself, its initial, or else a letter in the order of the states. Only a
    capture has a state. Beside recoveries, which are written as 1, no state is.
    """
    states = table.text(name).categories()
    states[~is_capture] = np.nan
    states = states.remove_unused_categories()
    table.check(
        (states.codes < 0) & is_capture,
        name,
        "but each capture needs a state. Use a code of its own for unknown.",
    )
    levels = list(states.categories)
    check_limit("states", len(levels), table.source)
    if len({level.casefold() for level in levels}) < len(levels) and max(map(len, levels)) > 1:
        raise MrlikError(
            f"{table.source}: the states {listing(levels)} include two that differ only in case."
        )
    codes = [level[0] for level in levels]
    reserved = {"0"} if is_capture.all() else {"0", _BETWEEN_OCCASIONS["recovered"]}
    if len(set(codes)) < len(codes) or reserved & set(codes) or not "".join(codes).isalnum():
        codes = [letter for letter in _LETTERS if letter not in reserved][: len(levels)]
    return np.array(codes)[states.codes], {} if codes == levels else dict(zip(codes, levels, strict=True))
