"""Checks on what the user says about time: intervals, primary periods and ages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import as_count, as_number, as_numbers, is_list, match_name, refuse
from mrlik.data.tables.column import TextColumn, cell_text, clean, parse_numbers
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing


def occasion_intervals(
    intervals: Any, periods: Any, width: int, binary: bool, source: str
) -> tuple[float, ...] | None:
    """The time between occasions, 0 within a primary period."""
    gaps = None if intervals is None else as_numbers(intervals, "intervals", source)
    if gaps and min(gaps) < 0:
        raise MrlikError(f"{source}: intervals holds {min(gaps):g}, but time cannot run backwards.")
    if periods is None:
        paired = binary and width % 2 == 0
        if gaps is not None and len(gaps) != width - 1 and not (paired and len(gaps) == width // 2):
            pairs = f" (or {width // 2}, if they are live-dead pairs)" if paired and width > 2 else ""
            raise MrlikError(
                f"{source}: {len(gaps)} intervals were given, but histories of {width} occasions "
                f"need {width - 1}{pairs}."
            )
        return gaps
    if not is_list(periods):
        raise refuse(source, "periods", "a list of the number of occasions in each", periods)
    sizes = [as_count(size, "each of periods", source) for size in periods]
    if sum(sizes) != width:
        raise MrlikError(
            f"{source}: periods [{listing(sizes)}] add up to {sum(sizes)} occasions, "
            f"but the histories have {width}."
        )
    gaps = (1.0,) * (len(sizes) - 1) if gaps is None else gaps
    if len(gaps) != len(sizes) - 1 or 0 in gaps:
        raise MrlikError(
            f"{source}: with {len(sizes)} periods, intervals must be the {len(sizes) - 1} gaps between them, "
            f"each above 0, not [{listing(f'{gap:g}' for gap in gaps)}]."
        )
    spread = np.zeros(width - 1)
    spread[np.cumsum(sizes)[:-1] - 1] = gaps
    return tuple(spread.tolist())


def age_column(age: Any) -> str | None:
    """The name of the column that the option `age` refers to, if it refers to one."""
    name = next(iter(age), None) if isinstance(age, Mapping) else age
    return name if isinstance(name, str) else None


def ages_at_marking(age: Any, frame: pd.DataFrame, source: str, lines: Any) -> np.ndarray | None:
    if age is None:
        return None
    name = age_column(age)
    if name is None and not isinstance(age, Mapping):
        if as_number(age, "age", source) < 0:
            raise refuse(source, "age", "0 or more", age)
        return np.full(len(frame), float(age))
    if name is None or not (isinstance(age, str) or (len(age) == 1 and isinstance(age[name], Mapping))):
        raise refuse(source, "age", 'a number, a column, or a mapping such as {"class": {"young": 0}}', age)
    column = match_name(name, frame.columns, "age", source)
    cells = TextColumn.of_values(frame[column])
    if isinstance(age, str):
        values = parse_numbers(cells.texts)
        example = f'age={{"{column}": {{"young": 0, "adult": 1}}}}'
        complaint = f"which is not an age. Give each class its age, as in {example}."
    else:
        known = {clean(cell_text(k)): as_number(v, f'the age of "{k}"', source) for k, v in age[name].items()}
        values = np.array([known.get(text, np.nan) for text in cells.texts])
        complaint = f"but `age` gives ages only for: {listing(known)}."
    ages, table = cells.each(values), Table({column: cells}, source, lines)
    table.check(cells.blank, column, "but every animal needs an age at marking.")
    table.check(np.isnan(ages), column, complaint)
    table.check(ages < 0, column, "but an age cannot be negative.")
    return ages
