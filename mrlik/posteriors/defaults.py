"""Default priors: independent normals that are weak whatever the link and the covariates' units and origins.

A column of 0s and 1s, such as an intercept or a year, is a *level*; any other is a *slope*. Each slope is
regressed, over the cells and the animals, on the levels and on the slopes before it. Its prior is scaled by
what is left, and their priors are on what they would be had it been so centred. So the prior of an intercept
holds for the average animal, and `mass + mass^2` does not pay for the two columns' likeness.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.design.covariates import completed_features
from mrlik.design.design import Design
from mrlik.design.linear_algebra import independent_columns, triangular_factor
from mrlik.design.links import FIXED, LOG, MLOGIT, link_scale
from mrlik.design.study import Parameter
from mrlik.engine.space import Space
from mrlik.engine.typical import typical_values
from mrlik.posteriors.stated import Stated, stated_prior

_OF_A_PROBABILITY = 1.75
"""Logits. A normal with this SD makes a probability nearly uniform."""
_OF_A_RATE, _OF_AN_ABUNDANCE = 2.0, 3.0
"""Logs. Within two SDs a rate can be 55 times its typical value, and the number never caught 400 times."""
_WITHOUT_A_LOG = 10.0
"""Typical values: the SD of a rate or an abundance under the identity link."""
_SHARE_FOR_A_SLOPE = 0.6
"""Of a level's SD, for one SD of a covariate, since the animals span several."""
_OF_AN_SD = _OF_A_PROBABILITY
"""Logits: the scale of the half-normal prior of a random term's SD."""
_NUDGE = 1e-6
"""Logits over which the slope of a link is measured."""
_ROUNDING = 1e-9
"""A smaller share of a column is rounding error."""


class Normals(NamedTuple):
    """`combination @ beta` are independent normals."""

    mean: np.ndarray
    sd: np.ndarray
    combination: np.ndarray
    """[beta, beta]: with 1s on its diagonal, and triangular if the levels are put first."""


def default_priors(design: Design, histories: Histories) -> Normals:
    """Of the fixed betas."""
    coefficient, feature = (own[:, ~design.is_effect] for own in design.entries[:2])
    typical = typical_values(design)
    width = _widths(design, typical)
    columns = _over_animals(design, histories, coefficient / width[:, None], feature)
    n_cells = np.count_nonzero(coefficient, axis=0)
    is_level = ~feature.any(axis=0) & np.isin(coefficient, (-1, 0, 1)).all(axis=0)
    levels, slopes = np.flatnonzero(is_level), np.flatnonzero(~is_level)

    combination, lengths = _centred(columns, levels, slopes)
    # A column that reaches no cell changes nothing, so any proper prior will do.
    sd = np.divide(np.sqrt(n_cells), lengths, out=np.ones(len(lengths)), where=lengths > 0)
    sd[slopes] *= _SHARE_FOR_A_SLOPE

    # Under a multinomial logit, 0 gives equal shares.
    eta = np.where(design.link == MLOGIT, 0, np.nan_to_num(link_scale(typical, design.link)))
    mean, free = np.zeros(len(sd)), design.link != FIXED
    basic = levels[independent_columns(coefficient[:, levels])] if len(levels) else levels
    mean[basic] = np.linalg.lstsq(coefficient[np.ix_(free, basic)], eta[free])[0]
    return Normals(np.where(np.abs(mean) < _ROUNDING * sd, 0, mean), sd, combination)


def default_priors_of_sds(design: Design, histories: Histories) -> list[Stated]:
    from numpyro.distributions import HalfNormal

    units = Space(design, histories).units if design.random_terms else ()
    return [stated_prior(HalfNormal(_OF_AN_SD / own)) for own in units]


def _widths(design: Design, typical: np.ndarray) -> np.ndarray:
    """[real]: the SD that its linear predictor is to have, on the scale of its own link."""
    link, is_probability = design.link, design.of_owner(lambda own: own.kind == "probability", True)
    nudged = typical + _NUDGE * typical * np.where(is_probability, 1 - typical, 1)
    with np.errstate(invalid="ignore"):
        per_logit = np.abs(link_scale(nudged, link) - link_scale(typical, link)) / _NUDGE
    per_logit = np.where((link == MLOGIT) | ~(per_logit > 0), 1, per_logit)
    logits = design.of_owner(_width_in_logits, _OF_A_PROBABILITY)
    return per_logit * np.where(is_probability | (link == LOG), logits, _WITHOUT_A_LOG)


def _width_in_logits(parameter: Parameter) -> float:
    if parameter.counts_animals:
        return _OF_AN_ABUNDANCE
    return _OF_A_PROBABILITY if parameter.kind == "probability" else _OF_A_RATE


def _over_animals(
    design: Design, histories: Histories, coefficient: np.ndarray, feature: np.ndarray
) -> np.ndarray:
    """[row, beta]: the matrix that has these entries, in few rows.

    The product of two of its columns is that of the true ones, summed over reals and averaged over animals.
    """
    values = np.vstack([np.ones(len(histories)), completed_features(design, histories)])
    moments = triangular_factor((values * np.sqrt(histories.freq / histories.freq.sum())).T)
    rows = []
    for of_real, features in zip(coefficient, feature, strict=True):
        read, which = np.unique(features, return_inverse=True)
        rows.append(of_real * triangular_factor(moments[:, read])[:, which])
    return triangular_factor(np.vstack(rows))


def _centred(columns: np.ndarray, levels: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Normals.combination`, and the length of each column once it is centred."""
    whole = np.linalg.norm(columns, axis=0)
    combination, lengths, centred = np.eye(len(whole)), whole.copy(), columns.copy()
    order = np.concatenate([levels, slopes])
    independent = order[independent_columns(columns[:, order])]
    basic = independent[np.isin(independent, levels)]
    combination[np.ix_(basic, slopes)] = np.linalg.lstsq(columns[:, basic], columns[:, slopes])[0]
    centred[:, slopes] -= columns[:, basic] @ combination[np.ix_(basic, slopes)]
    earlier: list[int] = []
    for slope in slopes:
        # Of a slope that only repeats earlier columns nothing would be left, so it keeps what it has.
        if slope in independent:
            combination[earlier, slope] = centred[:, slope] @ centred[:, earlier] / lengths[earlier] ** 2
            centred[:, slope] -= centred[:, earlier] @ combination[earlier, slope]
            earlier.append(slope)
        left = np.linalg.norm(centred[:, slope])
        if slope in independent or left > _ROUNDING * whole[slope]:
            lengths[slope] = left
    is_rounding = np.abs(combination) * lengths[:, None] < _ROUNDING * lengths
    return np.where(is_rounding, 0, combination), lengths
