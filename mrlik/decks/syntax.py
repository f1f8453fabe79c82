"""The statements of a MARK batch deck, read but not yet given a meaning."""

from __future__ import annotations

import re
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from mrlik.data.readers.inp import statements
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

_IGNORED = re.compile(r"proc\s+(title|stop)|rlabel\s*\(|initial\b|profile\b|fixed\s*=", re.IGNORECASE)
_PIM = re.compile(
    r"group\s*=\s*(\d{1,9})\s+(.*?)\s+rows\s*=\s*(\d{1,9})\s+cols\s*=\s*(\d{1,9})\s+(triang|square)\w*"
    r"(?:\s+(constant|time)\s*=\s*(\d{1,9}))?",
    re.IGNORECASE,
)


@dataclass
class DeckPim:
    line: int
    group: int
    name: str
    indices: Any
    """One index for all cells, one row for all cohorts, or the rows."""
    columns: int


@dataclass
class DeckModel:
    line: int
    link: str
    name: str | None = None
    pims: list[DeckPim] = field(default_factory=list)
    fixed: dict[int, float] = field(default_factory=dict)
    size: tuple[int, int] | None = None
    design: list[list[float | str]] | None = None
    links: list[str] | None = None
    beta_labels: dict[int, str] = field(default_factory=dict)


@dataclass
class Deck:
    line: int = 0
    header: dict[str, str] = field(default_factory=dict)
    intervals: list[float] | None = None
    strata: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    group_labels: dict[int, str] = field(default_factory=dict)
    records: list[tuple[int, str]] = field(default_factory=list)
    models: list[DeckModel] = field(default_factory=list)


def parse_deck(text: str, source: str) -> Deck:
    return _Parser(text, source).parse()


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self.source, self.deck, self.line = source, Deck(), 0
        self.waiting = deque(statements(re.sub(r"(?is)(;\s*proc\s+stop)\b.*", r"\1;", text), source))

    def error(self, problem: str) -> MrlikError:
        return MrlikError(f"{self.source}, line {self.line}: {problem}")

    def take(self, wanted: str) -> str:
        if not self.waiting:
            raise self.error(f"the deck ends where {wanted} should follow.")
        self.line, text = self.waiting.popleft()
        return text

    def numbers(self, words: list[str], kind: type, wanted: str) -> list[Any]:
        try:
            return [kind(word) for word in words]
        except ValueError:
            raise self.error(f'expected {wanted}, but found "{" ".join(words):.60}".') from None

    def parse(self) -> Deck:
        while self.waiting:
            text = self.take("a statement")
            lower = text.lower()
            if lower.startswith("proc chmatrix"):
                self.deck.line, self.deck.header = (
                    self.line,
                    {k.lower(): v for k, v in re.findall(r"(\w+) ?= ?(\S+)", text)},
                )
            elif lower.startswith("proc estimate"):
                link = re.search(r"link ?= ?(\S+)", lower)
                self.deck.models.append(DeckModel(self.line, link[1] if link else "sin"))
            elif match := re.fullmatch(r"glabel ?\( ?(\d{1,9}) ?\) ?= ?(.*)", text, re.IGNORECASE):
                self.deck.group_labels.setdefault(int(match[1]), match[2])
            elif _IGNORED.match(text):
                continue
            elif self.deck.models:
                self.model_statement(self.deck.models[-1], text)
            else:
                self.data_statement(text)
        return self.deck

    def data_statement(self, text: str) -> None:
        lower = text.lower()
        if lower.startswith("time interval"):
            self.deck.intervals = self.numbers(text.split()[2:], float, "the lengths of the intervals")
        elif lower.startswith("icovariates"):
            self.deck.covariates = text.split()[1:]
        elif lower.startswith("strata"):
            self.deck.strata = text[len("strata") :].replace("=", " ").split()
        else:
            self.deck.records.append((self.line, text))

    def model_statement(self, model: DeckModel, text: str) -> None:
        lower = text.lower()
        if match := re.fullmatch(r"model ?= ?\{?(.*?)\}?", text, re.IGNORECASE):
            model.name = match[1].strip()
        elif match := re.fullmatch(r"blabel ?\( ?(\d{1,9}) ?\) ?= ?(.*)", text, re.IGNORECASE):
            model.beta_labels[int(match[1])] = match[2]
        elif match := re.fullmatch(r"parm ?\( ?(\d{1,9}) ?\) ?= ?(\S+)", lower):
            model.fixed[int(match[1])] = self.numbers([match[2]], float, "a number")[0]
        elif match := _PIM.fullmatch(text):
            model.pims.append(self.pim(match))
        elif match := re.match(r"design matrix constraints ?= ?(\d{1,9}) covariates ?= ?(\d{1,9})", lower):
            model.size = reals, betas = int(match[1]), int(match[2])
            check_limit("betas", betas, f"{self.source}, line {self.line}")
            check_limit("design matrix cells", reals * max(betas, 1), f"{self.source}, line {self.line}")
            model.design = None if "identity" in lower else [self.design_row(betas) for _ in range(reals)]
        elif match := re.fullmatch(r"links ?= ?(\d{1,9})", lower):
            model.links = [self.take("a link").lower().replace(" ", "") for _ in range(int(match[1]))]
        else:
            raise self.error(f'unknown statement "{text:.60}".')

    def pim(self, match: re.Match[str]) -> DeckPim:
        line, rows, columns, shorthand = self.line, int(match[3]), int(match[4]), (match[6] or "").lower()
        check_limit("occasions", max(rows, columns), f"{self.source}, line {line}")
        indices: Any = int(match[7] or 0)
        if shorthand == "time":
            indices = list(range(indices, indices + columns))
        elif not shorthand:
            wanted = f"a row of the PIM for {match[2]}"
            indices = [
                self.numbers(self.take(wanted).split(), int, wanted) for _ in range(rows if columns else 0)
            ]
        return DeckPim(line, int(match[1]), match[2], indices, columns)

    def design_row(self, betas: int) -> list[float | str]:
        words = re.sub(r" ?([(,]) ?| (?=\))", r"\1", self.take("a row of the design matrix")).split()
        if len(words) != betas:
            raise self.error(
                f"this row of the design matrix has {len(words)} cells, where {betas} are declared."
            )
        return [_cell(word) for word in words]


def _cell(word: str) -> float | str:
    if word[0] in "0123456789+-.":
        try:
            return float(word)
        except ValueError:
            pass
    return re.sub(r"[A-Za-z]+(?=\()", lambda function: function[0].lower(), word)
