"""Telling the user where a name in the data rests on a guess at a file's code page."""

from collections.abc import Iterator, Sequence

from mrlik.data.encounters import Data
from mrlik.data.tables.cell import shown
from mrlik.data.tables.opening import Opened


def notes_on_guesses(files: Sequence[Opened], data: Data) -> list[str]:
    """A guess in a title or a comment harms nothing, and gets none."""
    notes = []
    for file in (file for file in files if file.guessed):
        if example := next((name for name in _names(data) if not file.guessed.isdisjoint(name)), None):
            notes.append(
                f"{file.source} is not UTF-8, and was read as Western European, as in {shown(example)}. "
                'Give `encoding` to confirm that ("cp1252") or to name another code page, such as "cp1250".'
            )
    return notes


def _names(data: Data) -> Iterator[str]:
    for name, column in data.columns.items():
        yield name
        yield from column.cat.categories if column.dtype != float else ()
    for name, covariate in data.time_covariates.items():
        yield name
        yield from covariate.levels or ()
    yield from data.codes
    for note in data.notes:  # the names of states are only there
        yield from note.split()
