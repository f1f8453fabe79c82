"""Hidden classes of animal or site, with the weights `pi` (Pledger 2000)."""

import numpy as np

from mrlik.api.model import Choices
from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Real, with_remainder
from mrlik.design.derived import Conversion, Stratum
from mrlik.design.study import Cells, Parameter
from mrlik.limits import LIMITS

OPTIONS: dict[str, Choices] = {"mixtures": range(1, LIMITS["mixture classes"] + 1)}


def _labels(classes: int) -> list[float]:
    return [float(number + 1) for number in range(classes)]


def by_class(cells: Cells, classes: int) -> Cells:
    return cells.by(mixture=_labels(classes)) if classes > 1 else cells


def pi(draws: Cells, classes: int) -> Parameter:
    """The weight of each class but the last, for each time that a class is drawn."""
    cells = draws.by(mixture=_labels(classes - 1))
    return Parameter("pi", cells, simplex=cells.places["period"])


def weights(real: Real, n_draws: int) -> Array:
    """[draw, class]. The last class has the remainder."""
    shares = real["pi"].T if "pi" in real else jnp.zeros((n_draws, 0))
    return jnp.roll(with_remainder(shares), -1, axis=1)


def with_every_weight(name: str, stratum: Stratum) -> Conversion | None:
    """pi with the last class included."""
    if name != "pi":
        return None
    shares, study = stratum.real("pi"), stratum.study
    draws = study.sessions() if shares.shape[1] == len(study.periods) else study.once()
    every = np.vstack([shares, 1 - shares.sum(axis=0)])
    return Conversion(by_class(draws, len(every)), every.reshape(1, -1))
