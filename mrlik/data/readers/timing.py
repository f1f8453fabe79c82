"""Checks on what the user says about time: intervals, primary periods and ages."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mrlik.data.options import as_count, as_number, as_numbers, is_list, match_name, refuse
from mrlik.data.tables.cell import cell_text, clean
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.numbers import parse_numbers
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing


def occasion_intervals(
    intervals: object, periods: object, width: int, like_pairs: bool, source: str
) -> tuple[float, ...] | None:
    """The time between occasions, 0 within a primary period.

    `width` is the length of a history. `like_pairs` says whether its codes could be live-dead pairs.
    """
    gaps = None if intervals is None else as_numbers(intervals, "intervals", source)
    if gaps and min(gaps) < 0:
        raise MrlikError(f"{source}: intervals holds {min(gaps):g}, but time cannot run backwards.")
    if periods is not None:
        return _spread_over_periods(gaps, _period_sizes(periods, width, source), source)
    if gaps is not None:
        _check_number_of_gaps(len(gaps), width, like_pairs, source)
    return gaps


def _check_number_of_gaps(n_gaps: int, width: int, like_pairs: bool, source: str) -> None:
    may_be_pairs = like_pairs and width % 2 == 0
    if n_gaps == width - 1 or (may_be_pairs and n_gaps == width // 2):
        return
    pairs = f" (or {width // 2}, if they are live-dead pairs)" if may_be_pairs and width > 2 else ""
    raise MrlikError(
        f"{source}: {n_gaps} intervals were given, but histories of {width} occasions "
        f"need {width - 1}{pairs}."
    )


def _period_sizes(periods: object, width: int, source: str) -> list[int]:
    if not is_list(periods):
        raise refuse(source, "periods", "a list of the number of occasions in each", periods)
    sizes = [as_count(size, "each of periods", source) for size in periods]
    if sum(sizes) != width:
        raise MrlikError(
            f"{source}: periods [{listing(sizes)}] add up to {sum(sizes)} occasions, "
            f"but the histories have {width}."
        )
    return sizes


def _spread_over_periods(gaps: tuple[float, ...] | None, sizes: list[int], source: str) -> tuple[float, ...]:
    """The `gaps` between primary periods, with a 0 between the samples of each."""
    if gaps is None:
        gaps = (1.0,) * (len(sizes) - 1)
    if len(gaps) != len(sizes) - 1 or 0 in gaps:
        raise MrlikError(
            f"{source}: with {len(sizes)} periods, intervals must be the {len(sizes) - 1} gaps between them, "
            f"each above 0, not [{listing(f'{gap:g}' for gap in gaps)}]."
        )
    spread = np.zeros(sum(sizes) - 1)
    spread[np.cumsum(sizes)[:-1] - 1] = gaps
    return tuple(spread.tolist())


def age_column(age: object) -> str | None:
    """The name of the column that the option `age` refers to, if it refers to one."""
    name = next(iter(age), None) if isinstance(age, Mapping) else age
    return name if isinstance(name, str) else None


def ages_at_marking(
    age: object, frame: pd.DataFrame, source: str, lines: np.ndarray | None
) -> np.ndarray | None:
    """[record]: from a number, the name of a column of ages, or a mapping from a column's classes to ages."""
    if age is None:
        return None
    if not isinstance(age, str | Mapping):
        number = as_number(age, "age", source)
        if number < 0:
            raise refuse(source, "age", "0 or more", age)
        return np.full(len(frame), number)
    name = age_column(age)
    if name is None or (isinstance(age, Mapping) and (len(age) > 1 or not isinstance(age[name], Mapping))):
        raise refuse(source, "age", 'a number, a column, or a mapping such as {"class": {"young": 0}}', age)
    classes = age[name] if isinstance(age, Mapping) else None
    name = match_name(name, frame.columns, "age", source)
    return _ages_in_column(Table({name: TextColumn.of_values(frame[name])}, source, lines), name, classes)


def _ages_in_column(table: Table, name: str, classes: Mapping[object, object] | None) -> np.ndarray:
    column = table.text(name)
    if classes is None:
        ages = column.by_row(parse_numbers(column.texts))
        example = f'age={{"{name}": {{"young": 0, "adult": 1}}}}'
        complaint = f"which is not an age. Give each class its age, as in {example}."
    else:
        known = {
            clean(cell_text(label)): as_number(age, f'the age of "{label}"', table.source)
            for label, age in classes.items()
        }
        ages = column.by_row([known.get(text, np.nan) for text in column.texts])
        complaint = f"but `age` gives ages only for: {listing(known)}."
    table.check(column.blank, name, "but every animal needs an age at marking.")
    table.check(np.isnan(ages), name, complaint)
    table.check(ages < 0, name, "but an age cannot be negative.")
    return ages
