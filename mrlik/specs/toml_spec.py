"""Reading a TOML spec."""

from __future__ import annotations

import inspect
import re
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrlik import datasets
from mrlik.api.fitting import Settings
from mrlik.data.encounters import Data
from mrlik.data.readers.read import read
from mrlik.data.tables.table import read_table
from mrlik.errors import MrlikError, at, check_choice
from mrlik.estimates.criteria import check_chat, check_n_eff
from mrlik.families import FAMILIES, Model
from mrlik.limits import check_limit

FORMAT = 1
_RUN_KEYS = ("chat", "n_eff", "drop_impossible", "starts")
_TOP_KEYS = ("format", "family", "data", "model", "grid", *_RUN_KEYS)


def read_toml(text: str, source: str) -> tuple[Data, list[Model], Settings]:
    return _Reader(text, source).spec()


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.text, self.source, self.files = text, source, [source]
        self.folder = Path(source).parent
        try:
            self.document = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
        except (ValueError, RecursionError) as error:
            raise MrlikError(f"{source} is neither a MARK deck nor a valid TOML spec: {error}.") from None

    def spec(self) -> tuple[Data, list[Model], Settings]:
        document = self.document
        defaults = {key: value for key, value in document.items() if key not in _TOP_KEYS}
        with at(self.source):
            if document.get("format", FORMAT) != FORMAT:
                raise MrlikError(
                    f"format = {document['format']!r:.20}, but this mrlik reads format {FORMAT}."
                )
            options = [option for family in FAMILIES.values() for option in family.options]
            for key in defaults:
                check_choice("key", key, [*_TOP_KEYS, *options])
            check_chat(document.get("chat"))
            check_n_eff(document.get("n_eff"))
            if not isinstance(document.get("drop_impossible", False), bool):
                raise MrlikError("drop_impossible is true or false.")
        models: list[Model] = []
        for kind, line, table in self._tables():
            with at(f"{self.source}, [[{kind}]]" + (f" at line {line}" if line else "")):
                models += self._models(kind, table, defaults)
                check_limit("models in a grid", len(models), "the spec")
        for key in defaults:
            if models and not any(key in model.options for model in models):
                raise MrlikError(f"{self.source}: no model here has the option {key}.")
        data = read_data(document.get("data"), self.folder, f"{self.source}, [data]")
        settings = Settings(**{key: document[key] for key in _RUN_KEYS if key in document})
        return replace(data, files=(*data.files, *self.files)), models, settings

    def _tables(self) -> Iterator[tuple[str, int | None, dict[str, Any]]]:
        """The models and grids in the order written, which TOML itself keeps only within each kind."""
        tables = {kind: self.document[kind] for kind in self.document if kind in ("model", "grid")}
        for kind, own in tables.items():
            if not isinstance(own, list) or not all(isinstance(table, dict) for table in own):
                raise MrlikError(f"{self.source}: write [[{kind}]], with double brackets, above each {kind}.")
        headers = [
            (match[1], self.text.count("\n", 0, match.start()) + 1)
            for match in re.finditer(r"^[ \t]*\[\[\s*(model|grid)\s*\]\]", self.text, re.MULTILINE)
        ]
        listed = [kind for kind, own in tables.items() for _ in own]
        order: list[Any] = (
            headers if sorted(kind for kind, _ in headers) == sorted(listed) else [(k, None) for k in listed]
        )
        waiting = {kind: iter(own) for kind, own in tables.items()}
        return ((kind, line, next(waiting[kind])) for kind, line in order)

    def _models(self, kind: str, table: dict[str, Any], defaults: dict[str, Any]) -> list[Model]:
        name = table.get("family", self.document.get("family"))
        if name is None:
            raise MrlikError(f'no family is given. Write family = "cjs", or one of: {", ".join(FAMILIES)}.')
        check_choice("family", name, FAMILIES)
        family = FAMILIES[name]
        arguments = {key: value for key, value in defaults.items() if key in family.options}
        arguments |= {key: value for key, value in table.items() if key != "family"}
        if isinstance(arguments.get("design"), str):
            arguments["design"] = self._design_matrix(arguments["design"])
        for key in arguments.keys() & {"self", "cls"}:
            check_choice("key", key, family.names)
        return family.grid(**arguments) if kind == "grid" else [family(**arguments)]

    def _design_matrix(self, name: str) -> Any:
        """A first row with no number in it names the betas, and may begin with a column of indices."""
        self.files.append(str(_path(self.folder, name)))
        cells = read_table(_path(self.folder, name), header=False).fillna("").to_numpy()
        filled = cells != ""
        # A title or a note above the matrix leaves most of its row empty.
        top = int(np.argmax(filled.sum(axis=1) >= max(filled[-1].sum() - 1, min(filled[-1].sum(), 2))))
        rows = [[_cell(text) for text in row] for row in cells[top:, filled[top:].any(axis=0)]]
        if len(rows) < 2 or any(isinstance(cell, float) for cell in rows[0]):
            return rows
        names, columns = rows[0], list(zip(*rows[1:], strict=True))
        if len(set(names)) < len(names):
            raise MrlikError(f"{name}: two columns of the design matrix have the same name.")
        design = dict(zip(names, columns, strict=True))
        if str(names[0]).lower() in ("index", "") and design.pop(names[0]) != tuple(range(1, len(rows))):
            raise MrlikError(f"{name}: the index column must run 1, 2, 3 and so on.")
        return design


def read_data(table: Any, folder: Path, place: str) -> Data:
    """The data that a [data] table describes, with file names taken from `folder`."""
    with at(place):
        if not isinstance(table, dict) or ("file" in table) == ("dataset" in table):
            raise MrlikError('give either file = "..." or the name of a bundled dataset = "...".')
        options = [name for name in inspect.signature(read).parameters if name != "source"]
        for key in table:
            check_choice("key", key, ["file", "dataset", *options])
        if "dataset" in table:
            if len(table) > 1:
                raise MrlikError("a bundled dataset takes no other key.")
            return datasets.load(table["dataset"])
        given: dict[str, Any] = table | {"file": _path(folder, table["file"])}
        if isinstance(given.get("time_covariates"), str):
            given["time_covariates"] = _path(folder, given["time_covariates"])
    return read(given.pop("file"), **given)


def _path(folder: Path, name: Any) -> Path:
    if not isinstance(name, str) or "\0" in name:
        raise MrlikError(f"a file name is text, not {name!r:.40}.")
    return folder / name


def _cell(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
