"""The samples of a closed period: first capture `p`, recapture `c`, and the number never caught, `f0`."""

from collections.abc import Sequence

import numpy as np

from mrlik.api.model import Choices
from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real
from mrlik.design.study import Cells, Parameter, Study
from mrlik.families.parts import mixtures
from mrlik.families.parts.numbers import NUMBERS_IN_WORDS

OPTIONS: dict[str, Choices] = {"likelihood": ("huggins", "full")}
IN_WORDS = {
    "p": "the chance of first capture in a sample",
    "c": "the chance of recapture in a sample",
    "f0": "the number never caught",
    **NUMBERS_IN_WORDS,
}


def parameters(
    study: Study, likelihood: str, classes: int = 1, states: Sequence[str] = ()
) -> list[Parameter]:
    def by_state(cells: Cells) -> Cells:
        return cells.by(state=states) if states else cells

    p, c = (
        by_state(mixtures.by_class(cells, classes))
        for cells in (study.samples(), study.samples(skip="first", td=True))
    )
    return [
        mixtures.pi(study.sessions(), classes),
        Parameter("p", p, start=0.3, meaning="first capture within a closed period"),
        Parameter("c", c, start=0.3, same_as="p"),
        *([Parameter("f0", by_state(study.sessions()), "unseen")] if likelihood == "full" else []),
    ]


def chain(real: Real, study: Study, classes: int = 1) -> Chain:
    """The states are each class before its first capture of the period, then each class after it."""
    period = study.period_of
    weights = mixtures.weights(real, len(study.periods))[period]
    # [sample, class]. A period's first sample has no c; it is given the one before, to no effect.
    p = real["p"].reshape(classes, -1).T
    c = jnp.pad(real["c"].reshape(classes, -1).T, ((1, 0), (0, 0))) if "c" in real else 0 * p[:1]
    capture = jnp.concatenate([p, c[np.arange(len(period)) - period]], axis=1)
    to_caught = np.eye(classes, 2 * classes, classes)
    return Chain(
        initial=jnp.pad(weights, ((0, 0), (0, classes))),
        transition=np.tile(np.eye(2 * classes), (len(period) - 1, 1, 1)),
        emission=jnp.stack([1 - capture, capture], axis=-1),
        response=np.vstack([to_caught, to_caught]),
    )
