"""What a kernel reads of one block. Arrays end in [tile] or [tile, row]."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mrlik.design.links import Linking


class Conditions(NamedTuple):
    """For a likelihood that is conditional on capture: see `engine.abundance`."""

    role: np.ndarray
    caught: np.ndarray
    given_kind: np.ndarray


class Steps(NamedTuple):
    """A history in each row, for a forward pass. See `Histories`."""

    events: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    end: np.ndarray
    conditions: Conditions | None


class Unseen(NamedTuple):
    """A tile's animals before their first encounter in a window. The last axis tells apart their dots."""

    sampled: np.ndarray
    """[set of windows, step]"""
    first_seen: np.ndarray
    """[step, kind of encounter]: how many heads end so."""
    weight: np.ndarray
    """[window]: how many times each term counts. The sets of windows follow each other."""
    conditions: Conditions
    """[window]"""


class Runs(NamedTuple):
    """Pooled segments, in which each row is a lane. See `chains.backward`."""

    events: np.ndarray
    sequel: np.ndarray
    counts: np.ndarray
    """[step, origin]: how many segments and tails set out from there."""
    first_step: np.ndarray
    unseen: Unseen | None


Observed = Steps | Runs | np.ndarray
"""A plain array holds the tallies of the family's shortcut."""


class Inputs(NamedTuple):
    linking: Linking
    features: np.ndarray | None
    """[feature, tile, row], where the rows of a tile differ in their covariates."""
    layer_feature: np.ndarray | None
    """[layer, cell, tile], or None where each layer is one feature."""
    weight: np.ndarray
    """How many times a row counts, and 0 for padding. Tallies and runs hold their own counts, so it is 1."""
    observed: Observed | None = None
    """The chains alone need none."""

    @property
    def is_tallied(self) -> bool:
        return not isinstance(self.observed, Steps | Runs | None)

    def with_observed(self, observed: Observed, counts: np.ndarray | None = None) -> Inputs:
        weight = self.weight if counts is None else self.weight * counts
        return self._replace(weight=weight, observed=observed)
