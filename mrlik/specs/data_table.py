"""The [data] table of a TOML spec, which the command's --read options also make."""

from __future__ import annotations

import inspect
import json
import os
from pathlib import Path
from typing import Any

from mrlik import datasets
from mrlik.data.encounters import Data
from mrlik.data.readers.read import read
from mrlik.errors import MrlikError, at, check_choice

BACKSLASH_ADVICE = (
    "Between double quotes a backslash begins an escape, so write the path with forward slashes "
    "(\"C:/data/birds.csv\") or in single quotes ('C:\\data\\birds.csv')."
)


def read_data(table: object, folder: Path, place: str) -> Data:
    """The data that a [data] table describes, with file names taken from `folder`.

    `place` goes in front of a mistake in the table. A mistake in the file names its own place.
    """
    with at(place):
        options = _checked_keys(table)
        if "dataset" in options:
            return datasets.load(options["dataset"]).with_variables(options.get("variables"))
        file = path_in(folder, options.pop("file"))
        if isinstance(options.get("time_covariates"), str):
            options["time_covariates"] = path_in(folder, options["time_covariates"])
    return read(file, **options)


def _checked_keys(table: object) -> dict[str, Any]:
    """A copy of the table. It has a bundled dataset, or a file with any options of `read`."""
    if not isinstance(table, dict) or ("file" in table) == ("dataset" in table):
        raise MrlikError('give either file = "..." or the name of a bundled dataset = "...".')
    options = [name for name in inspect.signature(read).parameters if name != "source"]
    for key in table:
        check_choice("key", key, ["file", "dataset", *options])
    if "dataset" in table and table.keys() - {"dataset", "variables"}:
        raise MrlikError("a bundled dataset takes no other key but variables.")
    return dict(table)


def path_in(folder: Path, name: object) -> Path:
    """The file that a spec in `folder` names."""
    if not isinstance(name, str) or "\0" in name:
        raise MrlikError(f"a file name is text, not {name!r:.40}.")
    has_control_character = any(character < " " for character in name)
    if has_control_character and not os.path.exists(folder / name):
        escaped = "".join(_as_in_toml(character) for character in name)
        raise MrlikError(f'there is no file "{escaped}". {BACKSLASH_ADVICE}')
    return folder / name


def _as_in_toml(character: str) -> str:
    return json.dumps(character).strip('"') if character < " " else character  # JSON's escapes are TOML's
