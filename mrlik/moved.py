"""The import paths of mrlik 0.1 that have moved, which programs may still use.

Each is a module made on demand, with the names of the modules that took its place. The names that the manual
gave keep their behaviour for good. The others were internal, and are there for as long as they exist.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED: dict[str, tuple[str, ...]] = {
    "_version": ("version",),
    "data.build": ("data.readers.build",),
    "data.captures": ("data.readers.captures",),
    "data.cells": ("data.tables.column", "data.tables.cell", "data.tables.numbers"),
    "data.dates": ("data.tables.dates",),
    "data.excel": ("data.tables.excel",),
    "data.fortran": ("data.tables.fortran",),
    "data.grids": ("data.tables.grids", "data.tables.delimited"),
    "data.histories": ("data.readers.histories", "data.readers.wide", "data.readers.headed"),
    "data.inp": ("data.readers.inp", "data.readers.recovery_matrices"),
    "data.jolly": ("data.readers.jolly",),
    "data.layout": ("data.readers.roles",),
    "data.read": ("data.readers.read", "data.readers.formats"),
    "data.schedule": ("data.readers.schedule",),
    "data.table": ("data.tables.table", "data.tables.opening"),
    "data.text": ("data.tables.text",),
    "data.timing": ("data.readers.timing",),
    "data.totals": ("data.readers.totals",),
    "design.expressions": ("data.expressions", "data.expression_parser"),
    "families.chain": ("chains.chain",),
    "families.covariates": ("design.covariates",),
    "families.derived": ("design.derived",),
    "families.emigration": ("families.parts.emigration",),
    "families.entry": ("families.parts.entry",),
    "families.filtering": ("chains.filtering",),
    "families.forward": ("chains.forward",),
    "families.histories": ("chains.histories",),
    "families.jolly_seber": ("families.parts.jolly_seber",),
    "families.lazy": ("arrays",),
    "families.model": ("api.model", "design.history_format", "design.model_declaration"),
    "families.numbers": ("families.parts.numbers",),
    "families.pairs": ("families.parts.pairs",),
    "families.patterns": ("families.parts.patterns",),
    "families.states": ("families.parts.states",),
    "families.summaries": ("design.summaries",),
    "inference.averaging": ("estimates.averaging",),
    "inference.cautions": ("estimates.cautions",),
    "inference.common_cells": ("estimates.common_cells",),
    "inference.criteria": ("estimates.criteria",),
    "inference.delta": ("estimates.delta",),
    "inference.derive": ("estimates.derive",),
    "inference.estimates": ("estimates.estimates",),
    "inference.fit": ("api.fit",),
    "inference.fitting": ("api.fitting", "api.compare"),
    "inference.modelset": ("api.modelset", "estimates.ranking"),
    "inference.nested": ("estimates.nested",),
    "inference.overdispersion": ("checks.overdispersion",),
    "inference.pearson": ("checks.pearson",),
    "inference.plans": ("simulation.plans",),
    "inference.possible": ("simulation.possible",),
    "inference.prediction": ("estimates.prediction",),
    "inference.profile": ("estimates.profile",),
    "inference.reals": ("estimates.reals",),
    "inference.replicates": ("simulation.replicates",),
    "inference.residents": ("analyses.residents",),
    "inference.simulation": ("simulation.simulate",),
    "inference.ucare": ("checks.ucare",),
    "inference.ucare.advice": ("checks.ucare.advice",),
    "inference.ucare.components": ("checks.ucare.components",),
    "inference.ucare.counts": ("checks.ucare.counts",),
    "inference.ucare.mixtures": ("checks.ucare.mixtures",),
    "inference.ucare.pooling": ("checks.ucare.pooling",),
    "inference.ucare.result": ("checks.ucare.result",),
    "inference.ucare.run": ("checks.ucare.run",),
    "inference.ucare.scoring": ("checks.ucare.scoring",),
    "inference.variance_components": ("estimates.variance_components",),
    "plot.parameters": ("plot.over_time", "plot.covariates"),
    "report.jolly": ("analyses.jolly_text",),
    "report.notebook": ("estimates.notebook",),
    "report.text": ("estimates.printout", "text"),
    "specs.checkpoints": ("storage.checkpoints",),
    "specs.deck": ("decks.read",),
    "specs.deck_syntax": ("decks.syntax",),
    "specs.export": ("decks.write",),
    "specs.stored": ("storage.stored",),
}


class _Importer:
    """Python asks it last, and so only for a module that is not on the disk."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "mrlik" or old not in MOVED:
            return None
        is_package = any(other.startswith(f"{old}.") for other in MOVED)
        # importlib.abc.Loader is slow to import, and these two methods are all that a loader needs.
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's usual kind will do."""

    def exec_module(self, module: ModuleType) -> None:
        own = dict(vars(module))  # its name, path and spec
        for new in MOVED[module.__name__.removeprefix("mrlik.")]:
            vars(module).update(vars(import_module(f"mrlik.{new}")) | own)


def install() -> None:
    if not any(isinstance(finder, _Importer) for finder in sys.meta_path):
        sys.meta_path.append(_Importer())
