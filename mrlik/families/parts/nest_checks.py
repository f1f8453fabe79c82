"""The days on which a nest may have been checked, of which a table of nests keeps only three.

The likelihood needs no more: a nest that was active on its last day was so on all before. But a simulation
and a test of fit need the whole schedule. Without it a long interval is known only where it ended in a
failure, so a true model would be rejected. The other checks are therefore filled in, at intervals like those
in which nests failed. A nest that failed would have been followed for as long as those that did not.
"""

import numpy as np

from mrlik.data.losses import DOT
from mrlik.data.nests import ACTIVE, FAILED, Checks

_RARELY = 1e-9
"""The weight of an interval that no failure had, which serves where the others cannot add up."""
_IRRATIONALS = np.sqrt([2, 3, 5])
"""Their multiples scatter evenly, and give each nest a schedule that no order of the records changes."""


def with_every_check(checks: Checks, freq: np.ndarray, n_days: int) -> np.ndarray:
    """[nest, day]: `FAILED` at the check that showed it, `ACTIVE` (no news) at any other, or a dot."""
    events, nest = np.full((len(freq), n_days), DOT, np.int8), np.arange(len(freq))
    chances = _chances_of_intervals(checks, freq, n_days)
    for first, last in (
        (checks.found, checks.last_active),
        (checks.last_checked, _planned_end(checks, n_days)),
    ):
        events[nest, first], day = ACTIVE, last
        while (day > first).any():
            events[nest, day] = ACTIVE
            uniform = _IRRATIONALS @ np.array([first, last, day]) % 1
            day = day - np.argmax(chances[day - first] > uniform[:, None], axis=1)
    # A failure with no interval is put on the day of finding, where the chain rules it out.
    failure = np.where(checks.has_no_interval, checks.found, checks.last_checked)
    events[nest[checks.failed], failure[checks.failed]] = FAILED
    return events


def _planned_end(checks: Checks, n_days: int) -> np.ndarray:
    """For a failed nest, the median watch of the successful ones that outlasted it."""
    watch = checks.last_checked - checks.found
    successes = np.sort(watch[~checks.failed])
    middle_of_longer = (np.searchsorted(successes, watch) + len(successes)) // 2
    planned = np.maximum(np.append(successes, 0)[middle_of_longer], watch)
    return np.where(checks.failed, np.minimum(checks.found + planned, n_days - 1), checks.last_checked)


def _chances_of_intervals(checks: Checks, freq: np.ndarray, n_days: int) -> np.ndarray:
    """[days to fill, length]: the cumulative chances of the last interval, given that they add up."""
    lengths = (checks.last_checked - checks.last_active)[checks.failed]
    seen = np.bincount(lengths, freq[checks.failed], minlength=2)
    length = np.arange(len(seen))
    # A long interval has more failures than its share.
    weight = np.where(length > 0, seen / np.maximum(length, 1) + _RARELY, 0)
    weight /= weight.sum()
    adds_up, chances = np.eye(1, n_days)[0], np.ones((n_days, len(length)))
    for days in range(1, n_days):
        ways = np.where(length <= days, weight * adds_up[np.maximum(days - length, 0)], 0).cumsum()
        adds_up[days], chances[days] = ways[-1], ways / ways[-1]
    return chances
