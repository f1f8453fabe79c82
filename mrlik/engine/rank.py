"""The parameter count: the rank of the scores of possible histories, at a generic interior point.

A history's score is the gradient of its log probability. A direction at right angles to every score changes
no probability, so no data could determine it (Catchpole and Morgan 1997). The rank of the scores is that of
the expected information. It depends on the releases and the fixed values, but not on the link, on estimates
at a boundary, or on which histories happened to be seen.

There are too many histories to list, so `Probes` supplies some in ever larger draws, until the rank is full
or a whole draw has added nothing to it. If the draws could have missed some animals, the observed histories
are added too. They are possible ones, so they can only bring the rank nearer to the true one.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mrlik.design.linear_algebra import triangular_factor
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.probes import Probes

_log = logging.getLogger(__name__)

_ZERO = 1e-10
"""A singular value below this share of the largest is rounding error, and is not counted."""
_UNCLEAR = (1e-12, 1e-8)
"""One between these shares could be either, and the fit says so."""
_SHORTEST_SCORE = 1e-2
"""Scores are scaled to length 1, so that each counts alike. A shorter one may be all rounding error."""

_PILOT_PER_BETA, _PILOT_EXTRA = 4, 32
"""The size of the first draw, which is enough to show most models to be of full rank."""
_THOROUGH_PER_BETA, _LEAST_THOROUGH = 12, 200
"""The least size of a draw whose adding nothing is believed."""
_MOST_TO_COVER = 4000
"""That draw also holds every course of every release, if they are no more than this."""
_ROWS_HELD, _ROWS_HELD_PER_BETA = 2000, 4
"""Scores are folded into their triangular factor whenever they pass this many, which keeps memory flat."""


@dataclass(frozen=True, eq=False)
class Rank:
    npar: int
    ridges: np.ndarray
    """[coordinate, ridge]: the null space of the scores, along which no history's probability changes."""
    is_clear: bool
    """Whether the singular values that are counted stand well apart from those that are not."""


def structural_rank(likelihood: Likelihood, generic: np.ndarray) -> Rank:
    full, rng = likelihood.space.size, np.random.default_rng(2)  # full rank is the number of coordinates
    probes = Probes(likelihood.space, likelihood.histories)
    factor = np.zeros((full, full))
    thorough = max(_LEAST_THOROUGH, _THOROUGH_PER_BETA * full, min(probes.n_courses, _MOST_TO_COVER))
    count_before, drawn = None, 0
    for size in _draw_sizes(full, thorough):
        scores = likelihood.scores(probes.draw(size, generic, rng), generic)
        factor, drawn = _with_scores(factor, scores), drawn + size
        rank = _rank_of(factor)
        _log.debug("%d histories give rank %d of %d", drawn, rank.npar, full)
        if rank.npar == full:
            return rank
        if rank.npar == count_before and size >= thorough:
            break
        count_before = rank.npar
    if likelihood.space.design.covariates or probes.n_courses > drawn:
        # A draw can miss the few animals that carry a rare value, so the observed histories are added.
        return _rank_of(_with_scores(factor, likelihood.scores(likelihood.histories, generic)))
    return rank


def _draw_sizes(full: int, thorough: int) -> Iterator[int]:
    yield _PILOT_PER_BETA * full + _PILOT_EXTRA
    size = thorough
    while True:
        yield size
        size *= 2


def _with_scores(factor: np.ndarray, scores: Iterable[np.ndarray]) -> np.ndarray:
    """The triangular factor of all the scores so far, which has their singular values in far fewer rows."""
    held = [factor]
    for rows in scores:
        held.append(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), _SHORTEST_SCORE))
        if sum(map(len, held)) > _ROWS_HELD + _ROWS_HELD_PER_BETA * len(factor):
            held = [triangular_factor(np.vstack(held))]
    return triangular_factor(np.vstack(held))


def _rank_of(factor: np.ndarray) -> Rank:
    _, singular_values, directions = np.linalg.svd(factor)
    # Scores have length 1, so a largest value below that means that all of them are rounding error.
    shares = singular_values / max(singular_values.max(initial=0), 1)
    counted = shares > _ZERO
    unclear = (shares > _UNCLEAR[0]) & (shares < _UNCLEAR[1])
    return Rank(int(counted.sum()), ridges=directions[~counted].T, is_clear=not unclear.any())
