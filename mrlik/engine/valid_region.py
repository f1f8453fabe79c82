"""Whether a design's links keep its parameters valid by themselves, or a barrier must."""

import numpy as np

from mrlik.design.design import Design
from mrlik.design.links import FIXED, IDENTITY, LOG, MLOGIT
from mrlik.design.simplex import ROUNDING_OF_A_SUM, set_members


def needs_barrier(design: Design) -> bool:
    """Whether some betas give parameters that are not valid."""
    is_probability = design.of_owner(lambda parameter: parameter.kind == "probability", False)
    can_leave_its_range = (design.link == IDENTITY) | ((design.link == LOG) & is_probability)
    return bool(can_leave_its_range.any() or design.model.extras.constraint or _sums_can_pass_one(design))


def _sums_can_pass_one(design: Design) -> bool:
    """Of probabilities that must add up to at most 1."""
    members = set_members(design.parameters, design.indices)
    link, value = np.append(design.link, FIXED)[members], np.append(design.value, 0)[members]
    mlogit_set = np.append(design.mlogit_set, -1)[members]
    # Each free cell can approach its own ceiling, but a multinomial logit approaches one ceiling together.
    ceiling = np.where((link == FIXED) | (link == MLOGIT), value, 1.0)
    for member in range(members.shape[1]):
        own_set = mlogit_set[:, [member]]
        set_is_counted = ((mlogit_set[:, :member] == own_set) & (own_set >= 0)).any(axis=1)
        repeats_a_real = (members[:, :member] == members[:, [member]]).any(axis=1)
        ceiling[set_is_counted & ~repeats_a_real, member] = 0
    return bool((ceiling.sum(axis=1) > 1 + ROUNDING_OF_A_SUM).any())
