"""The statements of a MARK batch deck, read but not yet given a meaning.

A deck is a run of statements that end in ";". `proc chmatrix` opens the data, and each `proc estimate` opens
a model. By the time a statement is matched here, its comments are gone and its spaces are single.
"""

from __future__ import annotations

import re
from collections import deque
from dataclasses import dataclass, field
from typing import TypeVar

from mrlik.data.readers.inp import statements
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

Number = TypeVar("Number", int, float)
Indices = int | list[int] | list[list[int]]
"""A PIM: one index for all cells, one row for all cohorts, or the rows."""

_WHOLE = r"\d{1,9}"
"""A longer run of digits is no count or index of any deck, and may be too long for `int`."""

_AFTER_STOP = re.compile(r"(;\s*proc\s+stop)\b.*", re.IGNORECASE | re.DOTALL)
_IGNORED = re.compile(r"proc\s+(title|stop)|[rd]label\s*\(|initial\b|profile\b|fixed\s*=", re.IGNORECASE)
_NEXT_PROC = re.compile(r" proc (?:title|chmatrix)", re.IGNORECASE)
_HEADER_OPTION = re.compile(r"(\w+) ?= ?(\S+)")
_GROUP_LABEL = re.compile(rf"glabel ?\( ?(?P<number>{_WHOLE}) ?\) ?= ?(?P<label>.*)", re.IGNORECASE)
_BETA_LABEL = re.compile(rf"blabel ?\( ?(?P<number>{_WHOLE}) ?\) ?= ?(?P<label>.*)", re.IGNORECASE)
_MODEL_NAME = re.compile(r"model ?= ?\{?(?P<name>.*?)\}?", re.IGNORECASE)
_PIM = re.compile(
    rf"""
    group \s*=\s* (?P<group>{_WHOLE}) \s+ (?P<name>.*?)
    \s+ rows \s*=\s* (?P<rows>{_WHOLE}) \s+ cols \s*=\s* (?P<columns>{_WHOLE}) \s+ (?:s?triang|square)\w*
    (?: \s+ (?P<shorthand>constant|time) \s*=\s* (?P<first>{_WHOLE}) )?  # in place of the rows
    """,
    re.IGNORECASE | re.VERBOSE,
)
# These four are matched against the statement in lower case.
_LINK = re.compile(r"link ?= ?(?P<link>\S+)")
_LINKS = re.compile(rf"links ?= ?(?P<count>{_WHOLE})")
_FIXED_VALUE = re.compile(rf"parm ?\( ?(?P<index>{_WHOLE}) ?\) ?= ?(?P<value>\S+)")
_DESIGN_MATRIX = re.compile(
    rf"design matrix constraints ?= ?(?P<reals>{_WHOLE}) covariates ?= ?(?P<betas>{_WHOLE})"
)

_SPACE_IN_A_CALL = re.compile(r" ?([(,]) ?| (?=\))")
_FUNCTION_NAME = re.compile(r"[A-Za-z]+(?=\()")
_DEFAULT_LINK = "sin"


@dataclass
class DeckPim:
    """One `group=... rows=... cols=...` statement, with the rows that follow it."""

    line: int
    group: int
    name: str
    indices: Indices
    columns: int


@dataclass
class DeckModel:
    """One `proc estimate`. Indices and betas count from 1."""

    line: int
    link: str
    name: str | None = None
    pims: list[DeckPim] = field(default_factory=list)
    fixed: dict[int, float] = field(default_factory=dict)
    n_reals: int = 0
    n_betas: int = 0
    design: list[list[float | str]] | None = None
    """The rows of the design matrix, or None for the identity."""
    links: list[str] | None = None
    """One for each index, if `link` is "parm-specific"."""
    beta_labels: dict[int, str] = field(default_factory=dict)
    covariate_values: list[float] | None = None
    """Those of `icvalues`."""


@dataclass
class Deck:
    """The data of `proc chmatrix`, and the models."""

    line: int = 0
    header: dict[str, str] = field(default_factory=dict)
    """The options of `proc chmatrix`, by their names in lower case."""
    flags: frozenset[str] = frozenset()
    """All its words, in lower case."""
    intervals: list[float] | None = None
    strata: list[str] = field(default_factory=list)
    """MARK's word for states."""
    covariates: list[str] = field(default_factory=list)
    group_labels: dict[int, str] = field(default_factory=dict)
    records: list[tuple[int, str]] = field(default_factory=list)
    """The line and text of each encounter history, as in an .inp file."""
    models: list[DeckModel] = field(default_factory=list)


def parse_deck(text: str, source: str) -> Deck:
    return _Parser(text, source).parse()


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.deck = Deck()
        self.line = 0
        self.waiting = deque(statements(_AFTER_STOP.sub(r"\1;", text), source))

    def parse(self) -> Deck:
        while self.waiting:
            self.statement(self.take("a statement"))
        return self.deck

    def statement(self, text: str) -> None:
        deck, lower = self.deck, text.lower()
        if lower.startswith("proc chmatrix"):
            deck.line, deck.flags = self.line, frozenset(lower.split())
            deck.header = {key.lower(): value for key, value in _HEADER_OPTION.findall(text)}
        elif lower.startswith("proc estimate"):
            match = _LINK.search(lower)
            deck.models.append(DeckModel(self.line, match["link"] if match else _DEFAULT_LINK))
        elif match := _GROUP_LABEL.fullmatch(text):
            deck.group_labels.setdefault(int(match["number"]), match["label"])
        elif _IGNORED.match(text):
            pass
        elif deck.models:
            self.model_statement(deck.models[-1], text)
        else:
            self.data_statement(text)

    def data_statement(self, text: str) -> None:
        lower = text.lower()
        if lower.startswith("time interval"):
            self.deck.intervals = self.numbers(text.split()[2:], float, "the lengths of the intervals")
        elif lower.startswith("icovariates"):
            self.deck.covariates = text.split()[1:]
        elif lower.startswith("strata"):
            self.deck.strata = text[len("strata") :].replace("=", " ").split()
        elif not self.deck.line:
            stray = _NEXT_PROC.split(text)[0]  # without a ";" it runs into the statement below
            raise self.error(
                f'"{stray:.60}" is no statement, and stands above proc chmatrix. '
                "Delete it, or make it a comment between /* and */."
            )
        else:
            self.deck.records.append((self.line, text))

    def model_statement(self, model: DeckModel, text: str) -> None:
        lower = text.lower()
        if match := _MODEL_NAME.fullmatch(text):
            model.name = match["name"].strip()
        elif match := _BETA_LABEL.fullmatch(text):
            model.beta_labels[int(match["number"])] = match["label"]
        elif match := _FIXED_VALUE.fullmatch(lower):
            model.fixed[int(match["index"])] = self.numbers([match["value"]], float, "a number")[0]
        elif match := _PIM.fullmatch(text):
            model.pims.append(self.pim(match))
        elif match := _DESIGN_MATRIX.match(lower):
            model.n_reals, model.n_betas = int(match["reals"]), int(match["betas"])
            model.design = self.design_matrix(model.n_reals, model.n_betas, identity="identity" in lower)
        elif lower.startswith("icvalues"):
            model.covariate_values = self.numbers(text.split()[1:], float, "a value for each covariate")
        elif match := _LINKS.fullmatch(lower):
            model.links = [self.take("a link").lower().replace(" ", "") for _ in range(int(match["count"]))]
        else:
            raise self.error(f'unknown statement "{text:.60}".')

    def pim(self, match: re.Match[str]) -> DeckPim:
        line = self.line  # taking the rows moves it on
        rows, columns = int(match["rows"]), int(match["columns"])
        check_limit("occasions", max(rows, columns), self.place)
        indices: Indices
        if match["shorthand"] is None:
            indices = [self.pim_row(match["name"]) for _ in range(rows)] if columns else []
        elif match["shorthand"].lower() == "time":
            first = int(match["first"])
            indices = list(range(first, first + columns))
        else:
            indices = int(match["first"])
        return DeckPim(line, int(match["group"]), match["name"], indices, columns)

    def pim_row(self, name: str) -> list[int]:
        wanted = f"a row of the PIM for {name}"
        return self.numbers(self.take(wanted).split(), int, wanted)

    def design_matrix(self, reals: int, betas: int, *, identity: bool) -> list[list[float | str]] | None:
        check_limit("betas", betas, self.place)
        check_limit("design matrix cells", reals * max(betas, 1), self.place)
        return None if identity else [self.design_row(betas) for _ in range(reals)]

    def design_row(self, betas: int) -> list[float | str]:
        words = _SPACE_IN_A_CALL.sub(r"\1", self.take("a row of the design matrix")).split()
        if len(words) != betas:
            raise self.error(
                f"this row of the design matrix has {len(words)} cells, where {betas} are declared."
            )
        return [_design_cell(word) for word in words]

    def take(self, wanted: str) -> str:
        """The next statement. `wanted` says what it should be, in case there is none."""
        if not self.waiting:
            raise self.error(f"the deck ends where {wanted} should follow.")
        self.line, text = self.waiting.popleft()
        return text

    def numbers(self, words: list[str], kind: type[Number], wanted: str) -> list[Number]:
        try:
            return [kind(word) for word in words]
        except ValueError:
            raise self.error(f'expected {wanted}, but found "{" ".join(words):.60}".') from None

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}"

    def error(self, problem: str) -> MrlikError:
        return MrlikError(f"{self.place}: {problem}")


def _design_cell(word: str) -> float | str:
    """A number, or an expression with its functions in lower case."""
    if word[0] in "0123456789+-.":  # `float` would also take a covariate called "inf" or "nan"
        try:
            return float(word)
        except ValueError:
            pass
    return _FUNCTION_NAME.sub(lambda function: function[0].lower(), word)
