"""Capture-recapture analysis: survival, movement and abundance from marked animals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mrlik import moved
from mrlik.version import __version__ as __version__

if TYPE_CHECKING:
    from mrlik import classic, datasets, families, plot
    from mrlik.analyses.residents import resident_abundance
    from mrlik.api.compare import compare
    from mrlik.api.fit import Fit
    from mrlik.api.modelset import ModelSet
    from mrlik.checks.ucare import gof
    from mrlik.data.encounters import Data
    from mrlik.data.readers.read import read
    from mrlik.design.declarations import PIM
    from mrlik.errors import MrlikError, MrlikWarning
    from mrlik.estimates.variance_components import variance_components
    from mrlik.families.barker import Barker
    from mrlik.families.cjs import CJS
    from mrlik.families.closed import Closed
    from mrlik.families.known_fate import KnownFate
    from mrlik.families.live_dead import LiveDead
    from mrlik.families.multievent import Multievent
    from mrlik.families.multistate import Multistate
    from mrlik.families.nest import Nest
    from mrlik.families.occupancy import Occupancy
    from mrlik.families.open_robust import OpenRobust
    from mrlik.families.popan import POPAN
    from mrlik.families.pradel import Pradel
    from mrlik.families.recovery import Recovery
    from mrlik.families.robust import Robust
    from mrlik.families.transient import Transient
    from mrlik.simulation.plans import plan
    from mrlik.specs.saved import load
    from mrlik.specs.spec import load_spec

moved.install()

# Each name is imported when it is first used, so that `mrlik --help` loads nothing heavy.
_HOMES = {
    "Barker": "families.barker",
    "CJS": "families.cjs",
    "Closed": "families.closed",
    "Data": "data.encounters",
    "Fit": "api.fit",
    "KnownFate": "families.known_fate",
    "LiveDead": "families.live_dead",
    "ModelSet": "api.modelset",
    "MrlikError": "errors",
    "MrlikWarning": "errors",
    "Multievent": "families.multievent",
    "Multistate": "families.multistate",
    "Nest": "families.nest",
    "Occupancy": "families.occupancy",
    "OpenRobust": "families.open_robust",
    "PIM": "design.declarations",
    "POPAN": "families.popan",
    "Pradel": "families.pradel",
    "Recovery": "families.recovery",
    "Robust": "families.robust",
    "Transient": "families.transient",
    "compare": "api.compare",
    "gof": "checks.ucare",
    "load": "specs.saved",
    "load_spec": "specs.spec",
    "plan": "simulation.plans",
    "read": "data.readers.read",
    "resident_abundance": "analyses.residents",
    "variance_components": "estimates.variance_components",
}

__all__ = [
    "CJS", "PIM", "POPAN", "Barker", "Closed", "Data", "Fit", "KnownFate", "LiveDead", "ModelSet",
    "MrlikError", "MrlikWarning", "Multievent", "Multistate", "Nest", "Occupancy", "OpenRobust", "Pradel",
    "Recovery", "Robust", "Transient", "classic", "compare", "datasets", "families", "gof", "load",
    "load_spec", "plan", "plot", "read", "resident_abundance", "variance_components",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"mrlik.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"mrlik.{name}")
    raise AttributeError(f"module 'mrlik' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
