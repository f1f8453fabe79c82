"""One file for each family of models. These names are all that a family outside the package needs."""

from mrlik.design.study import Parameter, Study
from mrlik.families import (  # noqa: F401  (importing a family registers it)
    cjs,
    closed,
    known_fate,
    live_dead,
    multievent,
    multistate,
    open_robust,
    popan,
    pradel,
    recovery,
    robust,
    transient,
)
from mrlik.families.chain import Chain, matrices, seen_with
from mrlik.families.derived import Derived, Stratum
from mrlik.families.model import Model

__all__ = ["Chain", "Derived", "Model", "Parameter", "Stratum", "Study", "matrices", "seen_with"]
