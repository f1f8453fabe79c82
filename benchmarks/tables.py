"""Printing results: progress on standard error, and a Markdown table on standard output."""

import sys
from collections.abc import Mapping, Sequence

Row = Mapping[str, str]
"""From each column's title to its text."""
BLANK = "-"


def number(value: float | None, form: str = ".2f") -> str:
    return BLANK if value is None else format(value, form)


def markdown(rows: Sequence[Row]) -> str:
    """Columns that are blank throughout are left out."""
    titles = [title for title in rows[0] if any(row[title] != BLANK for row in rows)]
    widths = {title: max(len(title), *(len(row[title]) for row in rows)) for title in titles}
    head = [{title: title for title in titles}, {title: "-" * widths[title] for title in titles}]
    return "\n".join(
        "| " + " | ".join(row[title].rjust(widths[title]) for title in titles) + " |"
        for row in [*head, *rows]
    )


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show_finished(row: Row, notes: Sequence[str] = ()) -> None:
    """So that nothing is lost if a long run is stopped."""
    progress("\n".join([markdown([row]), *notes, ""]))


def print_list(title: str, items: Sequence[str]) -> None:
    if items:
        print("\n".join(["", f"{title}:", *(f"- {item}" for item in items)]))
