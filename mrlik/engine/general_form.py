"""A small study's design as a special case of a more general model, whose kernels serve every such case.

The three kinds of temporary emigration are nearly always fitted together. In a small study compiling takes
far longer than fitting, so they share the Markovian chain. A large study keeps its own, leaner one.
"""

from dataclasses import replace

import numpy as np

from mrlik.design.design import Design

_MOST_RECORDS = 1_000
_A_ZERO = -1
"""In place of a real parameter. See `Design.linking_of`."""


def for_kernels(design: Design) -> Design:
    """It has the design's own real parameters, in the PIMs of the model whose chain the kernels run."""
    model, generalise = design.model, design.model.extras.special_case_of
    # A subclass may have changed the chain, and then is a special case of nothing known.
    if (
        generalise is None
        or len(design.data) > _MOST_RECORDS
        or design.animal_effects
        or not type(model).__module__.startswith("mrlik.")
    ):
        return design
    general = generalise(design.study)
    if general is None or model.declaration.options.keys().isdisjoint(general.without):
        return design
    options = {key: value for key, value in model.declaration.options.items() if key not in general.without}
    general_model = type(model)(**options)
    parameters = tuple(one for one in general_model.parameters(design.study) if one.cells.size)
    indices = dict(design.indices)
    for lacking in (one for one in parameters if one.name not in design.indices):
        size, equal = lacking.cells.size, general.equal_to.get(lacking.name)
        indices[lacking.name] = (
            design.indices[equal][..., -size:] if equal else np.full((1, 1, size), _A_ZERO)
        )
    return replace(design, model=general_model, parameters=parameters, indices=indices)
