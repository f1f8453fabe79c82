"""Joining the parts of a design into one, whose real parameters are numbered from 0 across them all.

Multinomial logits are settled here. Say psi(A to B) is one index for all times, psi(A to C) is one for each,
and psi(A to D) is fixed at 0.1. Each time then has a set of its own, so A to B becomes one real parameter for
each time, all with the same design row; and the free members of each set share out the 0.9 that is left,
which is their `value`. A set that the user names, as in mlogit(1), is taken as it is.
"""

from collections.abc import Sequence

import numpy as np

from mrlik.data import expressions
from mrlik.data.encounters import Data
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.design.links import FIXED, MLOGIT
from mrlik.design.parts import Part
from mrlik.design.simplex import split_into_sets
from mrlik.design.strata import Strata
from mrlik.design.study import Parameter, Study
from mrlik.design.totals import with_a_total_for_each_group, with_unseen_fixed
from mrlik.errors import MrlikError


def assemble(
    model: Family,
    data: Data,
    study: Study,
    parameters: tuple[Parameter, ...],
    strata: Strata,
    parts: Sequence[Part],
) -> Design:
    pims = _renumbered_pims(parts)
    link = np.concatenate([part.link for part in parts])
    fixed = np.concatenate([part.fixed for part in parts])
    named_set = np.concatenate([part.mlogit_set for part in parts])
    for parameter in parameters:
        _check_fixed(parameter, pims[parameter.name], fixed)

    # A multinomial logit whose set the user did not name gets one from the family's `simplex`.
    needs_a_set = (link == MLOGIT) & np.isnan(fixed) & (named_set < 0)
    split = split_into_sets(parameters, pims, needs_a_set, fixed)
    link, fixed, named_set = link[split.design_row], fixed[split.design_row], named_set[split.design_row]
    lacks_a_set = needs_a_set[split.design_row] & (split.mlogit_set < 0)
    if lacks_a_set.any():
        index = np.argmax(lacks_a_set) + 1
        raise MrlikError(f"index {index} has the mlogit link but no set. Name one, as in mlogit(1).")
    # The named sets are numbered above any that the split can have made.
    mlogit_set = np.where(named_set >= 0, named_set + len(link), split.mlogit_set)
    fixed = np.where(split.share == 0, 0, fixed)  # the fixed members of its set leave it nothing
    free = np.isnan(fixed)

    design = Design(
        model=model,
        data=data,
        study=study,
        parameters=parameters,
        strata=strata,
        indices=split.pims,
        parts=tuple(parts),
        design_row=split.design_row,
        link=np.where(free, link, FIXED).astype(np.int8),
        value=np.where(free, split.share, fixed),
        mlogit_set=np.where(free, mlogit_set, -1),
    )
    _check_known_for_the_unseen(design)
    written_by_hand = len(parts[0].link) if model.declaration.has_pims else 0
    return with_unseen_fixed(with_a_total_for_each_group(design), written_by_hand)


def _renumbered_pims(parts: Sequence[Part]) -> dict[str, np.ndarray]:
    pims, offset = {}, 0
    for part in parts:
        for name, pim in part.pims.items():
            pims[name] = np.where(pim < 0, -1, pim + offset).astype(np.int32)
        offset += len(part.link)
    return pims


def _check_fixed(parameter: Parameter, pim: np.ndarray, fixed: np.ndarray) -> None:
    is_probability = parameter.kind == "probability"
    own = np.unique(pim[pim >= 0])
    out_of_range = own[(fixed[own] < 0) | (is_probability & (fixed[own] > 1))]
    if out_of_range.size:
        real = out_of_range[0]
        allowed = "a probability must lie in [0, 1]" if is_probability else "it cannot be negative"
        raise MrlikError(f"{parameter.name} (index {real + 1}) is fixed at {fixed[real]:g}, but {allowed}.")


def _check_known_for_the_unseen(design: Design) -> None:
    """Beside an abundance, a design matrix may use covariates only for animals already marked."""
    if not any(parameter.counts_animals for parameter in design.parameters):
        return
    _, feature, trees = design.entries
    for parameter in design.parameters:
        if parameter.cells.triangular:  # it has a row for each cohort, so its animals are marked
            continue
        for number in np.unique(feature[design.indices[parameter.name]]):
            if columns := [
                name for name in expressions.variables(trees[number]) if name in design.data.columns
            ]:
                raise not_a_group(columns[0])


def not_a_group(name: str) -> MrlikError:
    return MrlikError(
        f'"{name}" is not a group, and a likelihood with an abundance cannot know it for the animals never '
        "caught. Declare it in the data's groups, or use a conditional likelihood (Huggins', or Pradel's)."
    )
