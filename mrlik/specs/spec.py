"""A spec: data and the models to fit to them, from a TOML file or a MARK deck."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from mrlik.data.encounters import Data
from mrlik.data.text import read_text
from mrlik.design.declarations import at
from mrlik.design.design import Design
from mrlik.families.model import Model

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from mrlik.inference.modelset import ModelSet


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    data: Data
    models: tuple[Model, ...]
    _source: str
    _text: str
    _chat: float | str | None = None
    _n_eff: float | str | None = None
    _drop_impossible: bool = False
    _starts: int | None = None

    @cached_property
    def _designs(self) -> list[Design]:
        """A mistake in any model stops the run before anything is fitted."""
        designs = []
        for model in self.models:
            with at(f'{self._source}, model "{model.name}"'):
                designs.append(model.design(self.data))
        return designs

    def run(
        self,
        *,
        n_eff: str | float | None = None,
        chat: float | str | None = None,
        drop_impossible: bool = False,
        starts: int | None = None,
        executor: Executor | None = None,
        checkpoints: str | os.PathLike[str] | None = None,
    ) -> ModelSet:
        """Fit every model. The options are those of `mrlik.compare`, and override the spec's own."""
        from mrlik.inference.fitting import fit_designs

        return fit_designs(
            self.models,
            dict(enumerate(self._designs)),
            n_eff=self._n_eff if n_eff is None else n_eff,
            chat=self._chat if chat is None else chat,
            drop_impossible=drop_impossible or self._drop_impossible,
            starts=self._starts if starts is None else starts,
            executor=executor,
            checkpoints=checkpoints,
        )

    def __repr__(self) -> str:
        return "\n".join(
            [repr(self.data), f"{len(self.models)} models:", *(f"  {model.name}" for model in self.models)]
        )


def is_deck(text: str) -> bool:
    return bool(re.search(r"(^|;|\*/)\s*proc\s+chmatrix", text, re.IGNORECASE | re.MULTILINE))


def is_toml_spec(text: str) -> bool:
    return bool(re.search(r"^\s*(\[\s*data\s*\]|\[\[\s*(model|grid)\s*\]\]|family\s*=)", text, re.MULTILINE))


def load_spec(path: str | os.PathLike[str]) -> Spec:
    """Read a TOML spec or a MARK batch deck, told apart by their content."""
    from mrlik.specs.deck import read_deck
    from mrlik.specs.toml_spec import read_toml

    text, source = read_text(path), os.fspath(path)
    return read_deck(text, source) if is_deck(text) and not is_toml_spec(text) else read_toml(text, source)
