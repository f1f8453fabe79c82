"""A long table, with a row for each capture, turned into histories."""

import string
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_mapping, as_names, find_name, is_list, is_number
from mrlik.data.readers.build import build_data, check_size, join_letters, with_notes
from mrlik.data.readers.roles import covariate_columns
from mrlik.data.readers.schedule import capture_days, schedule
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


def read_captures(
    table: Table,
    roles: dict[str, str],
    *,
    occasions: Any = None,
    dayfirst: Any = None,
    fates: Any = None,
    groups: Any = None,
    covariates: Any = None,
    factors: Any = None,
    **build_options: Any,
) -> Data:
    if "freq" in roles:
        table.check(
            table.numbers(roles["freq"]) != 1,
            roles["freq"],
            "but each row must be one capture of one animal.",
        )
    tags = table.text(roles["animal"]).as_labels()
    table.check(tags.missing, roles["animal"], "but each capture needs the animal's identity.")
    animal = pd.factorize(tags.index)[0]
    days = capture_days(table, roles, dayfirst)
    periods: Any = build_options.get("periods")
    sizes_given = is_list(periods) and all(map(is_number, periods))
    plan = schedule(
        table, roles, days, occasions, None if sizes_given else build_options.pop("periods", None)
    )
    implied = {} if sizes_given else plan.options
    notes = [] if sizes_given or "intervals" in build_options else plan.notes
    notes += plan.samples_left_out

    fate = _fates(table, roles.get("fate"), fates)
    ended, recovered = fate != "released", fate == "recovered"
    # An animal's captures in order. Of two at the same time, the one that ends its history is the later.
    order = np.lexsort(
        (ended, np.zeros(len(table)) if days is None else days.astype(int), plan.occasion, animal)
    )
    changes = np.flatnonzero(np.diff(animal[order]))
    first, last = order[np.append(0, changes + 1)], order[np.append(changes, -1)]
    if "fate" in roles:
        rows = np.arange(len(table))
        table.check(
            ended & (last[animal] != rows), roles["fate"], "but the animal is encountered again later."
        )
        table.check(
            recovered & (first[animal] == rows), roles["fate"], "but no earlier row marks the animal."
        )

    paired = bool(recovered.any())
    if paired:
        if "state" in roles or "periods" in implied:
            raise MrlikError(
                f"{table.source}: dead recoveries cannot be combined with states or primary periods."
            )
        if "intervals" in implied:
            implied["intervals"].append(1.0)  # the last pair's recovery period
    width = plan.n_occasions * (1 + paired)
    check_size(len(first), width, table.source)
    column = plan.occasion * (1 + paired) + recovered
    codes = _state_codes(table, roles["state"], notes) if "state" in roles else np.full(len(table), "1")
    letters = np.full((len(first), width), "0")
    letters[animal[::-1], column[::-1]] = codes[::-1]
    if "state" in roles:
        complaint = (
            "but the animal has another state on the same occasion. Keep one, or use shorter occasions."
        )
        table.check(letters[animal, column] != codes, roles["state"], complaint)
    if repeats := len(table) - int((letters != "0").sum()):
        notes.append(f"An animal counts once on each occasion, so {repeats:,} repeat capture(s) add nothing.")

    used = [roles[role] for role in ("date", "occasion", "period", "state", "fate", "freq") if role in roles]
    age = build_options.get("age")
    factors = list(dict.fromkeys([*as_names(factors, "factors", table.source), roles["animal"]]))
    frame, groups = covariate_columns(table, used, groups, covariates, factors, age)
    at_marking = find_name(age_column(age) or "", frame.columns)
    columns = {
        name: _per_animal(table, frame[name], animal, first, name in groups, name == at_marking, notes)
        for name in frame
    }
    data = build_data(
        join_letters(letters),
        np.where(fate[last] == "lost", -1.0, 1.0),
        pd.DataFrame(columns, index=range(len(first))),
        groups=groups,
        paired=paired,
        source=table.source,
        lines=None if table.lines is None else table.lines[first],
        **{**implied, **build_options},
    )
    return with_notes(data, notes)


def _fates(table: Table, name: str | None, given: Any) -> np.ndarray:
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
    cells = table.text(name).as_labels()
    fate = cells.each([meaning.get(text.casefold(), "") for text in cells.texts])
    complaint = (
        'which could mean "released", "lost" (caught, and not released alive) or "recovered" (found dead). '
        f'Say which, as in fates={{"{cells[int(np.argmax(fate == ""))]}": "lost"}}.'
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
        notes.append(f"The states are coded {', '.join(map(' = '.join, zip(codes, levels, strict=True)))}.")
    return np.array(codes)[states.codes]


def _per_animal(
    table: Table,
    column: pd.Series,
    animal: np.ndarray,
    first: np.ndarray,
    is_group: bool,
    is_age: bool,
    notes: list[str],
) -> Any:
    """Each animal's one value, on whichever rows it is written; if values change, that at first capture."""
    if is_age:
        return column.array[first]
    known = column.groupby(animal).first().array
    differs = column.notna().to_numpy() & np.asarray(column.array != known[animal])
    if not differs.any():
        return known
    if is_group:
        table.check(
            differs, str(column.name), "but an earlier row gives this animal another. A group cannot change."
        )
    notes.append(f"{column.name} changes between captures; each animal has its value at first capture.")
    return column.array[first]
