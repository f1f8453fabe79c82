"""The PIMs of an open robust design as MARK's ORDMS has them.

That type always has states and time since arrival, and gets the last arrival of a period by subtraction.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from mrlik.decks.reals import DeckReal, DeckReals
from mrlik.design.design import Design
from mrlik.design.links import FIXED, MLOGIT
from mrlik.design.simplex import members
from mrlik.errors import MrlikError
from mrlik.families.open_robust import OpenRobust
from mrlik.families.parts.stopover import by_arrival

_OTHER_REMAINDER = (
    "MARK gets the last pent of a period by subtraction, and this model's pent cannot be put so. "
    'Declare it with remainder = "last".'
)


def stopover_pims(model: OpenRobust, design: Design, reals: DeckReals) -> dict[str, np.ndarray]:
    """Those of the observable states. Any new real parameters are added to `reals`."""
    pims = dict(design.indices)
    if not model.multistate:
        pims["S"], pims["psi"] = np.tile(pims["S"], 2), _gammas_as_moves(design, reals.added_fixed(0.0))
        pims = {name: pim for name, pim in pims.items() if not name.startswith("gamma")}
    if "phi" in pims and not model.since_arrival:
        stays, by_state = (
            by_arrival(design.study),
            pims["phi"].reshape(len(pims["phi"]), len(design.study.codes), -1),
        )
        own = stays.places["occasion"] - stays.places["period"]
        pims["phi"] = by_state[..., own].reshape(len(by_state), 1, -1)
    if "pent" in pims and model.remainder == "first":
        pims["pent"] = _with_the_last_by_subtraction(design, reals)
    return pims


def _gammas_as_moves(design: Design, zero: int) -> np.ndarray:
    """To the unobservable state, from the observable one and then from itself."""
    n_intervals = len(design.study.gaps)
    shape = (len(design.strata), n_intervals, n_intervals)
    leaving = np.broadcast_to(design.indices.get("gamma_pp", zero), shape)
    if "gamma_p" not in design.indices:
        return np.concatenate([leaving, leaving], axis=2)
    later = np.broadcast_to(design.indices["gamma_p"], (shape[0], n_intervals - 1, n_intervals - 1))
    # No animal is unavailable in its first interval, so any index will do there.
    staying = np.pad(later, ((0, 0), (0, 1), (1, 0)), constant_values=-1)
    return np.concatenate([leaving, np.where(staying < 0, zero, staying)], axis=2)


def _with_the_last_by_subtraction(design: Design, reals: DeckReals) -> np.ndarray:
    """Each cell then stands for the sample before, and its logit is against the period's last sample."""
    pim, simplex = design.indices["pent"].copy(), np.asarray(design.parameter("pent").simplex)

    @cache
    def shifted(own: tuple[int, ...]) -> list[int]:
        link, value = design.link[list(own)], design.value[list(own)]
        if (link == FIXED).all():
            return [reals.added_fixed(share) for share in (1 - value.sum(), *value[:-1])]
        free = [index for index in own if design.link[index] != FIXED]
        is_one_set = np.array_equal(
            np.flatnonzero(design.mlogit_set == design.mlogit_set[own[-1]]), sorted(free)
        )
        if link[-1] == FIXED or not ((link[link != FIXED] == MLOGIT).all() and is_one_set):
            raise MrlikError(_OTHER_REMAINDER)
        last = reals[own[-1]]
        first = DeckReal(0 * last.coefficient, last.feature, last.link)
        earlier = (
            reals.added(_against(reals[index], last)) if index in free else index for index in own[:-1]
        )
        return [reals.added(_against(first, last)), *earlier]

    for by_cell in pim[:, 0]:
        for cells in (own[own >= 0] for own in members(simplex)):
            by_cell[cells] = shifted(tuple(by_cell[cells].tolist()))
    return pim


def _against(real: DeckReal, last: DeckReal) -> DeckReal:
    if ((real.coefficient != 0) & (last.coefficient != 0) & (real.feature != last.feature)).any():
        raise MrlikError(_OTHER_REMAINDER)
    feature = np.where(real.coefficient != 0, real.feature, last.feature)
    return DeckReal(real.coefficient - last.coefficient, feature, last.link)
