"""Choosing the pass for some histories, and packing them into blocks for it.

| pass | a row is | its cost follows | taken |
|---|---|---|---|
| tally | a unit | the units | where the family has a shortcut, and there are no dots |
| segments | a lane of runs | the units, and the gaps between encounters | where units have many histories |
| sparse | a history | the histories, and the entries that count | where many animals have their own chains |
| forward | a history | the histories, and the whole chain | for the rest, and for effects of the animal |
"""

from __future__ import annotations

from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.chains.sparse import periods_of
from mrlik.engine import rows, runs
from mrlik.engine.abundance import CAPTURE, Entrants
from mrlik.engine.blocks import Units
from mrlik.engine.outlines import outline_of, trials_of
from mrlik.engine.packed import Packed
from mrlik.engine.shapes import Shape
from mrlik.engine.space import Space
from mrlik.engine.structure import ChainForm, Structure, predictors_of

_HISTORIES_WORTH_POOLING = 4
"""For each unit. With fewer, a unit's lanes cost as much as its histories would."""
_HISTORIES_WORTH_POOLING_IF_SPARSE = 24
"""The same, where the other choice is the sparse pass, which is several times faster than the plain one."""
_FEW_UNITS = 16
"""So few are pooled however few their histories, so that a model keeps its kernels from data to data."""
_WORTH_SPARSE = 20_000
"""Histories times steps. The sparse pass compiles anew for each choice of the parameters with covariates."""
_WORTH_A_PIECE = 4e5
"""What one gradient by the plain pass must cost, for each piece that the sparse pass would compile."""
_PIECES_IN_A_LOOP = 3
"""What a state's loop over the samples of a period counts as."""
_MOST_SPARSE_ENTRIES = 120
"""Each entry of a transition is compiled by itself, which for more takes longer than it saves."""
_MOST_PIECES = 180
"""Compiling grows faster than their number: 200 take a minute."""
_MOST_SPARSE_TERMS = 240
"""The same for the terms of the chain's matrix products, at one step."""
_DEEPEST_SPARSE = 60
"""Operations. Each entry is followed back through them by recursion, which Python limits."""


class Pass(Enum):
    TALLY = "tally"
    SEGMENTS = "segments"
    SPARSE = "sparse"
    FORWARD = "forward"


class Plan(NamedTuple):
    """What is left out is chosen. Likelihoods of one design and one whole plan share their kernels."""

    method: Pass | None = None
    shape: Shape | None = None
    narrow: bool = False
    """Whether each tile must have one row."""


def pack(space: Space, entrants: Entrants, plan: Plan, pooled: bool) -> tuple[Pass, Structure, Packed]:
    """If not `pooled`, every history counts once, and its own terms can be read back."""
    units = Units(space, entrants.histories)
    structure = Structure.of(space.design, space.needs_barrier, units.has_own_sets)
    if space.quadrature:  # every encounter tells something of the animal, so no history can be cut or tallied
        structure = replace(structure, quadrature=space.quadrature)
        plan = Plan(Pass.FORWARD, plan.shape, plan.narrow)
    if (plan.method or Pass.TALLY) is Pass.TALLY and _can_tally(space, entrants):
        return (
            Pass.TALLY,
            structure,
            rows.tallied(units, entrants, space.design, plan.shape, plan.narrow, pooled),
        )
    if plan.method is Pass.TALLY:  # it was another likelihood's, whose histories had no dots
        plan = Plan(narrow=plan.narrow)

    distinct = rows.Distinct.of(units, entrants, pooled)
    method = plan.method or _best_pass(space, structure.form, units, distinct.histories)
    outline = outline_of(structure.form)
    if method is Pass.SEGMENTS:
        return method, structure, runs.packed(units, distinct, structure.form, outline, plan.shape)
    costs = (rows.sparse_costs if method is Pass.SPARSE else rows.forward_costs)(units, outline, space)
    packed = rows.stepwise(units, distinct, structure.form, plan.shape or distinct.shape(costs, plan.narrow))
    structure = replace(structure, captures_only=bool((entrants.role == CAPTURE).all()))
    if method is Pass.SPARSE:
        structure = replace(
            structure, predictors=predictors_of(space.design, rows_differ=packed.shape.rows > 1)
        )
    return method, structure, packed


def _can_tally(space: Space, entrants: Entrants) -> bool:
    return space.design.model.extras.shortcut is not None and not (entrants.histories.events < 0).any()


def _best_pass(space: Space, form: ChainForm, units: Units, histories: Histories) -> Pass:
    if len(units) <= _FEW_UNITS:
        return Pass.SEGMENTS
    is_worth_sparse = _is_worth_sparse(space, form, units, histories)
    least_to_pool = _HISTORIES_WORTH_POOLING_IF_SPARSE if is_worth_sparse else _HISTORIES_WORTH_POOLING
    if len(histories) >= least_to_pool * len(units):
        return Pass.SEGMENTS
    return Pass.SPARSE if is_worth_sparse else Pass.FORWARD


def _is_worth_sparse(space: Space, form: ChainForm, units: Units, histories: Histories) -> bool:
    """It compiles a piece for each entry of a transition and each state that can be reached."""
    outline = outline_of(form)
    entries = int(np.count_nonzero(outline.possible.transition.any(axis=0)))
    has_samples = periods_of(outline, form.capture_windows).shape[1] > 1
    pieces = entries + int(outline.reachable.sum()) * (_PIECES_IN_A_LOOP if has_samples else 1)
    forward_cost = len(histories) * rows.forward_costs(units, outline, space).row
    is_large = histories.events.size >= _WORTH_SPARSE and forward_cost >= _WORTH_A_PIECE * pieces
    is_small_enough = entries <= _MOST_SPARSE_ENTRIES and pieces <= _MOST_PIECES
    return is_large and is_small_enough and _can_be_taken_apart(form)


def _can_be_taken_apart(form: ChainForm) -> bool:
    trials = trials_of(form)
    terms_at_a_step = trials.product_terms / len(trials.one.emission)
    return bool(terms_at_a_step <= _MOST_SPARSE_TERMS and trials.depth <= _DEEPEST_SPARSE)
