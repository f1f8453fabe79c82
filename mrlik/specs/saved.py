"""Opening the fits and model sets that `storage.save` wrote."""

from __future__ import annotations

import json
import os
from typing import Any

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.data.encounters import Data
from mrlik.data.tables.text import read_text
from mrlik.errors import MrlikError, at, check_choice, warn
from mrlik.estimates.ranking import Failure, Ranking
from mrlik.estimates.result import Result
from mrlik.families import FAMILIES, Model
from mrlik.specs import migration
from mrlik.specs.migration import Saved
from mrlik.storage import stored
from mrlik.storage.save import MODEL_SET, ONE_FIT
from mrlik.version import __version__


def load(path: str | os.PathLike[str]) -> Fit | ModelSet:
    """Open what `Fit.save` or `ModelSet.save` wrote.

    Nothing is refitted, unless an earlier release saved a model that it had laid out wrongly. A warning
    then says so, and so do that fit's own warnings.
    """
    text = read_text(path)
    with at(os.fspath(path)):
        try:
            return _from_json(json.loads(text))
        except MrlikError:
            raise
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
            raise MrlikError(
                f"this is not a whole saved fit or model set ({type(error).__name__}: {error})."
            ) from None


def _from_json(document: dict[str, Any]) -> Fit | ModelSet:
    if document.get("kind") not in (ONE_FIT, MODEL_SET):
        raise MrlikError("this was not written by save(), or as the models.json of `mrlik fit --out`.")
    if document["format"] != stored.FORMAT:
        raise MrlikError(
            f"its format is {document['format']}, and this mrlik reads {stored.FORMAT}. Upgrade mrlik."
        )
    version, written = str(document["version"]), document["models"]
    tables = [stored.data_from_json(data) for data in document["data"]]
    declared = [_model_from_json(entry) for entry in written]
    for number, data in enumerate(tables):
        users = [model for model, entry in zip(declared, written, strict=True) if entry.get("data") == number]
        tables[number] = migration.migrated_data(data, users, version)
    saved = [_read_entry(entry, model, tables) for entry, model in zip(written, declared, strict=True)]
    entries = [_opened(one, version) if isinstance(one, Saved) else one for one in saved]
    if len(entries) == 1 and isinstance(entries[0], Failure) and isinstance(saved[0], Saved):
        entries = [migration.on_complete_records(saved[0], version) or entries[0]]
    ranking = Ranking(tuple(entries), tuple(document["notes"]))
    for before, after in zip(saved, entries, strict=True):
        if isinstance(before, Saved):
            for change in [after.reason] if isinstance(after, Failure) else after.notes[len(before.notes) :]:
                warn(f'"{after.name}": {change}')
    return ModelSet(ranking) if document["kind"] == MODEL_SET else Fit(ranking.find(0))


def _model_from_json(entry: dict[str, Any]) -> Model:
    check_choice("family", entry["family"], FAMILIES)
    return FAMILIES[entry["family"]](**entry["arguments"])


def _read_entry(entry: dict[str, Any], model: Model, tables: list[Data]) -> Saved | Failure:
    if "error" in entry:
        return Failure(entry["name"], model, entry["error"])
    return Saved(
        entry["name"],
        model,
        tables[entry["data"]],
        entry["beta_names"],
        stored.solution_from_json(entry["solution"]),
        float(entry["n_eff"]),
        float(entry["chat"]),
        entry["npar"],
        tuple(entry.get("notes", ())),
        {name: float(mean) for name, mean in entry.get("stated_means", {}).items()},
    )


def _opened(saved: Saved, version: str) -> Result | Failure:
    if version != __version__:
        return migration.migrated_fit(saved, version)
    design = saved.model.design(saved.data)
    if design.beta_names != saved.beta_names or len(saved.solution.basis) != len(design.beta_names):
        raise MrlikError(f'the betas saved for "{saved.name}" are not those of its declaration.')
    return saved.on(design)
