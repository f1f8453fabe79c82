"""Reading a TOML spec."""

from __future__ import annotations

import re
import tomllib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrlik.api.fitting import Settings
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, at, check_choice
from mrlik.estimates.confidence import DEFAULT_CONFIDENCE
from mrlik.estimates.criteria import AICC, check_chat, check_n_eff, checked_criterion
from mrlik.families import FAMILIES, Model
from mrlik.limits import check_limit
from mrlik.specs.data_table import BACKSLASH_ADVICE, path_in, read_data
from mrlik.specs.design_file import read_design_matrix

FORMAT = 1
_MODEL_KINDS = ("model", "grid")
_RUN_KEYS = ("chat", "n_eff", "drop_impossible", "starts", "ci", "level", "criterion")
_TOP_KEYS = ("format", "family", "data", *_MODEL_KINDS, *_RUN_KEYS)
_MODEL_HEADER = re.compile(r"^[ \t]*\[\[\s*(?P<kind>model|grid)\s*\]\]", re.MULTILINE)
_LINE_OF_ERROR = re.compile(r"at line (\d+)")
_BACKSLASH_IN_DOUBLE_QUOTES = re.compile(r"""=\s*"+[^"]*\\""")


@dataclass(frozen=True)
class _ModelTable:
    """One [[model]] or [[grid]]."""

    kind: str
    entries: dict[str, Any]
    line: int | None = None

    @property
    def place(self) -> str:
        return f"[[{self.kind}]] at line {self.line}" if self.line else f"[[{self.kind}]]"


def read_toml(text: str, source: str) -> tuple[Data, list[Model], Settings]:
    """The models are read before the data, so that a mistake in one is found without waiting for a file."""
    reader = _Reader(text, source)
    reader.check_top_keys()
    models = reader.models()
    return reader.data(), models, reader.settings()


def _syntax_problem(text: str, source: str, error: Exception) -> str:
    problem = f"{source} is neither a MARK deck nor a valid TOML spec: {error}."
    place = _LINE_OF_ERROR.search(str(error))
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]  # otherwise it is "at end of document"
    return f"{problem} {BACKSLASH_ADVICE}" if _BACKSLASH_IN_DOUBLE_QUOTES.search(line) else problem


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.text = text
        self.source = source
        self.folder = Path(source).parent
        self.files = [source]  # the inputs read so far, which nothing may write over
        try:
            # Text pasted from a web page or a word processor can hold spaces that TOML refuses.
            self.document = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
        except (ValueError, RecursionError) as error:
            raise MrlikError(_syntax_problem(text, source, error)) from None
        # Any other key at the top is an option, for every model whose family has it.
        self.shared_options = {key: value for key, value in self.document.items() if key not in _TOP_KEYS}

    def check_top_keys(self) -> None:
        document = self.document
        with at(self.source):
            if document.get("format", FORMAT) != FORMAT:
                raise MrlikError(
                    f"format = {document['format']!r:.20}, but this mrlik reads format {FORMAT}."
                )
            options = [option for family in FAMILIES.values() for option in family.options]
            for key in self.shared_options:
                check_choice("key", key, [*_TOP_KEYS, *options])
            check_chat(document.get("chat"))
            checked_criterion(document.get("criterion", AICC))
            check_n_eff(document.get("n_eff"))
            DEFAULT_CONFIDENCE.changed(document.get("ci"), document.get("level"))
            if not isinstance(document.get("drop_impossible", False), bool):
                raise MrlikError("drop_impossible is true or false.")

    def models(self) -> list[Model]:
        models: list[Model] = []
        for table in self._model_tables():
            with at(f"{self.source}, {table.place}"):
                models += self._models_of(table)
                check_limit("models in a grid", len(models), "the spec")
        for key in self.shared_options:
            if models and not any(key in model.options for model in models):
                raise MrlikError(f"{self.source}: no model here has the option {key}.")
        return models

    def data(self) -> Data:
        data = read_data(self.document.get("data"), self.folder, f"{self.source}, [data]")
        return replace(data, files=(*data.files, *self.files))

    def settings(self) -> Settings:
        return Settings(**{key: self.document[key] for key in _RUN_KEYS if key in self.document})

    def _model_tables(self) -> list[_ModelTable]:
        """The models and grids in the order written, which TOML itself keeps only within each kind."""
        by_kind = {kind: tables for kind, tables in self.document.items() if kind in _MODEL_KINDS}
        for kind, tables in by_kind.items():
            if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
                raise MrlikError(f"{self.source}: write [[{kind}]], with double brackets, above each {kind}.")
        parsed = [_ModelTable(kind, entries) for kind, tables in by_kind.items() for entries in tables]
        headers = list(_MODEL_HEADER.finditer(self.text))
        if Counter(header["kind"] for header in headers) != Counter(table.kind for table in parsed):
            return parsed  # tables were written inline, or a string holds what looks like a header
        waiting = {kind: iter(tables) for kind, tables in by_kind.items()}
        return [
            _ModelTable(header["kind"], next(waiting[header["kind"]]), self._line_of(header.start()))
            for header in headers
        ]

    def _line_of(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def _models_of(self, table: _ModelTable) -> list[Model]:
        family = self._family_of(table)
        arguments = {key: value for key, value in self.shared_options.items() if key in family.options}
        arguments |= {key: value for key, value in table.entries.items() if key != "family"}
        if isinstance(arguments.get("design"), str):
            path = path_in(self.folder, arguments["design"])
            self.files.append(str(path))
            arguments["design"] = read_design_matrix(path, arguments["design"])
        for key in ("self", "cls"):  # Python would refuse these as arguments, before the family could
            if key in arguments:
                check_choice("key", key, family.names)
        if table.kind == "grid":
            return family.grid(**arguments)
        return [family(**arguments)]

    def _family_of(self, table: _ModelTable) -> type[Model]:
        name = table.entries.get("family", self.document.get("family"))
        if name is None:
            raise MrlikError(f'no family is given. Write family = "cjs", or one of: {", ".join(FAMILIES)}.')
        check_choice("family", name, FAMILIES)
        return FAMILIES[name]
