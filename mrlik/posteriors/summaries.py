"""Tables of draws: moments, equal-tailed limits, R-hat and effective size.

The last two are taken on normal scores of the ranks, in chains split in half (Vehtari, Gelman, Simpson,
Carpenter and Bürkner 2021), so they hold for an abundance whose tail is too heavy to have a variance.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlik.posteriors.draws import Draws

_ROUNDING = 1e-12
"""Draws that differ by less than this share are one value, which the model fixes."""


@np.errstate(all="ignore")
def summary(draws: Draws, level: float) -> pd.DataFrame:
    """The labels, then estimate, se, median, lcl, ucl, rhat and ess."""
    values, tail = draws.values, (1 - level) / 2
    flat = values.reshape(values.shape[0] * values.shape[1], -1) if values.size else np.zeros((2, 0))
    median, lcl, ucl = np.quantile(flat, [0.5, tail, 1 - tail], axis=0)
    is_constant = np.ptp(flat, axis=0) <= _ROUNDING * np.abs(median)
    varies = ~is_constant & ~np.isnan(median)
    rhat, ess = np.full((2, len(median)), np.nan)
    if varies.any():
        rhat[varies], ess[varies] = _mixing(values[..., varies])
    figures = {
        "estimate": np.where(is_constant, median, flat.mean(axis=0)),
        "se": np.where(is_constant, 0, flat.std(axis=0, ddof=1)),
        "median": median,
        "lcl": lcl,
        "ucl": ucl,
        "rhat": rhat,
        "ess": ess,
    }
    return pd.concat([draws.labels.reset_index(drop=True), pd.DataFrame(figures)], axis=1)


def _mixing(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat is the worse of that of the values and that of their distances from the median."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = values.shape[1] // 2
    halves = np.concatenate([values[:, :half], values[:, -half:]])
    scores = _normal_scores(halves)
    of_distances = gelman_rubin(_normal_scores(np.abs(halves - np.median(halves, axis=(0, 1)))))
    # In a short chain noise can make the estimated time between independent draws 0 or negative.
    size, effective = half * len(halves), effective_sample_size(scores)
    most = size * np.log10(size)
    return np.fmax(gelman_rubin(scores), of_distances), np.where(
        effective <= 0, most, effective.clip(max=most)
    )


def _normal_scores(values: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(values.reshape(-1, values.shape[-1]), axis=0)
    return np.asarray(ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4))).reshape(values.shape)
