"""Saving and loading fits and model sets, as versioned JSON."""

from __future__ import annotations

import json
import os
import warnings
from typing import Any

from mrlik._version import __version__
from mrlik.data.encounters import Data
from mrlik.data.text import read_text
from mrlik.design.declarations import at
from mrlik.errors import MrlikError, MrlikWarning
from mrlik.families.model import Model
from mrlik.files import write_atomically
from mrlik.inference.fit import Fit
from mrlik.inference.modelset import Failure, ModelSet
from mrlik.specs import migration, stored
from mrlik.specs.migration import Saved


def save(result: Fit | ModelSet, path: str | os.PathLike[str]) -> None:
    entries = result._entries if isinstance(result, ModelSet) else (result,)
    tables = list(dict.fromkeys(entry.data for entry in entries if isinstance(entry, Fit)))
    document = {
        "format": stored.FORMAT,
        "kind": "mrlik model set" if isinstance(result, ModelSet) else "mrlik fit",
        "version": __version__,
        "notes": result._notes if isinstance(result, ModelSet) else [],
        "data": [stored.data_to_json(data) for data in tables],
        "models": [_entry_to_json(entry, tables) for entry in entries],
    }
    write_atomically(
        path, json.dumps(document, allow_nan=False) + "\n", inputs=[f for data in tables for f in data.files]
    )


def _entry_to_json(entry: Fit | Failure, tables: list[Data]) -> dict[str, Any]:
    head = {"name": entry.name, **stored.model_to_json(entry.model)}
    if isinstance(entry, Failure):
        return head | {"error": entry.reason}
    return head | {
        "data": tables.index(entry.data),
        "n_eff": entry.n_eff,
        "chat": entry.chat,
        "npar": entry._npar,
        "notes": entry._notes,
        "stated_means": entry.design.stated_means,
        "beta_names": entry.design.beta_names,
        "solution": stored.solution_to_json(entry._solution),
    }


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
    if document.get("kind") not in ("mrlik fit", "mrlik model set"):
        raise MrlikError("this was not written by save(), or as the models.json of `mrlik fit --out`.")
    if document["format"] != stored.FORMAT:
        raise MrlikError(
            f"its format is {document['format']}, and this mrlik reads {stored.FORMAT}. Upgrade mrlik."
        )
    version, written = str(document["version"]), document["models"]
    tables = [stored.data_from_json(data) for data in document["data"]]
    declared = [stored.model_from_json(entry) for entry in written]
    for number, data in enumerate(tables):
        users = [model for model, entry in zip(declared, written, strict=True) if entry.get("data") == number]
        tables[number] = migration.migrated_data(data, users, version)
    saved = [_read_entry(entry, model, tables) for entry, model in zip(written, declared, strict=True)]
    entries = [_opened(one, version) if isinstance(one, Saved) else one for one in saved]
    if len(entries) == 1 and isinstance(entries[0], Failure) and isinstance(saved[0], Saved):
        entries = [migration.on_complete_records(saved[0], version) or entries[0]]
    models = ModelSet(tuple(entries), tuple(document["notes"]))
    for before, after in zip(saved, entries, strict=True):
        if isinstance(before, Saved):
            for change in [after.reason] if isinstance(after, Failure) else after._notes[len(before.notes) :]:
                warnings.warn(f'"{after.name}": {change}', MrlikWarning, stacklevel=3)
    return models if document["kind"] == "mrlik model set" else models[0]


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


def _opened(saved: Saved, version: str) -> Fit | Failure:
    if version != __version__:
        return migration.migrated_fit(saved, version)
    design = saved.model.design(saved.data)
    if design.beta_names != saved.beta_names or len(saved.solution.basis) != len(design.beta_names):
        raise MrlikError(f'the betas saved for "{saved.name}" are not those of its declaration.')
    return saved.on(design)
