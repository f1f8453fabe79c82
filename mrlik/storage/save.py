"""Writing a fit or a model set with its data, as versioned JSON. `specs.saved` opens it again."""

import json
import os
from collections.abc import Sequence
from typing import Any

from mrlik.data.encounters import Data
from mrlik.design.family import is_as_its_family
from mrlik.errors import MrlikError
from mrlik.estimates.ranking import Failure, Ranking
from mrlik.estimates.result import Result
from mrlik.files import write_atomically
from mrlik.storage import stored
from mrlik.version import __version__

# The kinds of file.
ONE_FIT = "mrlik fit"
MODEL_SET = "mrlik model set"


def save(record: Result | Ranking, path: str | os.PathLike[str]) -> None:
    results = record.results if isinstance(record, Ranking) else [record]
    inputs = [file for result in results for file in result.data.files]
    write_atomically(path, saved_text(record), inputs=inputs)


def saved_text(record: Result | Ranking) -> str:
    if isinstance(record, Ranking):
        return _text(MODEL_SET, record.entries, record.notes, criterion=record.criterion)
    return _text(ONE_FIT, [record], notes=[])


def _text(kind: str, entries: Sequence[Result | Failure], notes: Sequence[str], **more: str) -> str:
    """Each data set is written once, and a model refers to its own by number."""
    data_sets = list(dict.fromkeys(entry.data for entry in entries if isinstance(entry, Result)))
    document = {
        "format": stored.FORMAT,
        "kind": kind,
        "version": __version__,
        "notes": notes,
        **more,
        "data": [stored.data_to_json(data) for data in data_sets],
        "models": [_entry_to_json(entry, data_sets) for entry in entries],
    }
    return json.dumps(document, allow_nan=False) + "\n"


def _entry_to_json(entry: Result | Failure, data_sets: Sequence[Data]) -> dict[str, Any]:
    if not is_as_its_family(entry.model):
        raise MrlikError(
            f'"{entry.name}" would be loaded as a model of the {entry.model.family} family, whose '
            f"likelihood it has changed. Give {type(entry.model).__name__} a name of its own, "
            'as in family = "mine".'
        )
    head = {"name": entry.name, **stored.model_to_json(entry.model)}
    if isinstance(entry, Failure):
        return head | {"error": entry.reason}
    return head | {
        "data": data_sets.index(entry.data),
        "n_eff": entry.n_eff,
        "chat": entry.chat,
        "ci": entry.confidence.method,
        "level": entry.confidence.level,
        "npar": entry.npar_override,
        "notes": entry.notes,
        "stated_means": entry.design.stated_means,
        "beta_names": entry.design.beta_names,
        "solution": stored.solution_to_json(entry.solution),
    }
