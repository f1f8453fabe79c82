"""One file for each family of models. The names here are all that a family outside the package needs."""

from mrlik.api.model import FAMILIES as FAMILIES
from mrlik.api.model import Model
from mrlik.chains.chain import Chain, matrices, seen_with
from mrlik.design.derived import Derived, Stratum
from mrlik.design.study import Parameter, Study
from mrlik.families import (  # noqa: F401  (importing a family registers it)
    barker,
    cjs,
    closed,
    known_fate,
    live_dead,
    multievent,
    multistate,
    nest,
    occupancy,
    open_robust,
    popan,
    pradel,
    recovery,
    robust,
    transient,
)

__all__ = ["Chain", "Derived", "Model", "Parameter", "Stratum", "Study", "matrices", "seen_with"]
