"""Writing a fit or a model set with its data, as versioned JSON. `specs.saved` opens it again."""

import json
import os
from collections.abc import Sequence
from typing import Any

from mrlik.data.encounters import Data
from mrlik.estimates.ranking import Failure, Ranking
from mrlik.estimates.result import Result
from mrlik.files import write_atomically
from mrlik.storage import stored
from mrlik.version import __version__

ONE_FIT, MODEL_SET = "mrlik fit", "mrlik model set"
"""The kinds of file."""


def save(record: Result | Ranking, path: str | os.PathLike[str]) -> None:
    entries = record.entries if isinstance(record, Ranking) else (record,)
    tables = list(dict.fromkeys(entry.data for entry in entries if isinstance(entry, Result)))
    document = {
        "format": stored.FORMAT,
        "kind": MODEL_SET if isinstance(record, Ranking) else ONE_FIT,
        "version": __version__,
        "notes": record.notes if isinstance(record, Ranking) else [],
        "data": [stored.data_to_json(data) for data in tables],
        "models": [_entry_to_json(entry, tables) for entry in entries],
    }
    inputs = [file for data in tables for file in data.files]
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n", inputs=inputs)


def _entry_to_json(entry: Result | Failure, tables: Sequence[Data]) -> dict[str, Any]:
    head = {"name": entry.name, **stored.model_to_json(entry.model)}
    if isinstance(entry, Failure):
        return head | {"error": entry.reason}
    return head | {
        "data": tables.index(entry.data),
        "n_eff": entry.n_eff,
        "chat": entry.chat,
        "npar": entry.npar_override,
        "notes": entry.notes,
        "stated_means": entry.design.stated_means,
        "beta_names": entry.design.beta_names,
        "solution": stored.solution_to_json(entry.solution),
    }
