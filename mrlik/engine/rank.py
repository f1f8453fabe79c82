"""The parameter count: the rank of the scores of possible histories, at a generic interior point.

That is the rank of the expected information. It depends on the releases and the fixed values, but not on the
link, on estimates at a boundary, or on which histories happened to be seen.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.engine.abundance import EXPECTED_CATCH
from mrlik.engine.likelihood import Likelihood, filters
from mrlik.families.histories import Histories

_ZERO = 1e-10
_UNCLEAR = (1e-12, 1e-8)


class Rank(NamedTuple):
    count: int
    ridges: np.ndarray
    """[coordinate, ridge]: the directions along which no history's probability changes."""
    clear: bool
    """Whether the singular values that are counted stand well apart from those that are not."""


def structural_rank(likelihood: Likelihood, generic: np.ndarray) -> Rank:
    space, observed, rng = likelihood.space, likelihood.histories, np.random.default_rng(2)
    releases = _Releases(likelihood)
    factor, count, drawn = np.zeros((space.size, space.size)), 0, 0
    enough = max(400, 24 * space.size, min(3 * releases.kinds, 20_000))
    while count < space.size:
        size = max(drawn, enough // 2)
        possible = _possible_histories(likelihood, releases.draw(size, rng), generic, rng)
        factor = _extended(factor, likelihood.unpooled(possible, EXPECTED_CATCH).scores(generic))
        previous, count, drawn = count, _rank(factor).count, drawn + size
        if count == previous:
            break
    if count < space.size and (space.design.covariates or releases.kinds > drawn):
        # A draw can miss the few animals that carry a rare value.
        factor = _extended(factor, likelihood.unpooled(observed).scores(generic))
    return _rank(factor)


def _extended(factor: np.ndarray, scores: Iterable[np.ndarray]) -> np.ndarray:
    pending = [factor]
    for rows in scores:
        pending.append(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-2))
        if sum(map(len, pending)) > 2000 + 4 * len(factor):
            pending = [np.linalg.qr(np.vstack(pending), mode="r")]
    return np.linalg.qr(np.vstack(pending), mode="r")


def _rank(factor: np.ndarray) -> Rank:
    _, values, axes = np.linalg.svd(factor)
    relative = values / max(values.max(initial=0), 1)
    unclear = (relative > _UNCLEAR[0]) & (relative < _UNCLEAR[1])
    return Rank(int((relative > _ZERO).sum()), axes[relative <= _ZERO].T, not unclear.any())


class _Releases:
    """Draws every kind of release equally often, however few animals it had."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.histories = own = likelihood.histories
        design = likelihood.space.design
        at_start = own.events[np.arange(len(own)), own.start] * design.model.given_first_event
        self.never_released = own.lost & (own.last == own.start) & (not design.model.given_capture)
        dots = (own.events < 0).T if (own.events < 0).any() else []
        keys = [design.strata.of_record[own.record], own.start, at_start, self.never_released, *dots]
        kind = distinct_rows(keys, len(own))[1]
        self.order, self.sizes = np.argsort(kind, kind="stable"), np.bincount(kind)
        self.kinds = len(self.sizes)

    def draw(self, size: int, rng: np.random.Generator) -> Histories:
        kind = rng.permutation(self.kinds)[np.arange(size) % self.kinds]
        chosen = self.order[(np.cumsum(self.sizes) - self.sizes)[kind] + rng.integers(self.sizes[kind])]
        return self.histories.take(chosen, lost=self.never_released[chosen], freq=np.ones(size))


def _possible_histories(
    likelihood: Likelihood, releases: Histories, theta: np.ndarray, rng: np.random.Generator
) -> Histories:
    """Each animal is active for a random run of occasions, so that long absences are not rare, nor early ends."""
    count, steps = releases.events.shape
    begin = np.where(rng.random(count) < 0.5, releases.start, rng.integers(releases.start, steps))
    end = np.where(releases.lost, 0, np.where(rng.random(count) < 0.3, steps, rng.integers(begin, steps + 1)))
    quiet = (np.arange(steps) < begin[:, None]) | (np.arange(steps) >= end[:, None])
    uniforms, events = rng.random(releases.events.shape), releases.events.copy()
    for positions, walk in filters(likelihood.space, releases, theta):
        events[positions] = walk.draw(uniforms[positions], quiet[positions])
    return releases.take(slice(None), events=events)
