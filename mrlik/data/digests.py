"""Telling whether two sets of data hold the same animals. Saved results hold these digests."""

import hashlib
from itertools import pairwise

import numpy as np

from mrlik.data.losses import DOT
from mrlik.data.rows import distinct_rows

_DECIMALS_OF_A_COUNT = 6
"""The last digits of a sum of fractional counts depend on the order of the records."""


def digest_groups(
    events: np.ndarray,
    codes: tuple[str, ...],
    freq: np.ndarray,
    lost: np.ndarray,
    group: np.ndarray,
    periods: tuple[int, ...],
) -> tuple[str, ...]:
    """A digest of each group's distinct histories and their counts. The arguments are those of `Data`."""
    sorted_codes = sorted(codes)
    recoded = np.array([0, *(sorted_codes.index(code) + 1 for code in codes), DOT], np.int8)
    events = recoded[events]
    distinct, position = distinct_rows([group, lost, *events.T], len(events))
    counts = np.bincount(position, freq).round(_DECIMALS_OF_A_COUNT)
    edges = np.searchsorted(group[distinct], np.arange(group.max() + 2))
    digests = []
    for begin, end in pairwise(edges):
        digest = hashlib.sha256(repr((events.shape[1], periods, sorted_codes)).encode())
        for part in (lost[distinct[begin:end]], events[distinct[begin:end]], counts[begin:end]):
            digest.update(part.tobytes())
        digests.append(digest.hexdigest())
    return tuple(digests)
