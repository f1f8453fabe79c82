"""The parameter count: the rank of the scores of possible histories, at a generic interior point.

That is the rank of the expected information. It depends on the releases and the fixed values, but not on the
link, on estimates at a boundary, or on which histories happened to be seen.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design.parts import triangular_factor
from mrlik.engine.likelihood import Likelihood, filters
from mrlik.families.histories import Histories

_MOST_AT_FIRST = 4000
_ZERO = 1e-10
_UNCLEAR = (1e-12, 1e-8)


class Rank(NamedTuple):
    npar: int
    ridges: np.ndarray
    """[coordinate, ridge]: the directions along which no history's probability changes."""
    clear: bool
    """Whether the singular values that are counted stand well apart from those that are not."""


def structural_rank(likelihood: Likelihood, generic: np.ndarray) -> Rank:
    """Draws until the rank is full, or until twice as many histories have added nothing to it."""
    space, rng = likelihood.space, np.random.default_rng(2)
    releases = _Releases(likelihood)
    factor, count, drawn = np.zeros((space.size, space.size)), -1, 0
    enough = int(max(200, 12 * space.size, min(3 * releases.endings.sum(), _MOST_AT_FIRST)))
    for size in itertools.chain(
        [4 * space.size + 32], (enough * 2**doublings for doublings in itertools.count())
    ):
        possible = releases.possible_histories(size, generic, rng)
        factor = _extended(factor, likelihood.for_scores(possible).scores(generic))
        previous, count, drawn = count, _rank(factor).npar, drawn + size
        if count == space.size or (count == previous and size >= enough):
            break
    if count < space.size and (space.design.covariates or 3 * releases.endings.sum() > drawn):
        # A draw can miss the few animals that carry a rare value.
        factor = _extended(factor, likelihood.for_scores(likelihood.histories).scores(generic))
    return _rank(factor)


def _extended(factor: np.ndarray, scores: Iterable[np.ndarray]) -> np.ndarray:
    pending = [factor]
    for rows in scores:
        pending.append(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-2))
        if sum(map(len, pending)) > 2000 + 4 * len(factor):
            pending = [triangular_factor(np.vstack(pending))]
    return triangular_factor(np.vstack(pending))


def _rank(factor: np.ndarray) -> Rank:
    _, values, axes = np.linalg.svd(factor)
    relative = values / max(values.max(initial=0), 1)
    unclear = (relative > _UNCLEAR[0]) & (relative < _UNCLEAR[1])
    return Rank(int((relative > _ZERO).sum()), axes[relative <= _ZERO].T, not unclear.any())


class _Releases:
    """Every kind of release, however few animals it had, and the histories that it could go on to have."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.space, self.histories = likelihood.space, likelihood.histories
        own, design = self.histories, self.space.design
        at_start = own.events[np.arange(len(own)), own.start] * design.model.given_first_event
        self.never_released = own.lost & (own.last == own.start) & (not design.model.given_capture)
        dots = own.dot_patterns
        stratum = design.strata.of_record[own.record]
        first, kind = distinct_rows([stratum, own.start, at_start, self.never_released, dots], len(own))
        self.order, self.sizes = np.argsort(kind, kind="stable"), np.bincount(kind)
        self.endings = own.events.shape[1] + 1 - own.start[first]
        # A stratum's first releases are the only ones to meet its first parameters.
        self.precedence = 1 / (1 + np.arange(len(first)) - np.searchsorted(stratum[first], stratum[first]))

    def _courses(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's kind of release and course of life: in turn if `size` allows, or else at random."""
        counts = 3 * self.endings
        if counts.sum() > size:
            weights = counts * np.maximum(self.precedence, self.precedence.mean())
            kind = rng.choice(len(counts), size, p=weights / weights.sum())
            return kind, rng.integers(counts[kind])
        turn = np.arange(size) % counts.sum()
        kind = np.repeat(np.arange(len(counts)), counts)[turn]
        return kind, turn - (np.cumsum(counts) - counts)[kind]

    def possible_histories(self, size: int, theta: np.ndarray, rng: np.random.Generator) -> Histories:
        """Each occasion is in turn the last encounter, after a busy life, a silent one, or some of each.

        Histories drawn by their own probabilities would seldom reach the later occasions.
        """
        kind, course = self._courses(size, rng)
        chosen = self.order[(np.cumsum(self.sizes) - self.sizes)[kind] + rng.integers(self.sizes[kind])]
        releases = self.histories.take(chosen, lost=self.never_released[chosen], freq=np.ones(size))
        last = np.where(releases.lost, -1, releases.start - 1 + course // 3)[:, None]
        wakes = (
            np.choose(course % 3, [0, 1, rng.random(size)])[:, None] * (last + 1 - releases.start[:, None])
        ) + releases.start[:, None]
        step = np.arange(releases.events.shape[1])
        urge = np.where(step == last, 1, np.where((step > last) | (step < wakes), -1, 0))
        uniforms, events = rng.random(releases.events.shape), releases.events.copy()
        for positions, walk in filters(self.space, releases, theta):
            events[positions] = walk.draw(uniforms[positions], urge[positions])
        return releases.take(slice(None), events=events)
