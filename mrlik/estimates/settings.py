"""A design at some covariate values, and its real parameters there at some betas."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mrlik.design.design import Design

Hold = Callable[[np.ndarray], np.ndarray]
"""Puts the real parameters that are on a boundary where they are to stay."""


class Setting:
    """It keeps the settings that a family asks for beside it, since it will at every point."""

    def __init__(
        self, design: Design, covariates: Mapping[str, Any], *, is_hypothetical: bool = False
    ) -> None:
        self.design, self.matrix = design, design.matrix_at(covariates)
        self.is_hypothetical = is_hypothetical
        self._covariates = covariates
        self._others: dict[tuple[str, float], Setting] = {}

    @cached_property
    def row_numbers(self) -> np.ndarray:
        """A covariate that is given one value no longer tells its occasions apart."""
        return self.design.row_numbers_of(self.matrix) if self.is_hypothetical else self.design.row_numbers

    def at(self, stem: str, value: float) -> Setting:
        if (stem, value) not in self._others:
            covariates = {**self._covariates, **self.design.at_classes({stem: value})}
            self._others[stem, value] = Setting(self.design, covariates, is_hypothetical=True)
        return self._others[stem, value]


class RealsAt:
    """The `Reals` that all the strata read."""

    def __init__(self, setting: Setting, beta: np.ndarray, hold: Hold | None = None) -> None:
        self._setting, self._beta = setting, beta
        self._others: dict[tuple[str, float], RealsAt] = {}
        values = setting.design.reals(setting.matrix @ beta)
        self.values = hold(values) if hold else values

    @property
    def row_numbers(self) -> np.ndarray:
        return self._setting.row_numbers

    def at(self, stem: str, value: float) -> RealsAt:
        """What is on a boundary here need not be so there, so nothing is held."""
        if (stem, value) not in self._others:
            self._others[stem, value] = RealsAt(self._setting.at(stem, value), self._beta)
        return self._others[stem, value]
