"""The outcome of the tests of fit, as tables, text and JSON."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from mrlik.checks.ucare import advice
from mrlik.checks.ucare.scoring import Score, add_scores
from mrlik.errors import check_choice

_WIDTH = 100


class Component(NamedTuple):
    test: str
    group: str
    occasion: int
    state: str | None
    score: Score


class Overall(NamedTuple):
    """The sum of all the tests of fit: a chi-square statistic, its degrees of freedom and its p."""

    stat: float
    df: int
    p: float
    """NaN without degrees of freedom."""


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """Tests of fit, from `mrlik.gof`. Print it for the table and the advice.

    Its properties give the `tests`, their `components`, the `overall` sum, `chat`, `remaining_chat` and the
    `advice`.

    Attributes:
        source: Where the data came from.
        notes: What was pooled or left out.

    Examples:
        >>> import mrlik as mr
        >>> result = mr.gof(mr.datasets.load("geese"))
        >>> list(result.tests.index), result.overall.df, round(result.chat, 1)
        (['3.SR', '3.SM', '2.CT', '2.CL'], 4, 4.1)
    """

    source: str
    notes: tuple[str, ...]
    _components: Mapping[str, Sequence[Component]]

    @cached_property
    def _totals(self) -> dict[str, Score]:
        return {name: _total([part.score for part in parts]) for name, parts in self._components.items()}

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each test, summed over groups, occasions and states: stat, df, p and z.

        z is the sum of the signed components over the square root of their number. As in R2ucare that
        number includes those too sparse to test, which makes z conservative. It is positive for transience
        (3.SR, 3G.SR) and trap-shyness (2.CT), and negative for trap-happiness.
        """
        rows = [_figures(score) for score in self._totals.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self._totals), name="test"))

    @property
    def components(self) -> pd.DataFrame:
        """A row for each test, group, occasion (from 1) and, in tests 3G and WBWA, state."""
        columns = ["test", "group", "occasion", "state", "stat", "df", "p", "z", "method"]
        return pd.DataFrame(self._component_rows(), columns=columns)

    @property
    def overall(self) -> Overall:
        """The sum of all the tests."""
        score = add_scores(self._totals.values())
        return Overall(score.stat, score.df, score.p)

    @property
    def chat(self) -> float | None:
        """The overall statistic over its degrees of freedom; None if it has none."""
        return self.chat_without()

    @property
    def remaining_chat(self) -> float | None:
        """The c-hat that remains once every effect for which `advice` names a model is modelled."""
        return self.chat_without(*advice.effects_to_model(self._totals))

    def chat_without(self, *tests: str) -> float | None:
        """The c-hat for a model that absorbs what some tests detect; None if no degrees of freedom remain.

        Args:
            *tests: The names of those to leave out, such as "3.SR" for transience.

        Examples:
            >>> import mrlik as mr
            >>> result = mr.gof(mr.datasets.load("hawksbill"))
            >>> round(result.chat, 1), round(result.chat_without("2.CT"), 1)
            (11.3, 1.6)
        """
        for test in tests:
            check_choice("test", test, self._totals)
        return advice.chat_without(self._totals, tests)

    @property
    def advice(self) -> str:
        """What each failure at the 5% level suggests and which model to try, a paragraph to a line."""
        return advice.advise(self._totals)

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for strict JSON: a missing value is None.

        Examples:
            >>> import mrlik as mr
            >>> mr.gof(mr.datasets.load("hawksbill")).to_dict()["overall"]["df"]
            15
        """
        return {
            "format": 1,
            "tests": {name: _strict(_figures(score)) for name, score in self._totals.items()},
            "overall": _strict(self.overall._asdict()),
            "chat": self.chat,
            "remaining_chat": self.remaining_chat,
            "chat_without": {name: self.chat_without(name) for name in self._totals},
            "advice": self.advice,
            "notes": list(self.notes),
            "components": [_strict(row) for row in self._component_rows()],
        }

    def __repr__(self) -> str:
        paragraphs = (textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in self._paragraphs())
        table = "\n".join(line.rstrip() for line in self._display().to_string().splitlines())
        return "\n\n".join([self._title(), table, *paragraphs])

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in self._paragraphs())
        return f"<p><b>{html.escape(self._title())}</b></p>{self._display().to_html()}{paragraphs}"

    def _component_rows(self) -> list[dict[str, object]]:
        return [
            {"test": test, "group": group, "occasion": occasion, "state": state}
            | _figures(score)
            | {"method": score.method}
            for parts in self._components.values()
            for test, group, occasion, state, score in parts
        ]

    def _title(self) -> str:
        groups = {part.group for parts in self._components.values() for part in parts}
        summed = f", summed over {len(groups)} groups" if len(groups) > 1 else ""
        return f"{self.source}: tests of fit of the time-dependent model{summed}"

    def _display(self) -> pd.DataFrame:
        rows = {
            name: {
                "stat": f"{score.stat:.3f}",
                "df": score.df,
                "p": advice.format_p(score.p) if score.df else "-",
                "z": "" if math.isnan(score.z) else f"{score.z:.2f}",
                "c-hat": f"{score.stat / score.df:.2f}" if name == "overall" and score.df else "",
            }
            for name, score in (self._totals | {"overall": add_scores(self._totals.values())}).items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def _paragraphs(self) -> list[str]:
        return [*self.advice.splitlines(), *(f"Note: {note}" for note in self.notes)]


def _total(scores: Sequence[Score]) -> Score:
    """The sum of one test's components, with the signed statistic that `GoodnessOfFit.tests` describes."""
    total = add_scores(scores)
    signed = [score.z for score in scores if not math.isnan(score.z)]
    z = sum(signed) / math.sqrt(len(scores)) if signed else math.nan
    return Score(total.stat, total.df, z, total.method)


def _figures(score: Score) -> dict[str, object]:
    return {"stat": score.stat, "df": score.df, "p": score.p, "z": score.z}


def _strict(row: Mapping[str, object]) -> dict[str, object]:
    """NaN as None, since JSON has no NaN."""
    return {key: None if isinstance(x, float) and math.isnan(x) else x for key, x in row.items()}
