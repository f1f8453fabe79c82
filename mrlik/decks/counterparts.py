"""MARK's parameters for a model, where they have other cells than the model's own."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrlik.decks.reals import DeckReals
from mrlik.decks.stopovers import stopover_pims
from mrlik.decks.syntax import DeckPim, Indices
from mrlik.decks.types import with_sds
from mrlik.design.design import Design
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError
from mrlik.families import Model
from mrlik.families.closed import Closed
from mrlik.families.live_dead import LiveDead
from mrlik.families.multistate import Multistate
from mrlik.families.occupancy import Occupancy
from mrlik.families.open_robust import OpenRobust
from mrlik.families.parts import emigration
from mrlik.families.robust import Robust


@dataclass(frozen=True)
class Counterpart:
    parameters: list[Parameter]
    """MARK's, in its order."""
    pims: dict[str, np.ndarray]
    """One may lack its last cells, which are then fixed at 0."""
    equal_to: dict[str, str] = field(default_factory=dict)
    """For a parameter with no PIM, the one whose last cells it has."""
    leaves_reals_unused: bool = False


def counterpart(design: Design, reals: DeckReals) -> Counterpart:
    """Any real parameters that it needs are added to `reals`."""
    model, own = design.model, list(design.model.parameters(design.study))
    if design.animal_effects:
        return _with_effects_of_the_animal(own, design)
    if isinstance(model, OpenRobust):
        return Counterpart(
            _of_every_stopover(model, design), stopover_pims(model, design, reals), leaves_reals_unused=True
        )
    if isinstance(model, Multistate) or (isinstance(model, Robust | LiveDead) and model.multistate):
        return Counterpart(_with_all_observable(model, design, model.unobservable or ()), design.indices)
    if isinstance(model, Robust):
        return _with_both_gammas(model, own, design)
    if isinstance(model, Occupancy) and not design.study.gaps:
        return _of_one_season(own, design)
    return Counterpart(own, design.indices)


def _with_effects_of_the_animal(own: list[Parameter], design: Design) -> Counterpart:
    """MARK has one for phi, and one that p shares with any c."""
    in_mark = {("phi",), tuple(name for name in ("p", "c") if name in design.indices)}
    if not {effect.shifted for effect in design.animal_effects} <= in_mark:
        raise MrlikError("in MARK p and c have the same effect of the animal, and phi has one of its own.")
    return Counterpart(with_sds(own, ("phi", "p"), design.study), design.indices)


def _with_all_observable(
    model: Model, design: Design, unobservable: tuple[str, ...], **changes: object
) -> list[Parameter]:
    """MARK has a p, and all else, for an unobservable state too."""
    options: dict[str, Any] = {**model.declaration.options, "states": None, "unobservable": None, **changes}
    codes = design.study.codes
    n_observable = len(codes) - isinstance(model, LiveDead)  # its last code is that of a death
    study = replace(design.study, codes=(*codes[:n_observable], *unobservable, *codes[n_observable:]))
    return list(type(model)(**options).parameters(study))


def _of_every_stopover(model: OpenRobust, design: Design) -> list[Parameter]:
    changes: dict[str, object] = {"since_arrival": True, "remainder": "last"}
    if model.multistate:
        return _with_all_observable(model, design, model.unobservable or (), **changes)
    (here,) = design.study.codes
    away = "V" if here == "U" else "U"
    changes |= {"emigration": None, "last_gamma": None, "subtract": {away: here}}
    return _with_all_observable(model, design, (away,), **changes)


def _with_both_gammas(model: Robust, own: list[Parameter], design: Design) -> Counterpart:
    """MARK always has Markovian emigration. Random emigration equates the gammas, and none fixes them."""
    if model.emigration == "random" and set(design.study.gaps) != {1}:
        raise MrlikError(
            "MARK scales its two gammas differently by interval, so it has no random emigration here."
        )
    between = emigration.parameters(design.study, "markovian", "free", per_unit_time=True)
    within = [parameter for parameter in own if parameter.name in Closed.names]
    return Counterpart([*between, *within], design.indices, {"gamma_p": "gamma_pp"})


def _of_one_season(own: list[Parameter], design: Design) -> Counterpart:
    """MARK lists psi last, and has one r for all the visits."""
    if "r" not in design.indices:
        return Counterpart([*own[1:], own[0]], design.indices)
    by_visit = design.indices["r"]
    if (design.row_numbers[by_visit] != design.row_numbers[by_visit[..., :1]]).any():
        raise MrlikError("MARK's r is the same on every visit, and this model's is not.")
    r = replace(own[0], cells=design.study.once())
    return Counterpart([r, *own[1:]], design.indices | {"r": by_visit[..., :1]})


def own_indices(pim: DeckPim, parameter: Parameter) -> Indices:
    """Those of a deck's PIM, for the cells that mrlik has."""
    if isinstance(pim.indices, int):
        return pim.indices
    if parameter.name == "r" and np.size(pim.indices[0]) == len(pim.indices) == 1:
        return int(np.ravel(pim.indices)[0])
    if parameter.name == "F_p" and pim.columns == parameter.cells.size + 1:
        # Older decks have a cell for each cohort's first interval, in which no animal is away.
        rows = [row[1:] for row in pim.indices[:-1] if isinstance(row, list)]
        return rows or np.ravel(pim.indices)[1:].tolist()
    return pim.indices
