"""The strata that only their random effects tell apart. With those at 0, one of them can stand in for all.

So the fit that comes before the effects costs the same for five hundred sites as for none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.simplex import members
from mrlik.engine.abundance import has_abundance


def stand_ins(design: Design, rows: Sequence[np.ndarray]) -> np.ndarray:
    """[stratum]: the first that has the same real parameters in every cell, whatever the fixed betas.

    `rows` are keys, in all of which two real parameters agree only if their fixed design rows do.
    """
    pims = [pim for pim in design.indices.values() if len(pim) > 1]
    if not pims or has_abundance(design):  # each stratum has a term for its own animals never caught
        return np.arange(len(design.strata))
    sort = np.append(_sorts_of_reals(design, rows), -1)
    cells = np.hstack([sort[pim].reshape(len(pim), -1) for pim in pims])
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(own.tobytes(), stratum) for stratum, own in enumerate(cells)])


def _sorts_of_reals(design: Design, rows: Sequence[np.ndarray]) -> np.ndarray:
    """Under a multinomial logit a real parameter depends on the other members of its set too."""
    n_reals, in_a_set = len(design.link), np.flatnonzero(design.mlogit_set >= 0)
    sort = distinct_rows([*rows, design.link, design.value], n_reals)[1]
    if not len(in_a_set):
        return sort
    own_set = np.unique(design.mlogit_set[in_a_set], return_inverse=True)[1]
    by_set = np.sort(np.append(sort[in_a_set], -1)[members(own_set)], axis=1)
    sort_of_set = np.full(n_reals, -1)
    sort_of_set[in_a_set] = distinct_rows(by_set.T, len(by_set))[1][own_set]
    return distinct_rows([sort, sort_of_set], n_reals)[1]
